"""What every training method has in common. A kind is one class and one line in the registry."""

from typing import Any, ClassVar, Literal

from eeg_workload.methods.parts import Part
from eeg_workload.methods.plan import Cohort, Predictor, Round
from eeg_workload.models.settings import Optimization
from eeg_workload.registry import METHODS
from eeg_workload.settings import Kind, added


class Method(Kind, Optimization):
    registry: ClassVar[dict[str, str]] = METHODS
    calibration: ClassVar[str] = "none"
    """`labelled` if it trains on the test participant's own data."""
    validates: ClassVar[bool] = True
    paper: ClassVar[str] = "hefron2018"
    default_epochs: ClassVar[int] = 30
    least_participants: ClassVar[int] = 2

    threshold: Literal["fixed", "otsu"] = added("fixed")
    """`otsu` moves the boundaries between the classes to where the test person's own decision values fall into
    groups. It uses no label and trains nothing, but the person must have been in every class."""

    def predictors(self, cohort: Cohort, test: str) -> list[Predictor]:
        """The models whose mean probability is the prediction for the participant `test`."""
        raise NotImplementedError

    def rounds(self, cohort: Cohort, test: str) -> list[Round]:
        """Override this in place of `predictors` to test on a part of the participant's data."""
        return [Round(Part(test), self.predictors(cohort, test))]

    @property
    def leaks(self) -> bool:
        return False

    @property
    def by_similarity(self) -> bool:
        return False

    def depends_on_time(self, cohort: Cohort) -> bool:
        """Whether the order of a person's recordings changes what it does."""
        return False

    def unfit(self, cohort: Cohort) -> str:
        """Why it cannot run on this cohort and what to do, or ''."""
        return ""

    def plan_size(self, participants: int) -> int:
        """About how many entries the plan has, so that an absurd one is refused before it is built."""
        return 4 * participants**2

    def resolved(self, cohort: Cohort) -> dict[str, Any]:
        """The method's own settings, with the defaults that depend on the cohort filled in."""
        return self.options()
