"""Normalisations of frames (n, ...) against reference frames (m, ...). None of them sees a label."""

from collections.abc import Callable

import numpy as np


def ecdf(values: np.ndarray, reference: np.ndarray | None) -> np.ndarray:
    """The mid-rank of each value among the reference's, from -1 for their least to 1 for their greatest."""
    assert reference is not None
    if len(values) <= 8:
        ranks = np.array([(reference < frame).sum(axis=0) + (reference <= frame).sum(axis=0) for frame in values])
    else:
        ordered, columns = np.sort(reference.reshape(len(reference), -1).T), values.reshape(len(values), -1).T
        sums = [a.searchsorted(b) + a.searchsorted(b, "right") for a, b in zip(ordered, columns, strict=True)]
        ranks = np.transpose(sums).reshape(values.shape)
    return np.clip((ranks - len(reference)) / max(len(reference) - 1, 1), -1, 1)


def zscore(values: np.ndarray, reference: np.ndarray | None) -> np.ndarray:
    assert reference is not None
    spread = reference.std(axis=0, dtype=float)
    return (values - reference.mean(axis=0, dtype=float)) / np.where(spread > 0, spread, np.inf)


def centred(values: np.ndarray, reference: np.ndarray | None) -> np.ndarray:
    return values if reference is None else values - reference.mean(axis=0, dtype=float)


def log(values: np.ndarray, reference: np.ndarray | None) -> np.ndarray:
    return centred(
        np.log(np.maximum(values, 1e-12)), None if reference is None else np.log(np.maximum(reference, 1e-12))
    )


METHODS: dict[str, Callable[[np.ndarray, np.ndarray | None], np.ndarray]] = {
    "ecdf": ecdf,
    "zscore": zscore,
    "log": log,
    "none": centred,
}
