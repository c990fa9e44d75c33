"""Normalisations. None of them sees a label."""

import numpy as np
from scipy.stats import rankdata


def ecdf(values: np.ndarray, bad: np.ndarray) -> np.ndarray:
    """Rank each feature of (frames, ...) among the good frames and scale to [-1, 1]. Bad frames become 0."""
    result = np.zeros(values.shape, dtype=np.float32)
    if (count := np.sum(~bad)) > 1:
        result[~bad] = 2 * (rankdata(values[~bad], axis=0) - 1) / (count - 1) - 1
    return result


def log(values: np.ndarray, bad: np.ndarray) -> np.ndarray:
    """Log power, which each fit standardises on its own training frames. Bad frames become 0."""
    result = np.log(np.maximum(values, 1e-12)).astype(np.float32)
    result[bad] = 0
    return result
