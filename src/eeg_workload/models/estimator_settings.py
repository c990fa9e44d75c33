"""The settings of the models that scikit-learn fits. Their jobs never ask for a GPU."""

from typing import ClassVar, Literal, Self

from pydantic import Field, PositiveFloat, PositiveInt, model_validator

from eeg_workload.models.settings import Architecture, Shape
from eeg_workload.phrases import Wording

CUTS = (
    "and cut it between each two levels, halfway from the midpoint of their training means to the training quantile "
    "that gives every level an equal share (for three levels or more, on scores cross-validated in three folds)"
)


class Estimator(Architecture):
    has_epochs: ClassVar[bool] = False
    summary: Literal["mean", "last", "flatten"] = "mean"
    """Its input, which is then standardised: the mean of a window's good frames, the last frame, or all frames."""
    components: PositiveInt | None = None
    """Reduce the input to this many principal components."""

    @model_validator(mode="after")
    def _has_no_epochs(self) -> Self:
        if unused := sorted(set(self.overrides()) - {"resample"}):
            raise ValueError(f"`{unused[0]}` is for networks. Remove it.")
        return self

    def effort(self, shape: Shape) -> tuple[float, float]:
        return shape.inputs, 60 * shape.inputs * (shape.length if self.summary == "flatten" else 1)

    def copies_in_memory(self, length: int) -> float:
        return super().copies_in_memory(length) * (length if self.summary == "flatten" else 1)

    def describe_further(self, wording: Wording) -> None:
        if "summary" not in self.grid:
            wording.template += " on {summary}"
            wording.settings["summary"] = {
                "mean": "the mean of a window's good frames",
                "last": "a window's last frame",
                "flatten": "a whole window",
            }[self.summary]
        if self.components and "components" not in self.grid:
            wording.template += ", reduced to {components} principal components"


class Logistic(Estimator):
    """Logistic regression with balanced classes. With `graded` it is a proportional-odds model."""

    has_an_ordinal_form: ClassVar[bool] = True
    network: ClassVar[str] = "eeg_workload.models.estimators:Logistic"
    phrase: ClassVar[str] = "logistic regression with an L2 penalty (C = {C})"
    C: PositiveFloat = 0.003
    """Inverse strength of the L2 penalty."""

    def describe_ordinal_form(self) -> str:
        return f"fitted one direction by proportional odds, {CUTS}"


class Ridge(Estimator):
    """Ridge regression on the balanced classes or, with `graded`, on the level. Its probabilities are uncalibrated."""

    has_an_ordinal_form: ClassVar[bool] = True
    network: ClassVar[str] = "eeg_workload.models.estimators:Ridge"
    phrase: ClassVar[str] = "ridge regression on the classes with a penalty of {penalty}"
    penalty: float = Field(3.0, ge=0.001)
    """The factor on the squared weights. As the error is a mean, one value suits any number of windows."""

    def describe_ordinal_form(self) -> str:
        return f"fitted one direction by regression on the level's number, {CUTS}"


class SvmLinear(Estimator):
    """A linear support vector machine. Its probabilities are uncalibrated."""

    network: ClassVar[str] = "eeg_workload.models.estimators:SvmLinear"
    phrase: ClassVar[str] = "a linear support vector machine (C = {C})"
    C: PositiveFloat = 1.0
    """Cost of a margin error."""


class SvmRbf(SvmLinear):
    """A support vector machine with a radial kernel, one class against the rest. Its probabilities are uncalibrated."""

    network: ClassVar[str] = "eeg_workload.models.estimators:SvmRbf"
    phrase: ClassVar[str] = "a support vector machine with a radial kernel (C = {C})"
    gamma: PositiveFloat | None = None
    """The coefficient of the radial kernel. By default one over the number of inputs."""

    def effort(self, shape: Shape) -> tuple[float, float]:
        return 5000 * shape.inputs, 5000 * shape.inputs


class Lda(Estimator):
    """Linear discriminant analysis with equal priors."""

    network: ClassVar[str] = "eeg_workload.models.estimators:Lda"
    phrase: ClassVar[str] = "linear discriminant analysis"
    shrinkage: bool = False
    """Shrink the covariance by Ledoit and Wolf's rule."""


class NaiveBayes(Estimator):
    """Gaussian naive Bayes with equal priors."""

    network: ClassVar[str] = "eeg_workload.models.estimators:NaiveBayes"
    phrase: ClassVar[str] = "Gaussian naive Bayes"


class Stepwise(Estimator):
    """Discriminant analysis on inputs that are chosen stepwise by Wilks' lambda."""

    network: ClassVar[str] = "eeg_workload.models.estimators:Stepwise"
    phrase: ClassVar[str] = "stepwise discriminant analysis of at most {most} inputs (F to enter {f_to_enter})"
    f_to_enter: float = Field(3.84, ge=3)
    """The partial F that an input needs to enter. It leaves again below 2.71."""
    most: PositiveInt = 60
    """The most inputs to choose."""


class Chance(Estimator):
    """Gives every class the same probability, and so always answers with the first."""

    network: ClassVar[str] = "eeg_workload.models.estimators:Chance"
    phrase: ClassVar[str] = "a constant answer"
