"""What the job that writes a study's statistics is told, and what it notes in its record."""

from dataclasses import dataclass

from typing_extensions import TypedDict

from eeg_workload.analysis.settings import Statistics
from eeg_workload.store import Ref


@dataclass
class StatisticsSettings:
    scores: Ref
    classes: list[str]
    statistics: Statistics
    factors: dict[str, dict[str, str]]
    """For each feature set, its level of each further factor that an analysis can use, such as `includes_mean`."""
    frames: dict[str, tuple[float, float] | None]
    """For each feature set, the seconds in a frame and between frames, or None if each span is one frame."""
    shared_training: bool = True
    """False if every model was trained on its test participant alone, so that people's scores are independent."""


class AnalysisInfo(TypedDict):
    r_squared: float | None
    """The share of variance that the ANOVA explains, or None if none could be fitted."""
    residual_df: int
    notes: list[str]


StatisticsInfo = dict[str, AnalysisInfo]
"""The record has an entry for each analysis, under its name in the study."""
