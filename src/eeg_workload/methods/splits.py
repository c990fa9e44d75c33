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
    window: float


def select(frames: Timeline, part: Part) -> np.ndarray:
    """A mask over the frames."""
    if part.split == "all":
        return np.ones(len(frames.span), dtype=bool)
    fold = _fold_numbers(frames, part) == part.fold
    return ~_near(frames, fold) if part.rest else fold


def _fold_numbers(frames: Timeline, part: Part) -> np.ndarray:
    if part.split == "block":
        blocks = list(zip(frames.session, frames.block, strict=True))
        numbers = {block: number for number, block in enumerate(dict.fromkeys(blocks))}
        return np.array([numbers[block] for block in blocks])
    folds = np.zeros(len(frames.span), dtype=int)
    for label in np.unique(frames.label):
        own = np.flatnonzero(frames.label == label)
        folds[own] = np.arange(len(own)) * part.folds // len(own)
    return folds


def _near(frames: Timeline, fold: np.ndarray) -> np.ndarray:
    """The fold, and every frame whose samples come within GAP of the fold's."""
    near, reach = fold.copy(), frames.window + GAP - 1e-6
    for recording in np.unique(frames.recording[fold]):
        here = frames.recording == recording
        taken, onsets = np.sort(frames.onset[here & fold]), frames.onset[here]
        near[here] = np.searchsorted(taken, onsets + reach) > np.searchsorted(taken, onsets - reach)
    return near


def window_starts(span: np.ndarray, mask: np.ndarray, length: int) -> np.ndarray:
    """The first frame of every run of `length` selected frames within one span."""
    starts = np.arange(max(0, len(span) - length + 1))
    selected = np.concatenate([[0], np.cumsum(mask)])
    whole = selected[starts + length] - selected[starts] == length
    return starts[whole & (span[starts] == span[starts + length - 1])]
