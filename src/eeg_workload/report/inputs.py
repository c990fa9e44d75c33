"""What the report's step is told of the study."""

from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import PlainValidator
from typing_extensions import TypedDict

from eeg_workload.analysis.confounds import Design
from eeg_workload.analysis.settings import AXES, Statistics
from eeg_workload.analysis.verdict_settings import Check, Circumstances
from eeg_workload.features.settings import AnyFeatureSet
from eeg_workload.methods.settings import Method
from eeg_workload.models.settings import AnyArchitecture
from eeg_workload.phrases import KindInWords
from eeg_workload.preprocessing.settings import Preprocessing
from eeg_workload.recordings.settings import Reading
from eeg_workload.report.settings import Report
from eeg_workload.store import Ref
from eeg_workload.training.settings import Training


@dataclass
class Described:
    """The study's settings, with all defaults filled in."""

    classes: list[str]
    seed: list[int]
    preprocessing: Preprocessing
    features: dict[str, AnyFeatureSet]
    sequence_lengths: list[int]
    architectures: dict[str, AnyArchitecture]
    methods: dict[str, Annotated[Method, PlainValidator(lambda value: Method.load(value))]]
    training: Training
    stress: bool
    controls: bool
    statistics: Statistics
    report: Report
    order: str
    graded: bool = False
    reading: Reading | None = None

    def kinds(self) -> list[KindInWords]:
        return [*self.features.values(), *self.architectures.values(), *self.methods.values()]


@dataclass
class Context:
    study_file: str
    """The settings as YAML, without the place of the recordings."""
    credit: str
    cautions: list[str]
    design: Design | None
    """If events give the labels, only the scored spans show the design. It is then judged by the report."""
    shared_training: bool
    """Whether some model was trained on other people than its test participant."""


@dataclass
class GridPoint:
    features: str
    architecture: str
    sequence_length: int
    method: str

    @property
    def levels(self) -> dict[str, Any]:
        return {axis: getattr(self, axis) for axis in AXES}


@dataclass
class TrainedPoint(GridPoint):
    feature_sets: list[str]
    """The feature sets that it uses: its own, or those of an ensemble's members."""
    optimization: dict[str, Any]
    """The settings of `training` that apply here."""
    fits: list[list[Ref]]
    """The fits of each architecture that predicts here. Only an ensemble has more than one such architecture."""
    curves: list[tuple[str, str]]
    """The fits and validation parts that chose its epochs."""
    predictors: list[tuple[str, str]]
    """The fits that predict, each with the part whose best epoch it uses, or ''."""
    circumstances: Circumstances


@dataclass
class ReportSettings:
    scores: Ref
    statistics: Ref
    cubes: dict[str, dict[str, Ref]]
    """For each feature set, the cube of each participant."""
    points: list[TrainedPoint]
    """The grid points that are finished."""
    missing: list[GridPoint]
    """The grid points that a partial report lacks."""
    study: Described
    context: Context
    controls: Ref | None = None
    deployed: GridPoint | None = None
    """The grid point that `deploy` names, if the grid has several."""


class ReportInfo(TypedDict):
    """What heads the report, and is also printed at the end of a run."""

    finding: list[str]
    verdict: list[Check]
    cautions: list[str]
