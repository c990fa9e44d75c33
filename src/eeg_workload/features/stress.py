"""What a person's recordings would have been with other class shares, or in another order.

The labels serve only to stage these conditions. The models and the calibration still see none.
"""

import numpy as np

from eeg_workload.features.timeline import Timeline

AS_RECORDED = "as_recorded"
SHARES = ("equal_shares", "reversed_shares")
REVERSED_ORDER = "reversed_order"
CONDITIONS = (AS_RECORDED, *SHARES, REVERSED_ORDER)


def kept_counts(counts: np.ndarray, condition: str) -> np.ndarray:
    """The most frames of each class that give it the condition's share."""
    wanted = np.ones(len(counts))
    if condition == "reversed_shares":
        wanted[np.argsort(counts, kind="stable")] = np.sort(counts)[::-1]
    return np.maximum(1, np.round(wanted * np.min(counts / wanted))).astype(int)


def kept_frames(frames: Timeline, classes: list[str], condition: str) -> np.ndarray:
    """Return a mask of the frames that a stress condition keeps.

    Within each block, a class is cut short by leaving out the beginning of each of its recordings.
    """
    kept = np.isin(frames.label, classes)
    if condition not in SHARES:
        return kept
    order, units = frames.neutral_order(), _mixed_units(frames, kept)
    for unit in np.unique(units[kept]):
        by_class = [order[(units[order] == unit) & (frames.label[order] == name)] for name in classes]
        by_class = [indices for indices in by_class if len(indices)]
        for indices, count in zip(by_class, kept_counts(np.array(list(map(len, by_class))), condition), strict=True):
            recordings = frames.recording[indices]
            pieces = np.split(indices, np.flatnonzero(recordings[1:] != recordings[:-1]) + 1)
            # Rounding the running total keeps the count exact over many short recordings.
            totals = np.round(np.cumsum([0, *map(len, pieces)]) * count / len(indices)).astype(int)
            for piece, keep in zip(pieces, np.diff(totals), strict=True):
                kept[piece[: len(piece) - keep]] = False
    return kept


def _mixed_units(frames: Timeline, scored: np.ndarray) -> np.ndarray:
    """Number the frames by block. If some block holds a single class, use sessions, or else the whole person."""
    for name in ("block", "session"):
        units = frames.units(name)
        if all(len(set(frames.label[scored & (units == unit)])) > 1 for unit in np.unique(units[scored])):
            return units
    return frames.units("participant")


def reversed_spans(order: np.ndarray, span: np.ndarray, scored: np.ndarray) -> np.ndarray:
    """Reverse the order of the spans in `order`. Each span still runs forwards, and a baseline comes first."""
    baseline, rest = order[~scored[order]], order[scored[order]]
    spans = np.split(rest, np.flatnonzero(np.diff(span[rest])) + 1)
    return np.concatenate([baseline, *reversed(spans)])
