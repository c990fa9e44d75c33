"""Choosing an epoch from validation curves. A curve has a row an epoch: balanced accuracy, loss."""

import numpy as np
from numpy.typing import ArrayLike


def best_epoch(curve: ArrayLike) -> int:
    """Counted from 1. Accuracy on little data often ties, and then the lowest loss wins."""
    accuracy, loss = np.asarray(curve).T
    return int(np.lexsort((loss, -accuracy.round(6)))[0]) + 1
