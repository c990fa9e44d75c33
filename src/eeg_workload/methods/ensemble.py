"""Methods that average single-person models (Hefron et al. 2018, sections 2.4.3 and 2.4.4)."""

from functools import cache
from typing import ClassVar, Literal

from pydantic import Field

from eeg_workload.features.timeline import Place
from eeg_workload.methods.parts import Part, Split
from eeg_workload.methods.plan import Cohort, Fit, Predictor, whole
from eeg_workload.methods.settings import Method
from eeg_workload.phrases import Wording


@cache  # The same models of one person serve every other test participant.
def _fold_models(person: str, split: Split, count: int, order: tuple[Place, ...]) -> tuple[Predictor, ...]:
    predictors = []
    for fold in range(count):
        rest = Part(person, split, tuple(n for n in range(count) if n != fold), count, apart=True, order=order)
        left_out = Part(person, split, (fold,), count, order=order)
        predictors.append(Predictor(Fit(f"only-{rest.name}", (rest,), validate=(left_out,)), best_on=left_out))
    return tuple(predictors)


@cache
def _refit(person: str, split: Split, count: int, order: tuple[Place, ...]) -> Predictor:
    checks = tuple(check for predictor in _fold_models(person, split, count, order) for check in predictor.checks)
    return Predictor(Fit(f"only-{whole(person).name}.refit-{count}folds", (whole(person),), tuned_by=checks))


class SinglePersonModels(Method):
    paper: ClassVar[str] = "hefron2018"
    validates_within_people: ClassVar[bool] = True
    default_epochs: ClassVar[int] = 240
    time_folds: int = Field(4, ge=2, le=100)
    """Contiguous folds for a person with one block, or a block that lacks a class. Otherwise blocks are folds."""

    weighting: Literal["equal", "similarity"] = "equal"
    """`similarity` weighs each model by how much its person's features resemble the test person's unlabelled ones."""

    @property
    def by_similarity(self) -> bool:
        return self.weighting == "similarity"

    def folds(self, cohort: Cohort, person: str) -> tuple[Split, int, tuple[Place, ...]]:
        if cohort.blocks[person] > 1:
            return "block", cohort.blocks[person], ()
        return "time", self.time_folds, cohort.order_within_classes(person)

    def depends_on_time(self, cohort: Cohort) -> bool:
        return any(count <= 1 and cohort.repeats_a_class(person) for person, count in cohort.blocks.items())

    def describe_further(self, wording: Wording) -> None:
        del wording.settings["weighting"]
        if self.by_similarity:
            wording.template += (
                "; the models were weighted by the similarity of their person's features to the test participant's "
                "unlabelled ones (a softmax of standardised RV coefficients)"
            )


class EnsembleParticipants(SinglePersonModels):
    """One model for each other person, refitted on all their data for the epochs that their folds chose."""

    phrase: ClassVar[str] = (
        "each participant was predicted by the mean probability of one model for each other person, refitted on all "
        "that person's data after validation on folds of their own data (their blocks if each held every class, else "
        "{time_folds} stretches of time)"
    )

    def predictors(self, cohort: Cohort, test: str) -> list[Predictor]:
        return [_refit(person, *self.folds(cohort, person)) for person in cohort.others(test)]


class EnsembleFolds(SinglePersonModels):
    """Every other person's fold models, each at its own best epoch."""

    phrase: ClassVar[str] = (
        "each participant was predicted by the mean probability of the other people's models, one for each of the "
        "folds of their own data (their blocks if each held every class, else {time_folds} stretches of time), with "
        "that fold as its validation"
    )

    def predictors(self, cohort: Cohort, test: str) -> list[Predictor]:
        people = cohort.others(test)
        return [predictor for person in people for predictor in _fold_models(person, *self.folds(cohort, person))]
