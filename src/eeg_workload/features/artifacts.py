"""Mark frames that hold artifacts. Times are seconds; intervals are arrays of shape (n, 2)."""

from collections.abc import Iterable
from typing import Any

import numpy as np

FLAT_UV = 0.01
LEAST_RISE = 2.0
"""However steady a recording is, a second with under twice its usual variance is no artifact."""
MOST_FILLED = 0.2
"""A frame is bad if more than this share of it is the filling of bridged gaps."""


def high_variance(signal: np.ndarray, sfreq: float, threshold: float, dead: Iterable[Any] = ()) -> np.ndarray:
    """The seconds of (channels, samples) whose log variance, over all channels, is an outlier.

    Seconds that touch a `dead` interval are left out of the median and the spread that define an outlier.
    """
    edges = np.round(np.arange(max(1, int(signal.shape[1] / sfreq)) + 1) * sfreq).astype(int)
    edges[-1] = signal.shape[1]
    pieces = np.column_stack([edges[:-1], edges[1:]])
    level = np.log(np.maximum([signal[:, a:b].var(axis=1).mean() for a, b in pieces], 1e-30))
    alive = ~touching(edges[:-1] / sfreq, 1, dead, margin=0)
    if not alive.any():
        return np.empty((0, 2))
    excess = level - np.median(level[alive])
    spread = 1.4826 * np.median(np.abs(excess[alive]))
    return pieces[excess > max(threshold * spread, np.log(LEAST_RISE))] / sfreq


def touching(onsets: np.ndarray, window: float, intervals: Iterable[Any], margin: float) -> np.ndarray:
    """Return a mask of the frames that come nearer than `margin` to any interval. `onsets` must be sorted."""
    marked = np.zeros(len(onsets), dtype=bool)
    for start, stop in intervals:
        marked[slice(*np.searchsorted(onsets, [start - margin - window + 1e-6, stop + margin - 1e-6]))] = True
    return marked


def share_within(onsets: np.ndarray, window: float, intervals: list[list[float]]) -> np.ndarray:
    """The share of each frame that lies in the intervals, which are sorted and do not overlap."""
    if not intervals:
        return np.zeros(len(onsets))
    edges, total = np.ravel(intervals), np.append(0, np.cumsum(np.diff(intervals))).repeat(2)[1:-1]
    # It is rounded so that a frame right at `MOST_FILLED` is judged as the live monitor judges it.
    return ((np.interp(onsets + window, edges, total) - np.interp(onsets, edges, total)) / window).round(9)


def out_of_range(frame: np.ndarray, limit: float) -> bool:
    """Whether some channel of (channels, samples) in µV spans more than `limit`, or all are flat."""
    return not FLAT_UV < np.ptp(frame, axis=1).max() <= limit
