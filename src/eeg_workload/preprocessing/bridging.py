"""Fill short gaps, such as lost packets. Files and the live monitor follow the same rule, which is here."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from eeg_workload.preprocessing.dead import stretches
from eeg_workload.recordings.contents import Run
from eeg_workload.recordings.read import Recording

SHORT_GAP = 0.5
"""Bridging is advised for gaps of up to this many seconds."""
HUM_CYCLES = 10
"""The hum is measured over so many cycles before a gap. They are few, because the mains frequency wanders."""
MOSTLY_MISSING = 0.2
"""A channel that alone lacks more than this share of its samples is bad. If it lacks fewer, those moments are gaps."""


def enough_for(gaps: list[float]) -> float:
    """A round value of `reading.bridge_gaps` that fills nearly all of these gaps."""
    return math.ceil(np.quantile(gaps, 0.95, method="higher") * 10 - 1e-6) / 10


class Bridge:
    """Is told of lost signal, and decides how to go on when samples come again."""

    def __init__(self, sfreq: float, longest: float) -> None:
        """Gaps of up to `longest` seconds are filled."""
        self.sfreq, self.longest = sfreq, longest
        self.lost = math.inf
        self.owed = 0.0
        """The fraction of a sample that rounding has left over. It is carried on, so that the time does not drift."""

    def lose(self, seconds: float) -> None:
        """A loss of no length is a break whose length is unknown, such as an epoch's border. That is never filled."""
        self.lost += seconds if seconds > 1e-6 else math.inf

    def resume(self) -> int | None:
        """Return how many samples to fill in before the next one, or None if the signal begins anew with it."""
        lost, self.lost = self.lost, 0.0
        if lost > self.longest + 1e-9:
            self.owed = 0.0
            return None
        count = round(lost * self.sfreq + self.owed) if lost else 0
        self.owed += lost * self.sfreq - count
        return count


class Joiner:
    """Joins pieces of (channels, samples) into one signal without a step, at which filters would ring."""

    def __init__(self, sfreq: float, lines: Sequence[float]) -> None:
        """`lines` are the frequencies of the mains hum, from the lowest up."""
        self.turns = 2 * np.pi * np.array(lines) / sfreq
        self.memory = round(HUM_CYCLES * sfreq / lines[0]) if lines else 1
        self.past: np.ndarray | None = None
        """The last samples that were returned, back to a gap that was not filled at most."""
        self.shift: np.ndarray | float = 0.0

    def __call__(self, piece: np.ndarray, filled: int | None) -> np.ndarray:
        """Return the piece after `filled` samples of filling. With None, it is moved to meet the last one.

        It is changed in place, so that a long recording is not held three times.
        """
        if self.past is None or filled is None:
            self.shift = 0.0 if self.past is None else piece[:, :1] - self.past[:, -1:]
            self.past = piece[:, :0]
        piece -= self.shift
        if filled and self.past.size:
            hum = self._hum(self.past, filled + 2)
            line = np.linspace(self.past[:, -1] - hum[:, 0], piece[:, 0] - hum[:, -1], filled + 2, axis=1)
            piece = np.hstack([(line + hum)[:, 1:-1], piece])
        self.past = np.hstack([self.past, piece[:, -self.memory :]])[:, -self.memory :]
        return piece

    def _hum(self, past: np.ndarray, size: int) -> np.ndarray:
        """Continue the hum for `size` samples from the last one on. A notch filter would ring where it broke off."""
        known = past.shape[1]
        if known < self.memory or not len(self.turns):
            return np.zeros((len(past), size))
        times = np.arange(1 - known, size)[:, None]
        waves = np.hstack([np.cos(times * self.turns), np.sin(times * self.turns)])
        weights = np.linalg.pinv(np.hstack([waves, np.ones(times.shape), times / known])[:known])[:-2]
        return past @ weights.T @ waves[-size:].T


class Piece(NamedTuple):
    """A run of recorded samples, as in `Run`, and what `Bridge.resume` says of the gap before it."""

    first: int
    size: int
    time: float
    filled: int | None


def missing_values(data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Find the channels of (channels, samples) that are mostly missing, and the moments that another one lacks."""
    missing = ~np.isfinite(data)
    absent = missing[:, ~missing.all(axis=0)].sum(axis=1) > MOSTLY_MISSING * data.shape[1]
    return absent, missing[~absent].any(axis=0)


def find_pieces(
    recording: Recording, longest: float, runs: list[Run] | None = None, lacking: np.ndarray | None = None
) -> list[Piece]:
    """List the pieces of a recording, or of its consecutive `runs`, if gaps of up to `longest` seconds are filled.

    `lacking` marks the missing samples, and begins at the first run.
    """
    sfreq, runs = recording.sfreq, runs or recording.runs
    bridge, pieces, end = Bridge(sfreq, longest), [], runs[0].time
    for run in runs:
        bridge.lose(0 if run.first in recording.timing.borders else run.time - end)
        present = [(0, run.size)]
        if lacking is not None:
            present = stretches(~lacking[run.first - runs[0].first :][: run.size]).tolist()
        done = 0
        for first, last in [*present, (run.size, run.size)]:
            if first > done:
                bridge.lose((first - done) / sfreq)
            if last > first:
                pieces.append(Piece(run.first + first, last - first, run.time + first / sfreq, bridge.resume()))
            done = last
        end = run.time + run.size / sfreq
    return pieces


def bridged_runs(pieces: list[Piece], sfreq: float) -> tuple[list[list[float]], list[list[float]]]:
    """Return the stretches between the gaps that remain, and the filled ones, as `CleanInfo` holds them."""
    starts, fillings, place = [], [], 0
    for piece in pieces:
        if piece.filled is None:
            starts.append((piece.time, place))
        elif piece.filled:
            fillings.append([place / sfreq, (place + piece.filled) / sfreq])
        place += (piece.filled or 0) + piece.size
    ends = [first for _, first in starts[1:]] + [place]
    return [[time, (end - at) / sfreq, at / sfreq] for (time, at), end in zip(starts, ends, strict=False)], fillings
