"""What the job that predicts one cell is told, and what it notes in its record."""

from dataclasses import dataclass, field
from typing import Any, Literal, NotRequired

from typing_extensions import TypedDict

from eeg_workload.features.calibration import Threshold
from eeg_workload.methods.parts import Part
from eeg_workload.models.settings import AnyArchitecture
from eeg_workload.store import Ref
from eeg_workload.training.fit_settings import StoredCheck


@dataclass
class StoredPredictor:
    """One set of weights in a stored fit."""

    fit: Ref
    best_on: str | None
    """The validation part whose best epoch predicts, or None for the last epoch."""
    checks: list[StoredCheck] | None = None
    """In an ensemble, the validation curves that rank this predictor's architecture."""
    like: Ref | None = None
    """With `weighting: similarity`, the cube that it was trained on."""


@dataclass
class StoredComponent:
    """One architecture on one feature set. A plain architecture has one component, and an ensemble several."""

    architecture: AnyArchitecture
    cube: Ref
    """The test participant's cube."""
    predictors: list[StoredPredictor] = field(metadata={"alias": "members"})  # its name in stored records
    stressed: Ref | None = None
    """The same person's cube under the stress conditions."""


@dataclass
class StoredRound:
    """Some of the test participant's frames, and the components that predict them."""

    test: Part
    components: list[StoredComponent]
    task: str = ""
    """The participant's task in these frames, for a method that tells tasks apart."""
    trained_on: str = ""
    """If given, the round only fills this task's row of the transfer matrix, and is no part of the cell's score."""


@dataclass
class Combining:
    """The settings of an ensemble, as the study file names them."""

    combine: Literal["mean", "vote", "rank", "weighted", "stacking"]
    select: str
    top: int


@dataclass
class PredictSettings:
    length: int
    """The frames in one window."""
    rounds: list[StoredRound]
    ensemble: Combining | None
    threshold: Threshold = "fixed"
    stress: bool = False
    """True if the person is also predicted under the stress conditions."""
    calibration_run: Part | None = None
    """The frames that calibrated the person. Only their duration is used here."""
    graded: bool = False
    """True if the predictions also have the index `load`."""


class CellInfo(TypedDict):
    """What the job notes about a cell. Release 0.1.0 noted only `n_windows` and `combinations`."""

    n_windows: int
    combinations: list[dict[str, Any]]
    stress: NotRequired[dict[str, dict[str, float]]]
    """For each stress condition, the number of windows and the balanced accuracy."""
    transfer: NotRequired[list[dict[str, Any]]]
    calibration_seconds: NotRequired[float | None]
    fixed_threshold: NotRequired[float]
    """With Otsu's threshold, the balanced accuracy without it. Releases up to 0.2.0 did not note this."""
