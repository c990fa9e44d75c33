"""What a file holds, before any channel is chosen, and where its samples lie in time."""

from dataclasses import dataclass, field
from typing import NamedTuple

import mne
import numpy as np

VOLTS = {"v": 1.0, "mv": 1e-3, "uv": 1e-6, "µv": 1e-6, "μv": 1e-6, "nv": 1e-9}
VOLTS |= {"volt": 1.0, "millivolt": 1e-3, "microvolt": 1e-6, "nanovolt": 1e-9}
VOLTS |= {"\x83\xeav": 1e-6, "âµv": 1e-6}  # µ in Shift JIS and in UTF-8, read as Latin-1
PAUSE = "BAD_ACQ_SKIP"
"""MNE's name for a pause that it has filled with zeros."""


class Event(NamedTuple):
    onset: float
    duration: float
    name: str


class Run(NamedTuple):
    """Samples without a gap: `size` of them from index `first`, which is at second `time`."""

    first: int
    size: int
    time: float


def volts(unit: str) -> float | None:
    """Volts in one of this unit, or None if it is no voltage."""
    return VOLTS.get(unit.strip().lower().removesuffix("s"))


def runs_from(starts: list[tuple[int, float]], total: int) -> list[Run]:
    """From the index and time of each run's first sample."""
    ends = [first for first, _ in starts[1:]] + [total]
    return [Run(int(a), int(b - a), float(time)) for (a, time), b in zip(starts, ends, strict=True) if b > a]


def times_of(indices: np.ndarray, runs: list[Run], sfreq: float) -> np.ndarray:
    """The seconds of sample indices, which may be fractions or lie outside the signal."""
    firsts, _, times = np.array(runs).T
    run = np.maximum(np.searchsorted(firsts, indices + 1e-6) - 1, 0)
    return times[run] + (indices - firsts[run]) / sfreq


def annotations_of(raw: mne.io.BaseRaw) -> list[Event]:
    marks = raw.annotations
    return [
        Event(float(onset - raw.first_time), float(np.nan_to_num(duration)), str(name))
        for onset, duration, name in zip(marks.onset, marks.duration, marks.description, strict=True)
    ]


@dataclass
class Contents:
    raw: mne.io.BaseRaw
    """All channels; the runs lie end to end."""
    events: list[Event] = field(default_factory=list)
    """With the boundaries, which `open_recording` turns into gaps."""
    applied: dict[str, float] = field(default_factory=dict)
    """The factor from a channel's stored numbers to those of `raw`. By default 1."""
    stated: dict[str, float | None] = field(default_factory=dict)
    """Volts for one stored number, None if the file does not say. By default as applied."""
    runs: list[Run] | None = None
    """None if the format has no clock of its own."""
    skipped: list[str] = field(default_factory=list)
    """Channels that are not in `raw`."""
    triggers_read: bool = False
    """Whether `events` already has those of the trigger channels."""
    rates: dict[str, float] = field(default_factory=dict)
    """Of channels that were stored at a lower rate than `raw` has."""
    padding: list[range] = field(default_factory=list)
    """Indices that the recorder filled with zeros. They are read as missing samples."""
    outside: int = 0
    """Markers that the library has left out because they lie outside the signal."""
    notes: list[str] = field(default_factory=list)
    truncated: str = ""

    def stored(self, name: str) -> np.ndarray:
        """One channel, in the numbers that the file has."""
        return self.raw.get_data([self.raw.ch_names.index(name)])[0] / self.applied.get(name, 1.0)
