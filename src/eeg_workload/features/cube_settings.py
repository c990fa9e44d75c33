"""What the jobs that make a participant's feature cube are told, and what they note in their records."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NotRequired

from typing_extensions import TypedDict

from eeg_workload.features.settings import AnyFeatureSet
from eeg_workload.features.table_rows import TableRows
from eeg_workload.features.timeline import Place, Row
from eeg_workload.store import Ref


@dataclass
class CubeSettings:
    participant: str
    features: AnyFeatureSet
    classes: list[str]
    recordings: list[tuple[str, Ref | None]]
    """Each recording's name and its cleaned result. An imported array is not cleaned, and has None."""
    spans: list[Row]
    events: dict[str, str | None]
    """The class that each event stands for, if events label some of the spans."""
    order: Sequence[Place] = ()
    """The spans in their order in time, if the calibration depends on it."""
    stressed: bool = False
    """If true, the cube holds the person once for each stress condition that changes their calibration."""
    join_trials: float | None = None
    """Consecutive events of one class make one span, across pauses of up to this many seconds."""
    table: TableRows | None = None
    """If the study reads a table of features, this says where in it the frames are."""
    events_until_next: bool = False
    """If true, each event lasts until the next one, whatever its own duration."""


@dataclass
class CutSettings:
    """Describes a feature set that is a part of a larger one, and so need not be computed again."""

    whole: Ref
    """The cube of the larger feature set."""
    keep: dict[str, list[str]]
    """For each axis that is cut, the labels to keep."""
    features: AnyFeatureSet


class CubeInfo(TypedDict):
    shape: list[int]
    """The number of frames, and then the size of each axis of a frame."""
    simulated: bool
    recordings: list[dict[str, Any]]
    """For each recording, its name, its numbers of frames and of bad frames, and the cleaning's `quality`."""
    intact_seconds: NotRequired[dict[str, float]]
    """For each label, the seconds that its frames would cover if the recordings had no gaps."""
    reference_leaks: NotRequired[bool]
    """True if the calibration's reference shares a recording with only some of the classes."""
