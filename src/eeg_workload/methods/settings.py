"""What every training method has in common. A kind is one class and one line in the registry."""

from typing import Any, ClassVar

from eeg_workload.methods.plan import Cohort, Member
from eeg_workload.models.settings import Optimization
from eeg_workload.settings import Kind


class Method(Kind, Optimization):
    registry: ClassVar[dict[str, str]] = {
        "group_cv": "eeg_workload.methods.group:GroupCv",
        "group_holdout": "eeg_workload.methods.group:GroupHoldout",
        "ensemble_participants": "eeg_workload.methods.ensemble:EnsembleParticipants",
        "ensemble_folds": "eeg_workload.methods.ensemble:EnsembleFolds",
    }
    default_epochs: ClassVar[int] = 30
    least_participants: ClassVar[int] = 2

    def members(self, cohort: Cohort, test: str) -> list[Member]:
        """The models whose mean probability is the prediction for the participant `test`."""
        raise NotImplementedError

    def plan_size(self, participants: int) -> int:
        """About how many entries the plan has, so that an absurd one is refused before it is built."""
        return 4 * participants**2

    def resolved(self, cohort: Cohort) -> dict[str, Any]:
        """The method's own settings, with the defaults that depend on the cohort filled in."""
        return self.options()
