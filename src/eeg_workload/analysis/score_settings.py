"""What the job that scores a study is told, and what it notes in its record."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from eeg_workload.analysis.settings import AXES
from eeg_workload.features.timeline import Place
from eeg_workload.store import Ref


@dataclass
class Columns:
    """The columns of scores.tsv that say which cell a row is about."""

    participant: str
    features: str
    sequence_length: int
    architecture: str
    method: str
    seed: int
    calibration: str

    @property
    def point(self) -> tuple[Any, ...]:
        """The cell's grid point, which is its level on each axis."""
        return tuple(getattr(self, axis) for axis in AXES)


@dataclass
class Cell:
    predictions: Ref
    columns: Columns
    calibrated_by: list[str] = field(default_factory=list)
    """Those of the cell's feature sets that are calibrated on a baseline or a first block."""
    members: Sequence[str] = ()
    """The names of the components, if the cell is that of an ensemble with `combine: weighted`."""


@dataclass
class Rated:
    """Where a row of the sheet begins, and its rating if it has one."""

    recording: str
    onset: float
    rating: float | None


@dataclass
class ScoreSettings:
    classes: list[str]
    cells: list[Cell]
    cubes: dict[str, dict[str, Ref]]
    """For each feature set, the cube of each participant."""
    leaking: Sequence[str] = ()
    """The feature sets whose reference, by the sheet, shares a recording with only some of the classes."""
    stress: bool = False
    """True if the cells were also predicted under the stress conditions."""
    orders: dict[str, list[Place]] | None = None
    """Each participant's rows of the sheet in their order in time. Releases up to 0.2.0 did not give them."""
    graded: bool = False
    """True if the predictions have the index `load`."""
    ratings: dict[str, list[Rated]] | None = None
    """Each participant's rows, if the study is graded and its sheet has ratings."""
