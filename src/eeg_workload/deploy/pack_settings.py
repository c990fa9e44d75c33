"""What the job that writes a bundle is told."""

from dataclasses import dataclass
from typing import Any

from typing_extensions import TypedDict

from eeg_workload.analysis.score_settings import ScoreSettings
from eeg_workload.analysis.verdict_settings import Circumstances
from eeg_workload.features.calibration import Threshold
from eeg_workload.preprocessing.settings import Preprocessing
from eeg_workload.recordings.settings import Reading
from eeg_workload.store import Ref
from eeg_workload.training.predict_settings import Combining, StoredComponent


class DeployedPoint(TypedDict):
    """The grid point that a bundle holds, with the columns that it has in scores.tsv."""

    features: str
    sequence_length: int
    architecture: str
    method: str
    seed: int
    calibration: str


@dataclass
class Personalising:
    """The settings of the method `personalised`."""

    weight: float
    seconds: float | None


@dataclass
class PackSettings:
    point: DeployedPoint
    components: list[StoredComponent]
    ensemble: Combining | None
    scoring: ScoreSettings
    """Names the predictions at this grid point, for every seed. They give the score that the bundle states."""
    circumstances: Circumstances
    reading: Reading
    if_unstated: dict[str, Any]
    """Keys of `reading` that apply only to files which cannot be read without them."""
    preprocessing: Preprocessing
    threshold: Threshold = "fixed"
    cubes: list[list[Ref]] | None = None
    """Everyone's cubes for each component, if the bundle needs their frames."""
    personalising: Personalising | None = None
    graded: bool = False
    events: dict[str, str | None] | None = None
    join_trials: float | None = None
    events_until_next: bool = False
