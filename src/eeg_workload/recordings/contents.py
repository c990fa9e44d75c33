"""What a file holds, before any channel is chosen, and the clock that its samples follow."""

from dataclasses import dataclass, field
from typing import NamedTuple

import mne
import numpy as np

VOLTS = {"v": 1.0, "mv": 1e-3, "uv": 1e-6, "µv": 1e-6, "μv": 1e-6, "nv": 1e-9}
VOLTS |= {"volts": 1.0, "millivolts": 1e-3, "microvolts": 1e-6, "microvolt": 1e-6, "\x83\xcav": 1e-6}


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
    return VOLTS.get(unit.strip().lower())


def runs_from(starts: list[tuple[int, float]], total: int) -> list[Run]:
    """From the index and time of each run's first sample."""
    ends = [first for first, _ in starts[1:]] + [total]
    return [Run(int(a), int(b - a), float(time)) for (a, time), b in zip(starts, ends, strict=True) if b > a]


def changes(values: np.ndarray, times: np.ndarray) -> list[Event]:
    """An event wherever a trigger channel takes a new value other than 0."""
    values = np.nan_to_num(values)
    at = np.flatnonzero((np.diff(values, prepend=0) != 0) & (values != 0))
    return [Event(float(times[n]), 0.0, f"{values[n]:.10g}") for n in at]


@dataclass
class Contents:
    raw: mne.io.BaseRaw
    """All channels; the runs lie end to end."""
    applied: dict[str, float] = field(default_factory=dict)
    """The factor from a channel's stored numbers to those of `raw`. By default 1."""
    stated: dict[str, float | None] = field(default_factory=dict)
    """Volts for one stored number, None if the file does not say. By default as applied."""
    runs: list[Run] | None = None
    """By default, as the boundary annotations say."""
    events: list[Event] | None = None
    """By default, the annotations."""
    skipped: list[str] = field(default_factory=list)
    """Channels that were not even read."""
    rates: dict[str, float] = field(default_factory=dict)
    """Of channels that were stored at a lower rate than `raw` has."""
    notes: list[str] = field(default_factory=list)
    truncated: str = ""
