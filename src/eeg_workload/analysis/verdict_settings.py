"""What a verdict must know beside the scores, and the form of its rows. The report and a bundle share both."""

from dataclasses import dataclass
from typing import Literal

from typing_extensions import TypedDict

from eeg_workload.methods.parts import Apart
from eeg_workload.store import Ref

Outcome = Literal["clear", "concern", "not_applicable", "not_run"]


@dataclass
class Circumstances:
    """How one grid point was scored."""

    classes: list[str]
    alpha: float
    shared: bool
    """True if some model of the study was trained on other people than its test participant."""
    order_known: bool
    controls: Ref | None
    predictions: list[tuple[str, Ref]]
    """With controls, each participant's predictions, to compare with those of the time control."""
    calibrated: bool
    """True if its features are measured against the person's own frames."""
    leans: bool
    """True if a window's answer can depend on what else the person is scored on."""
    follows_the_past: bool
    """True if it has a `running` calibration. No other is changed by the order of the spans."""
    keeps_apart: Apart
    has_its_own_split: bool
    """True if its method does more than test a whole person on models of other people."""


class Check(TypedDict):
    """A row of verdict.tsv."""

    check: str
    outcome: Outcome
    figure: float | None
    sentence: str
    """Names from the study file stand between backticks."""
