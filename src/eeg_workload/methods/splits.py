"""Which frames belong to a part, and where its windows start."""

import numpy as np

from eeg_workload.features.timeline import SLACK, Timeline
from eeg_workload.methods.parts import Part

GAP = 2.0
"""Seconds between a fold's samples and the rest's: more than the 1 Hz high-pass smears to one side."""


def part_windows(frames: Timeline, part: Part, length: int) -> tuple[np.ndarray, np.ndarray]:
    """A mask of the part's frames, and the first frame of each of its windows, in neutral order."""
    mask = select(frames, part)
    starts, order = window_starts(frames.span, mask, length), frames.neutral_order()
    starts = order[np.isin(order, starts)]
    if part.split == "random":  # the papers' split: neighbouring windows land on both sides
        shuffled = np.random.default_rng(part.seed).permutation(len(starts))
        folds = _by_class(frames.label[starts][shuffled], part.folds)
        starts = starts[np.sort(shuffled[np.isin(folds, part.take)])]
    return mask, starts


def select(frames: Timeline, part: Part) -> np.ndarray:
    """Return a mask of the frames that belong to the part."""
    if part.only:
        taken = frames.within(part.only.rows)
    elif part.split in ("all", "random"):
        return np.ones(len(frames.span), dtype=bool)
    else:
        taken = np.isin(_fold_numbers(frames, part), part.take)
    if part.apart:
        taken = ~_near(frames, ~taken)
    return taken & frames.early(part.only.seconds) if part.only else taken


def _by_class(labels: np.ndarray, count: int) -> np.ndarray:
    """Cut each class, in order, into equal folds."""
    folds = np.zeros(len(labels), dtype=int)
    for label in np.unique(labels):
        indices = np.flatnonzero(labels == label)
        folds[indices] = np.arange(len(indices)) * count // len(indices)
    return folds


def _fold_numbers(frames: Timeline, part: Part) -> np.ndarray:
    if part.split == "time":
        order = frames.time_order(part.order)
        return _by_class(frames.label[order], part.folds)[np.argsort(order)]
    session, block = frames.session, frames.block if part.split == "block" else frames.session
    firsts = np.flatnonzero(np.r_[True, (session[1:] != session[:-1]) | (block[1:] != block[:-1])][: len(block)])
    units = list(zip(session[firsts], block[firsts], strict=True))
    numbers = {unit: number for number, unit in enumerate(dict.fromkeys(units))}
    return np.repeat([numbers[unit] for unit in units], np.diff(firsts, append=len(block)))


def _near(frames: Timeline, fold: np.ndarray) -> np.ndarray:
    """Return a mask of the fold's frames, and of every frame whose samples come within GAP seconds of them."""
    near, reach = fold.copy(), GAP - SLACK
    for recording in np.unique(frames.recording[fold]):
        here = frames.recording == recording
        begun = np.searchsorted(np.sort(frames.onset[here & fold]), frames.end[here] + reach)
        near[here] = begun > np.searchsorted(np.sort(frames.end[here & fold]), frames.onset[here] - reach)
    return near


def window_starts(span: np.ndarray, mask: np.ndarray, length: int) -> np.ndarray:
    """The first frame of every run of `length` selected frames within one span."""
    starts = np.arange(max(0, len(span) - length + 1))
    selected = np.concatenate([[0], np.cumsum(mask)])
    whole = selected[starts + length] - selected[starts] == length
    return starts[whole & (span[starts] == span[starts + length - 1])]
