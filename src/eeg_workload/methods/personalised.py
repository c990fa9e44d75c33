"""A labelled calibration run: the test person's first block joins the other people's data."""

from typing import Any, ClassVar, Literal

from pydantic import Field, PositiveFloat

from eeg_workload.errors import listed
from eeg_workload.methods.parts import Part, Selection
from eeg_workload.methods.plan import Cohort, Fit, Predictor, Round, without
from eeg_workload.methods.settings import Method
from eeg_workload.phrases import Wording


class Personalised(Method):
    """One model on all other people and the test person's first block, with its labels. The later blocks are tested."""

    uses_test_labels: ClassVar[bool] = True
    validates: ClassVar[bool] = False
    phrase: ClassVar[str] = (
        "one model was trained on all other people and the test participant's labelled first block, which had "
        "{weight} of the weight; their later blocks were tested"
    )

    weight: float = Field(0.3, ge=0.01, le=1)
    """The first block's share of the weight in training. With 1 it trains alone."""
    seconds: PositiveFloat | None = None
    """Train on only this much from the start of each span of the first block. By default all. To shorten the whole run,
    also set the features' `calibration_seconds`."""

    @property
    def keeps_apart(self) -> Literal["block"]:
        return "block"

    def depends_on_time(self, cohort: Cohort) -> bool:
        return True

    def personalising(self) -> dict[str, Any]:
        return {"weight": self.weight, "seconds": self.seconds}

    def unfit(self, cohort: Cohort) -> str:
        for person in cohort.blocks:
            if lacking := cohort.lacking(cohort.first_block(person)[0]):
                return f"the first block of '{person}' has no span of {listed(lacking)}. It needs every class."
        return ""

    def rounds(self, cohort: Cohort, test: str) -> list[Round]:
        first, later = cohort.first_block(test)
        amount = "first-block" if self.seconds is None else f"first-block-{self.seconds:.10g}s"
        run = Part(test, apart=True, only=Selection.of(amount, first, self.seconds))
        if self.weight == 1:
            fit = Fit(f"only-{run.name}.untuned", (run,))
        else:
            name, others = without(cohort, test)
            fit = Fit(f"{name}.with-{amount}-at-{self.weight:.10g}", (*others, run), last_weight=self.weight)
        return [Round(Part(test, only=Selection.of("later-blocks", later)), [Predictor(fit)])]

    def describe_further(self, wording: Wording) -> None:
        wording.settings["weight"] = f"{self.weight:.0%}"
        if self.weight == 1 and wording.template == Personalised.phrase:
            del wording.settings["weight"]
            wording.template = (
                "a model was trained on the participant's labelled first block alone, and tested on their later ones"
            )
        if self.seconds:
            wording.template += "; of the first block, training used only the first {seconds} s of each span"
