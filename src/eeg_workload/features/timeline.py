"""Where and when a person's frames lie."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import xarray as xr

SLACK = 1e-6
Place = tuple[str, float]
"""Names a row of the sheet by its recording and its onset."""


@dataclass(frozen=True)
class Row:
    """A row of the sheet."""

    recording: str
    label: str
    """The label is empty if the recording's events give the labels."""
    session: str = "1"
    block: str = "1"
    onset: float = 0.0
    duration: float | None = None
    task: str = ""

    @property
    def place(self) -> Place:
        return self.recording, self.onset

    def unit(self, unit: str) -> tuple[str, ...]:
        """Return a key that is equal for a person's rows in the same `block`, `session` or `participant`."""
        return {"participant": (), "session": (self.session,), "block": (self.session, self.block)}[unit]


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
    recording_rank: np.ndarray | None = None
    """The rank of the frame's recording by its variance, which no name affects. Cubes of release 0.1.0 lack it."""

    @classmethod
    def of(cls, cube: "xr.Dataset | dict[Any, np.ndarray]") -> "Timeline":
        columns = cube if isinstance(cube, dict) else cube.variables  # `cube[name]` would gather all its coordinates
        return cls(**{field.name: np.asarray(columns[field.name]) for field in fields(cls) if field.name in columns})

    def neutral_order(self) -> np.ndarray:
        """The order in which models get the frames. Neither a name nor the order of the sheet can change it."""
        if self.recording_rank is None:
            return np.arange(len(self.span))
        return np.lexsort((self.onset, self.recording_rank))

    def time_order(self, order: Sequence[Place]) -> np.ndarray:
        """Sort the frames by the place of their row in `order`. If that is empty, they are in order of time already."""
        row = np.zeros(len(self.span), dtype=int)
        for number, (recording, onset) in sorted(enumerate(order), key=lambda entry: entry[1]):
            row[(self.recording == recording) & (self.onset > onset - SLACK)] = number
        return np.argsort(row, kind="stable")

    def units(self, unit: str) -> np.ndarray:
        """A number for each frame's `block` or `session`; for `participant` all are 0."""
        if unit == "participant":
            return np.zeros(len(self.span), dtype=int)
        names = [self.session, self.block] if unit == "block" else [self.session]
        numbers = [np.unique(column, return_inverse=True)[1] for column in names]
        return np.unique(np.column_stack(numbers), axis=0, return_inverse=True)[1]

    def within(self, rows: Sequence[tuple[str, float, float | None]]) -> np.ndarray:
        """A mask of the frames in these rows: each a recording, an onset and a duration."""
        inside = np.zeros(len(self.span), dtype=bool)
        for recording, onset, duration in rows:
            stop = onset + (duration or np.inf)
            inside |= (self.recording == recording) & (self.onset > onset - SLACK) & (self.onset < stop - SLACK)
        return inside

    def early(self, seconds: float | None) -> np.ndarray:
        """A mask of the frames within the first `seconds` of their span."""
        first = np.searchsorted(self.span, self.span)
        return self.end - self.onset[first] < (seconds or np.inf) + SLACK

    def seconds(self, mask: np.ndarray) -> float:
        """The seconds of signal that the frames in `mask` cover."""
        spans = [mask & (self.span == number) for number in np.unique(self.span[mask])]
        return float(sum(self.end[frames].max() - self.onset[frames].min() for frames in spans))
