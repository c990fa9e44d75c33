"""Methods that train one model on many people (Hefron et al. 2018, sections 2.4.1 and 2.4.2)."""

from typing import Annotated, Any, ClassVar

from pydantic import Field

from eeg_workload.methods.parts import Part
from eeg_workload.methods.plan import NEWCOMER, Check, Cohort, Fit, Predictor, whole, without
from eeg_workload.methods.settings import Method
from eeg_workload.phrases import Wording


def inner_fit(cohort: Cohort, *left_out: str) -> Fit:
    """Return a fit that is validated on everyone it leaves out, so that it serves whichever of them is tested."""
    name, train = without(cohort, *left_out)
    return Fit(name, train, validate=tuple(map(whole, cohort.among(*left_out))))


class GroupCv(Method):
    """Cross-validation over the training participants chooses the epoch; a refit on all of them predicts."""

    phrase: ClassVar[str] = (
        "each participant was left out in turn; {inner_folds} folds of the others served as validation, "
        "and a refit on all of them predicted"
    )
    paper: ClassVar[str] = "hefron2018"
    least_participants: ClassVar[int] = 3
    inner_folds: Annotated[int, Field(ge=2)] | None = None
    """Folds of the training participants. By default, and at most, one for each of them."""

    def resolved(self, cohort: Cohort) -> dict[str, Any]:
        return self.options() | {"inner_folds": self._folds(len(cohort.blocks) - 1)}

    def plan_size(self, participants: int) -> int:
        return participants**2 * min(self.inner_folds or participants, participants)

    def _folds(self, people: int) -> int:
        return min(self.inner_folds or people, people)

    def predictors(self, cohort: Cohort, test: str) -> list[Predictor]:
        others = cohort.others(test)
        count = self._folds(len(others))
        folds = [others[start::count] for start in range(count)]
        checks = tuple(Check(inner_fit(cohort, test, *fold), tuple(map(whole, fold))) for fold in folds)
        name, train = without(cohort, test)
        return [Predictor(Fit(f"{name}.refit-{count}folds", train, tuned_by=checks))]

    def describe_further(self, wording: Wording) -> None:
        wording.settings["inner_folds"] = self.inner_folds or "one-person"


class GroupHoldout(Method):
    """The participant before the test one validates; the model of the best epoch predicts."""

    phrase: ClassVar[str] = (
        "each participant was left out in turn; one more served as validation, and the model trained on "
        "the rest predicted"
    )
    paper: ClassVar[str] = "hefron2018"
    least_participants: ClassVar[int] = 3

    def predictors(self, cohort: Cohort, test: str) -> list[Predictor]:
        people = [*cohort.blocks, NEWCOMER]
        people = people if test == NEWCOMER else people[:-1]
        before = people[people.index(test) - 1]
        return [Predictor(inner_fit(cohort, test, before), best_on=Part(before))]


class GroupAll(Method):
    """One model on all other participants, for a fixed number of epochs. Nothing is tuned."""

    validates: ClassVar[bool] = False
    phrase: ClassVar[str] = (
        "each participant was left out in turn, and one model was trained on all others, without validation"
    )

    def predictors(self, cohort: Cohort, test: str) -> list[Predictor]:
        name, train = without(cohort, test)
        return [Predictor(Fit(f"{name}.untuned", train))]
