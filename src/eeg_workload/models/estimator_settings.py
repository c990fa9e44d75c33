"""The settings of the models that scikit-learn fits. Their jobs never ask for a GPU."""

from typing import ClassVar, Literal, Self

from pydantic import Field, PositiveFloat, PositiveInt, model_validator

from eeg_workload.models.settings import Architecture, Shape


class Estimator(Architecture):
    has_epochs: ClassVar[bool] = False
    paper: ClassVar[str] = "sklearn"
    summary: Literal["mean", "last", "flatten"] = "mean"
    """What it sees of a window: the mean of the good frames, the last frame, or all frames. Then standardised."""
    components: PositiveInt | None = None
    """Reduce that to this many principal components."""

    @model_validator(mode="after")
    def _has_no_epochs(self) -> Self:
        if unused := sorted(set(self.overrides()) - {"resample"}):
            raise ValueError(f"`{unused[0]}` is for networks. Remove it.")
        return self

    def effort(self, shape: Shape) -> tuple[float, float]:
        return shape.inputs, 60 * shape.inputs * (shape.length if self.summary == "flatten" else 1)


class Logistic(Estimator):
    """Logistic regression with balanced classes."""

    network: ClassVar[str] = "eeg_workload.models.estimators:Logistic"
    C: PositiveFloat = 0.003
    """Inverse strength of the L2 penalty."""


class Ridge(Estimator):
    """Ridge regression on the classes, coded as -1 and 1 and balanced. Its probabilities are uncalibrated."""

    network: ClassVar[str] = "eeg_workload.models.estimators:Ridge"
    penalty: float = Field(3.0, ge=0.001)
    """Times the squared weights, beside the mean squared error. So it needs no change with the number of windows."""


class SvmLinear(Estimator):
    """A linear support vector machine. Its probabilities are uncalibrated."""

    network: ClassVar[str] = "eeg_workload.models.estimators:SvmLinear"
    C: PositiveFloat = 1.0
    """Cost of a margin error."""


class SvmRbf(SvmLinear):
    """A support vector machine with a radial kernel, each class against the rest. Uncalibrated."""

    network: ClassVar[str] = "eeg_workload.models.estimators:SvmRbf"
    gamma: PositiveFloat | None = None
    """Of the kernel. By default one over the number of inputs."""

    def effort(self, shape: Shape) -> tuple[float, float]:
        return 5000 * shape.inputs, 5000 * shape.inputs


class Lda(Estimator):
    """Linear discriminant analysis with equal priors."""

    network: ClassVar[str] = "eeg_workload.models.estimators:Lda"
    shrinkage: bool = False
    """Shrink the covariance by Ledoit and Wolf's rule."""


class NaiveBayes(Estimator):
    """Gaussian naive Bayes with equal priors."""

    network: ClassVar[str] = "eeg_workload.models.estimators:NaiveBayes"


class Stepwise(Estimator):
    """Discriminant analysis on inputs that are chosen stepwise by Wilks' lambda."""

    network: ClassVar[str] = "eeg_workload.models.estimators:Stepwise"
    f_to_enter: float = Field(3.84, ge=3)
    """The partial F that an input needs to enter. It leaves again below 2.71."""
    most: PositiveInt = 60
    """The most inputs to choose."""


class Chance(Estimator):
    """Gives every class the same probability, and so always answers with the first."""

    network: ClassVar[str] = "eeg_workload.models.estimators:Chance"
