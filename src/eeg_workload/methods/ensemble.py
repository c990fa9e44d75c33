"""Methods that average single-person models (Hefron et al. 2018, sections 2.4.3 and 2.4.4)."""

from typing import ClassVar, Literal

from pydantic import Field

from eeg_workload.methods.plan import Check, Cohort, Fit, Member, Part, Split
from eeg_workload.methods.settings import Method


class Ensemble(Method):
    default_epochs: ClassVar[int] = 240
    time_folds: int = Field(4, ge=2, le=100)
    """Contiguous folds for a person with one block, or a block that lacks a class. Otherwise blocks are folds."""

    weighting: Literal["equal", "similarity"] = "equal"
    """`similarity` weighs each member by how like the test person's its features are. That uses them, unlabelled."""

    @property
    def by_similarity(self) -> bool:
        return self.weighting == "similarity"

    def fold_fits(self, cohort: Cohort, person: str) -> list[Fit]:
        split: Split = "block" if cohort.blocks[person] > 1 else "time"
        count, fits = cohort.blocks[person] if split == "block" else self.time_folds, []
        for fold in range(count):
            rest = Part(person, split, tuple(n for n in range(count) if n != fold), count, apart=True)
            fits.append(Fit(f"only-{rest.name}", (rest,), validate=(Part(person, split, (fold,), count),)))
        return fits


class EnsembleParticipants(Ensemble):
    """One model for each other person, refitted on all their data for the epochs that their folds chose."""

    def members(self, cohort: Cohort, test: str) -> list[Member]:
        members = []
        for whole in map(Part, cohort.others(test)):
            checks = tuple(Check(fit, fit.validate) for fit in self.fold_fits(cohort, whole.participant))
            members.append(Member(Fit(f"only-{whole.name}.refit-{len(checks)}folds", (whole,), tuned_by=checks)))
        return members


class EnsembleFolds(Ensemble):
    """Every other person's fold models, each at its own best epoch."""

    def members(self, cohort: Cohort, test: str) -> list[Member]:
        fits = [fit for person in cohort.others(test) for fit in self.fold_fits(cohort, person)]
        return [Member(fit, best_on=fit.validate[0]) for fit in fits]
