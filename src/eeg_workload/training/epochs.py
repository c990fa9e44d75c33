"""Choose epochs and candidates from validation curves. A curve has a row (balanced accuracy, loss) for each epoch.

A fit with a grid has the curves of its candidates end to end, each padded to the full number of epochs.
"""

import numpy as np
from numpy.typing import ArrayLike

from eeg_workload.store import Store
from eeg_workload.training.fit_settings import FitInfo, StoredCheck


def best_epoch(curve: ArrayLike) -> int:
    """Return the epoch with the best accuracy, counted from 1. Ties are common, and the lowest loss breaks them."""
    accuracy, loss = np.asarray(curve).T
    return int(np.lexsort((loss, -accuracy.round(6)))[0]) + 1


def best_choice(curve: ArrayLike, epochs: int) -> tuple[int, int]:
    """Return the number of the best candidate, counted from 0, and its best epoch."""
    candidate, epoch = divmod(best_epoch(curve) - 1, epochs)
    return candidate, epoch + 1


def mean_curve(store: Store, checks: list[StoredCheck]) -> np.ndarray:
    """Average stored validation curves, first over the parts of each check and then over the checks."""
    curves = [[store.info(check.fit, FitInfo)["validation"][name] for name in check.on] for check in checks]
    return np.mean([np.mean(parts, axis=0) for parts in curves], axis=0)
