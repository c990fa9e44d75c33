"""Methods that train on labelled data of the test participant."""

import math
from fractions import Fraction
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from eeg_workload.methods.parts import Part, Split
from eeg_workload.methods.plan import Check, Cohort, Fit, Predictor, Round
from eeg_workload.methods.settings import Method
from eeg_workload.methods.splits import GAP
from eeg_workload.phrases import Wording

Share = Annotated[float, Field(ge=0.05, le=0.9, multiple_of=0.01)]


def _part(cohort: Cohort, person: str, split: Split, taken: list[int], folds: int, apart: bool) -> Part:
    order = cohort.order_within_classes(person) if split == "time" else ()
    return Part(person, split, tuple(taken), folds, apart, order)


def cross_validated(
    cohort: Cohort, name: str, people: list[str], split: Split, folds: int, groups: list[list[int]]
) -> Predictor:
    """Return a refit on all the folds, whose epoch is chosen by letting each group of folds validate in turn."""

    def parts(taken: list[int]) -> tuple[Part, ...]:
        return tuple(_part(cohort, person, split, taken, folds, apart=True) for person in people)

    every, checks = [fold for group in groups for fold in group], []
    for group in groups:
        train = parts([fold for fold in every if fold not in group])
        fit = Fit(f"{name}.{train[0].folds_name}.on-{parts(group)[0].folds_name}", train, validate=parts(group))
        checks.append(Check(fit, fit.validate))
    return Predictor(
        Fit(f"{name}.{parts(every)[0].folds_name}.refit-{len(groups)}folds", parts(every), tuned_by=tuple(checks))
    )


class Labelled(Method):
    least_participants: ClassVar[int] = 1
    uses_test_labels: ClassVar[bool] = True


class CrossSession(Labelled):
    """Within a person: test on one session, choose on the others leaving one out, and refit (Hefron et al. 2017)."""

    phrase: ClassVar[str] = (
        "within each participant, {test} session was tested; the other sessions served in turn as validation, "
        "and a refit on all of them predicted"
    )
    paper: ClassVar[str] = "hefron2017"
    test: Literal["last", "each"] = "last"
    """Test on the last session, or on each in turn."""

    def unfit(self, cohort: Cohort) -> str:
        few = [person for person, count in cohort.sessions.items() if count < 3]
        return f"needs 3 sessions of each participant, but '{few[0]}' has fewer. Fill in `session`." if few else ""

    def depends_on_time(self, cohort: Cohort) -> bool:
        return self.test == "last"

    @property
    def keeps_apart(self) -> Literal["session"]:
        return "session"

    @property
    def tests_each_session(self) -> bool:
        return self.test == "each"

    def rounds(self, cohort: Cohort, test: str) -> list[Round]:
        count, rounds = cohort.sessions[test], []
        for session in range(count) if self.tests_each_session else [cohort.last_session(test)]:
            groups = [[other] for other in range(count) if other != session]
            predictor = cross_validated(cohort, f"only-{Part(test).name}", [test], "session", count, groups)
            rounds.append(Round(Part(test, "session", (session,), count), [predictor]))
        return rounds

    def describe_further(self, wording: Wording) -> None:
        wording.settings["test"] = "each" if self.tests_each_session else "the last"


class Shares(Labelled):
    test_share: Share = 0.2
    """The share of each person's data in each class that is tested. It is taken from the end."""
    inner_folds: int = Field(4, ge=2, le=20)
    """Folds of the rest, which choose the epoch and hyperparameters for a refit."""
    split: Literal["blocked", "random"] = "blocked"
    """`random` shuffles overlapping windows, as the papers did. That leaks, and every result from it says so."""

    @property
    def leaks(self) -> bool:
        return self.split == "random"

    def depends_on_time(self, cohort: Cohort) -> bool:
        return not self.leaks and any(map(cohort.repeats_a_class, cohort.blocks))

    def cut(self, shares: list[Fraction]) -> tuple[Split, int, list[list[int]]]:
        """Return the kind of split, the number of equal folds, and the folds of each share and lastly of the test."""
        shares = [*shares, 1 - sum(shares, Fraction())]
        folds = math.lcm(*(share.denominator for share in shares))
        edges = [int(folds * sum(shares[:n])) for n in range(len(shares) + 1)]
        return "random" if self.leaks else "time", folds, [list(range(*edges[n : n + 2])) for n in range(len(shares))]

    @property
    def rest(self) -> Fraction:
        return 1 - Fraction(round(100 * self.test_share), 100)

    def cross_validate(self, cohort: Cohort, name: str, people: list[str], test: str) -> list[Round]:
        split, folds, (*groups, tested) = self.cut([self.rest / self.inner_folds] * self.inner_folds)
        predictor = cross_validated(cohort, name, people, split, folds, groups)
        return [Round(_part(cohort, test, split, tested, folds, apart=False), [predictor])]

    def describe_further(self, wording: Wording) -> None:
        wording.settings |= {"split": "a random" if self.leaks else "the last", "test_share": f"{self.test_share:.0%}"}
        if not self.leaks:
            wording.template += f"; training data lay at least {GAP:g} s from validation and test data"


class WithinParticipant(Shares):
    """Train and test on different stretches of one person's time."""

    phrase: ClassVar[str] = (
        "within each participant, {split} {test_share} of each class was tested; {inner_folds} folds of the rest "
        "served as validation, and a refit on all of them predicted"
    )
    paper: ClassVar[str] = "zhang2017"
    validation_share: Share | None = None
    """If given, this share validates one fit, whose best epoch predicts, in place of `inner_folds`."""

    def unfit(self, cohort: Cohort) -> str:
        too_much = self.test_share + (self.validation_share or 0) > 0.95
        return "leaves nothing to train on. Lower its shares." if too_much else ""

    def rounds(self, cohort: Cohort, test: str) -> list[Round]:
        if self.validation_share is None:
            return self.cross_validate(cohort, f"only-{Part(test).name}", [test], test)
        share = Fraction(round(100 * self.validation_share), 100)
        split, folds, groups = self.cut([self.rest - share, share])
        train, validate, tested = (
            _part(cohort, test, split, taken, folds, apart=n < 2) for n, taken in enumerate(groups)
        )
        return [
            Round(
                tested, [Predictor(Fit(f"only-{train.name}.on-{validate.folds_name}", (train,), (validate,)), validate)]
            )
        ]

    def describe_further(self, wording: Wording) -> None:
        if self.validation_share and wording.template == WithinParticipant.phrase:
            del wording.settings["inner_folds"]
            wording.settings["validation_share"] = f"{self.validation_share:.0%}"
            wording.template = (
                "within each participant, {split} {test_share} of each class was tested, another {validation_share} "
                "served as validation, and the model trained on the rest predicted"
            )
        super().describe_further(wording)


class Pooled(Shares):
    """One model on a share of everyone's data, tested on the rest of each person's (Zhang and Shen 2019)."""

    phrase: ClassVar[str] = (
        "{split} {test_share} of each participant's classes was tested; {inner_folds} folds of the rest, pooled over "
        "participants, served as validation, and a refit on all of them predicted"
    )
    paper: ClassVar[str] = "zhang2019"

    def rounds(self, cohort: Cohort, test: str) -> list[Round]:
        return self.cross_validate(cohort, "everyone", cohort.others(), test)
