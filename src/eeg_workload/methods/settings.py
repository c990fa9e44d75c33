"""What every training method has in common. A new one needs one class and one line in the registry."""

from collections.abc import Sequence
from typing import Any, ClassVar, Literal

from eeg_workload.features.calibration import Calibration, Threshold, threshold_adapts
from eeg_workload.methods.parts import Apart, Part
from eeg_workload.methods.plan import Cohort, Predictor, Round
from eeg_workload.models.settings import Optimization
from eeg_workload.phrases import KindInWords
from eeg_workload.registry import METHODS
from eeg_workload.settings import added


class Method(KindInWords, Optimization):
    registry: ClassVar[dict[str, str]] = METHODS
    uses_test_labels: ClassVar[bool] = False
    """True if it trains on labelled data of the test participant."""
    validates: ClassVar[bool] = True
    """True if it sets validation data aside, on which epochs and the values of a `grid` are chosen."""
    validates_within_people: ClassVar[bool] = False
    """True if it averages models of single people, each of which is validated on its own person."""
    default_epochs: ClassVar[int] = 30
    least_participants: ClassVar[int] = 2

    threshold: Threshold = added("fixed")
    """`otsu` moves the boundaries between the classes to where the test person's own decision values fall into
    groups. It uses no label and trains nothing, but the person must have been in every class."""

    def predictors(self, cohort: Cohort, test: str) -> list[Predictor]:
        """The models whose mean probability is the prediction for the participant `test`."""
        raise NotImplementedError

    def rounds(self, cohort: Cohort, test: str) -> list[Round]:
        """Override this in place of `predictors` to test on a part of the participant's data."""
        return [Round(Part(test), self.predictors(cohort, test))]

    @property
    def keeps_apart(self) -> Apart:
        """The largest unit that is never in both training and test. `time` means only stretches of one span."""
        return "time" if self.uses_test_labels else "participant"

    @property
    def leaks(self) -> bool:
        """True if its training and test windows can overlap, so that its scores are marked `leaky`."""
        return False

    @property
    def by_similarity(self) -> bool:
        """True if its models are weighted by how much their person's features resemble the test participant's."""
        return False

    @property
    def tests_each_session(self) -> bool:
        """True if every session is tested in turn, even the one that begins with a calibration run."""
        return False

    def knows_of_the_person(self, calibrations: Sequence[Calibration]) -> Literal["none", "unlabelled", "labelled"]:
        """The most that any step knows of the test participant, when the features have these calibrations."""
        if self.uses_test_labels:
            return "labelled"
        calibrated = any(calibration.uses_the_person for calibration in calibrations)
        return "unlabelled" if calibrated or self.by_similarity or self.threshold == "otsu" else "none"

    def leans_on_scored_frames(self, calibrations: Sequence[Calibration]) -> bool:
        """True if, with these calibrations, a window's answer can depend on what else the person is scored on."""
        leaning = any(calibration.leans_on_scored_frames for calibration in calibrations)
        return leaning or self.by_similarity or threshold_adapts(self.threshold, calibrations)

    def personalising(self) -> dict[str, Any] | None:
        """The `weight` and `seconds` with which it trains on a person's labelled first block, else None."""
        return None

    def undeployable(self) -> str:
        """Say why it cannot make a bundle and what to do, or return '' if it can."""
        if self.by_similarity or (self.uses_test_labels and not self.personalising()):
            return "needs the new person's labels or the others' data. Choose another method."
        return ""

    def depends_on_time(self, cohort: Cohort) -> bool:
        """Whether the order of a person's recordings changes what it does."""
        return False

    def unfit(self, cohort: Cohort) -> str:
        """Say why it cannot run on this cohort and what to do, or return '' if it can."""
        return ""

    def plan_size(self, participants: int) -> int:
        """Estimate its fits times the participants in each, so that a study that is too large is refused early."""
        return 4 * participants**2

    def resolved(self, cohort: Cohort) -> dict[str, Any]:
        """The method's own settings, with the defaults that depend on the cohort filled in."""
        return self.options()

    def describe_by_name(self) -> str:
        return f"the plan {self.kind} was followed"

    def describe_settings(self) -> dict[str, Any]:
        return {key: value for key, value in self.options().items() if key not in Method.model_fields}
