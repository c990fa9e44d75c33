"""Which frames belong to a part, and where its windows start."""

from dataclasses import dataclass

import numpy as np

from eeg_workload.methods.plan import Part

GAP = 2.0
"""Seconds between a fold's samples and the rest's: more than the 1 Hz high-pass smears to one side."""


@dataclass(frozen=True)
class Timeline:
    """One person's frames in the order of their cube. Every array has one entry a frame."""

    recording: np.ndarray
    onset: np.ndarray
    span: np.ndarray
    session: np.ndarray
    block: np.ndarray
    label: np.ndarray
    end: np.ndarray


def part_windows(frames: Timeline, part: Part, length: int) -> tuple[np.ndarray, np.ndarray]:
    """A mask of the part's frames, and the first frame of each of its windows."""
    mask = select(frames, part)
    starts = window_starts(frames.span, mask, length)
    if part.split == "random":  # the papers' split: neighbouring windows land on both sides
        order = np.random.default_rng(0).permutation(len(starts))
        starts = np.sort(starts[order][np.isin(_by_class(frames.label[starts][order], part.folds), part.take)])
    return mask, starts


def select(frames: Timeline, part: Part) -> np.ndarray:
    """A mask over the frames."""
    if part.split in ("all", "random"):
        return np.ones(len(frames.span), dtype=bool)
    taken = np.isin(_fold_numbers(frames, part), part.take)
    return ~_near(frames, ~taken) if part.apart else taken


def _by_class(labels: np.ndarray, count: int) -> np.ndarray:
    """Cut each class, in order, into equal folds."""
    folds = np.zeros(len(labels), dtype=int)
    for label in np.unique(labels):
        own = np.flatnonzero(labels == label)
        folds[own] = np.arange(len(own)) * count // len(own)
    return folds


def _fold_numbers(frames: Timeline, part: Part) -> np.ndarray:
    if part.split == "time":
        return _by_class(frames.label, part.folds)
    session, block = frames.session, frames.block if part.split == "block" else frames.session
    firsts = np.flatnonzero(np.r_[True, (session[1:] != session[:-1]) | (block[1:] != block[:-1])][: len(block)])
    units = list(zip(session[firsts], block[firsts], strict=True))
    numbers = {unit: number for number, unit in enumerate(dict.fromkeys(units))}
    return np.repeat([numbers[unit] for unit in units], np.diff(firsts, append=len(block)))


def _near(frames: Timeline, fold: np.ndarray) -> np.ndarray:
    """The fold, and every frame whose samples come within GAP of the fold's."""
    near, reach = fold.copy(), GAP - 1e-6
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
