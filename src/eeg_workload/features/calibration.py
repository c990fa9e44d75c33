"""A calibration says which of a person's own frames are the reference that their features are measured against."""

from collections.abc import Iterable
from enum import StrEnum
from typing import Literal

Threshold = Literal["fixed", "otsu"]


class Calibration(StrEnum):
    NONE = "none"
    UNLABELLED = "unlabelled"
    BASELINE = "baseline"
    FIRST_BLOCK = "first_block"
    RUNNING = "running"

    @property
    def uses_the_person(self) -> bool:
        """True if some of the person's own frames are a reference."""
        return self is not Calibration.NONE

    @property
    def has_a_fixed_reference(self) -> bool:
        """True if the reference is frames that are set aside, and never scored."""
        return self.takes_a_baseline or self.takes_the_first_block

    @property
    def takes_a_baseline(self) -> bool:
        """True if the reference is the spans that are labelled `baseline`."""
        return self is Calibration.BASELINE

    @property
    def takes_the_first_block(self) -> bool:
        """True if the reference is a calibration run of all classes, with which the person begins."""
        return self is Calibration.FIRST_BLOCK

    @property
    def follows_the_past(self) -> bool:
        """True if each frame has a reference of its own: the frames before it."""
        return self is Calibration.RUNNING

    @property
    def looks_ahead(self) -> bool:
        """True if later frames are part of a frame's reference, so that it cannot be used live."""
        return self is Calibration.UNLABELLED

    @property
    def leans_on_scored_frames(self) -> bool:
        """True if a frame's value depends on what else the person is scored on."""
        return self.looks_ahead or self.follows_the_past

    @property
    def depends_on_time(self) -> bool:
        """True if the order of a person's recordings changes the result."""
        return self.follows_the_past or self.takes_the_first_block

    def describe_reference(self, unit: str, memory: int) -> str:
        """Name the reference frames for the methods text. `unit` is a feature set's `reference_unit`."""
        where = {"block": "the same block", "session": "the same session", "participant": "all their recordings"}[unit]
        return {
            Calibration.UNLABELLED: f"the participant's good frames of all classes in {where}, without their labels",
            Calibration.BASELINE: f"the participant's baseline in {where}, which was not scored",
            Calibration.FIRST_BLOCK: "the participant's first block, which was not scored and whose labels this step "
            "did not see",
            Calibration.RUNNING: f"the participant's latest {memory} good frames in {where}, up to that frame",
        }.get(self, "")

    def describe_assumption(self) -> str:
        """Say what scores with this calibration assume of a new person, or return '' if they assume nothing."""
        return {
            Calibration.UNLABELLED: "a finished recording that holds every class",
            Calibration.BASELINE: "a baseline like that of this study",
            Calibration.FIRST_BLOCK: "a calibration run like the first block",
            Calibration.RUNNING: "that the classes come in about the shares and order of this study",
        }.get(self, "")


def threshold_adapts(threshold: Threshold, calibrations: Iterable[Calibration]) -> bool:
    """True if Otsu's threshold is found anew for each input.

    Where a calibration run calibrates every feature set, that run also sets the threshold, once and for all.
    """
    return threshold == "otsu" and not all(calibration.takes_the_first_block for calibration in calibrations)
