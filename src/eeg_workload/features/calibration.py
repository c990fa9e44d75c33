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


def threshold_adapts(threshold: Threshold, calibrations: Iterable[Calibration]) -> bool:
    """True if Otsu's threshold is found anew for each input.

    Where a calibration run calibrates every feature set, that run also sets the threshold, once and for all.
    """
    return threshold == "otsu" and not all(calibration.takes_the_first_block for calibration in calibrations)
