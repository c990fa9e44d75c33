"""What a file holds, before any channel is chosen, and where its samples lie in time."""

from dataclasses import dataclass, field
from typing import NamedTuple

import mne
import numpy as np

from eeg_workload.recordings.failures import read_samples

VOLTS = {"v": 1.0, "mv": 1e-3, "uv": 1e-6, "µv": 1e-6, "μv": 1e-6, "nv": 1e-9}
VOLTS |= {"volt": 1.0, "millivolt": 1e-3, "microvolt": 1e-6, "nanovolt": 1e-9}
VOLTS |= {"\x83\xeav": 1e-6, "âµv": 1e-6}  # µ in Shift JIS and in UTF-8, read as Latin-1
FLAT_VOLTS = 0.25e-6
"""A channel that stays within this many volts is flat. An amplifier's own noise is larger."""
PAUSE = "BAD_ACQ_SKIP"
"""MNE's name for a pause that it has filled with zeros."""


class Event(NamedTuple):
    onset: float
    duration: float
    name: str


class Run(NamedTuple):
    """A stretch without a gap. It has `size` samples from the index `first`, which lies at the second `time`."""

    first: int
    size: int
    time: float


def volts(unit: str) -> float | None:
    """The number of volts in one `unit`, or None if that is not a unit of voltage."""
    return VOLTS.get(unit.strip().lower().removesuffix("s"))


def runs_from(starts: list[tuple[int, float]], total: int) -> list[Run]:
    """Make runs from the index and the time of each one's first sample, and the `total` number of samples."""
    ends = [first for first, _ in starts[1:]] + [total]
    return [Run(int(a), int(b - a), float(time)) for (a, time), b in zip(starts, ends, strict=True) if b > a]


def times_of(indices: np.ndarray, runs: list[Run], sfreq: float) -> np.ndarray:
    """Convert sample indices to seconds. The indices may be fractions, or lie outside the signal."""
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
    """Holds all the channels. The runs lie end to end in it, without the gaps between them."""
    events: list[Event] = field(default_factory=list)
    """The file's events. They include the markers of boundaries, which `open_recording` turns into gaps."""
    applied: dict[str, float] = field(default_factory=dict)
    """For each channel, the factor that MNE applied to the stored numbers to give those of `raw`.

    By default it is 1.
    """
    stated: dict[str, float | None] = field(default_factory=dict)
    """For each channel, the volts in one stored number, or None if the file does not say.

    By default it is `applied`.
    """
    runs: list[Run] | None = None
    """The stretches between gaps, or None if the format has no clock that could show a gap."""
    skipped: list[str] = field(default_factory=list)
    """The file's channels that were left out of `raw`."""
    triggers_read: bool = False
    """True if `events` already holds the events of the trigger channels."""
    rates: dict[str, float] = field(default_factory=dict)
    """The true sampling rate of each channel that the file stores at a lower rate than that of `raw`."""
    padding: list[range] = field(default_factory=list)
    """The ranges of samples that the recorder filled with zeros. They are read as missing."""
    outside: int = 0
    """The number of markers that MNE left out because they lie outside the signal."""
    notes: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    truncated: str = ""

    def stored(self, name: str) -> np.ndarray:
        """The samples of one channel, in the numbers that the file stores."""
        return read_samples(self.raw, [self.raw.ch_names.index(name)])[0] / self.applied.get(name, 1.0)
