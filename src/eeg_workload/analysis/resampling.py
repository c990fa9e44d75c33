"""Intervals and tests by resampling. Their draws are seeded, so a rerun gives the same figures."""

import numpy as np
import pandas as pd
from scipy import stats

DRAWS = 4999


def bootstrap_interval(values: np.ndarray, alpha: float) -> tuple[float, float]:
    """The percentile interval of the mean over participants."""
    if len(values) < 2:
        return np.nan, np.nan
    found = stats.bootstrap(
        [values], np.mean, n_resamples=DRAWS, confidence_level=1 - alpha, method="percentile", rng=0
    )
    return found.confidence_interval


def permutation_p(spans: pd.DataFrame, classes: list[str]) -> float:
    """Against chance, for the mean balanced accuracy of one grid point.

    The windows of a span are not independent, so whole spans swap labels, within each participant. `spans`
    counts the windows of each participant, span, label and answer.
    """
    random, total = np.random.default_rng(0), np.zeros(DRAWS + 1)
    for _, own in spans.groupby("participant"):
        _, first, number = np.unique(own["span"], return_index=True, return_inverse=True)
        answers = np.zeros((len(first), len(classes)))
        np.add.at(answers, (number, own["predicted"].map(classes.index)), own["windows"])
        labels = np.tile(own["label"].map(classes.index).to_numpy(np.int16)[first], (DRAWS + 1, 1))
        labels[1:] = random.permuted(labels[1:], axis=1)
        for label in range(len(classes)):
            chosen = labels == label
            total += (chosen @ answers[:, label]) / (chosen @ answers.sum(axis=1))
    return float(np.mean(total >= total[0] - 1e-9))
