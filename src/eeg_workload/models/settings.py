"""What every architecture has in common. A kind is one module, one class of settings and one registry line."""

import math
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, PositiveFloat, PositiveInt, ValidationError, model_validator

from eeg_workload.errors import suggest
from eeg_workload.features.settings import FeatureSet
from eeg_workload.settings import Distinct, Kind, Name, OneOrMore, Settings, explain, import_object

if TYPE_CHECKING:
    from torch import nn

MOST_CANDIDATES = 1000
OPTIMIZATION_DEFAULTS = {"learning_rate": 1e-3, "batch_size": 128, "optimizer": "adam", "schedule": "constant"}
OPTIMIZATION_DEFAULTS |= {"patience": 0, "resample": 1.0}
Names = Annotated[list[Name], OneOrMore, Distinct, Field(min_length=1)]


@dataclass(frozen=True)
class Shape:
    """A network maps frames (batch, length, *frame) and bad-frame flags (batch, length) to (batch, outputs)."""

    frame: tuple[int, ...]
    length: int
    classes: int
    seconds: float = 1.0
    """Of one frame."""

    @property
    def inputs(self) -> int:
        """The values of one frame, and its bad-frame flag."""
        return math.prod(self.frame) + 1

    @property
    def outputs(self) -> int:
        return 1 if self.classes == 2 else self.classes


class Optimization(Settings):
    """Set under `training`. An architecture overrides that, and a method overrides both."""

    epochs: PositiveInt | None = None
    """The most epochs that validation can choose. By default 240 for ensemble methods, otherwise 30."""
    learning_rate: PositiveFloat | None = None
    """By default 0.001."""
    batch_size: Annotated[int, Field(ge=2)] | None = None
    """Windows in one step. By default 128."""
    optimizer: Literal["adam", "sgd", "nesterov", "adagrad", "adadelta"] | None = None
    """By default `adam`. `sgd` and `nesterov` have a momentum of 0.9."""
    schedule: Literal["constant", "exponential", "plateau"] | None = None
    """`exponential` lowers the rate by 3% an epoch; `plateau` halves it when the training loss stalls for 5."""
    patience: Annotated[int, Field(ge=0)] | None = None
    """Stop after this many epochs without a better validation score. By default, and with 0, never."""
    resample: Annotated[float, Field(gt=0, le=1)] | None = None
    """Train on this random share of the windows, drawn anew for each architecture. By default 1."""

    def overrides(self) -> dict[str, Any]:
        return self.model_dump(mode="json", include=set(Optimization.model_fields), exclude_none=True)

    def options(self) -> dict[str, Any]:
        """All other settings."""
        return self.model_dump(mode="json", exclude=set(Optimization.model_fields))


def _registry() -> dict[str, str]:
    networks = {name: name.capitalize() for name in ("mpcrnn", "bdrlstm", "bdlstm", "lstm", "lstm2", "cnn", "ann")}
    networks |= {"lstm1": "Lstm1", "rnn": "Rnn", "frame_ann": "FrameAnn"}
    networks |= {f"cnn{n}": "BandCnn" for n in range(1, 6)}
    networks |= {f"matrix_{family}_{n}": "MatrixNet" for family in ("cnn", "lstm", "convlstm") for n in "abc"}
    images = "alexnet vgg16 vgg19 resnet50 resnet101 resnet152 densenet121 densenet169 densenet201"
    networks |= dict.fromkeys(images.split(), "ImageNet") | {"braindecode": "Braindecode"}
    estimators = {"svm_linear": "SvmLinear", "svm_rbf": "SvmRbf", "lda": "Lda", "naive_bayes": "NaiveBayes"}
    estimators |= {"stepwise": "Stepwise", "logistic": "Logistic", "chance": "Chance"}
    return {
        **{kind: f"eeg_workload.models.network_settings:{name}" for kind, name in networks.items()},
        **{kind: f"eeg_workload.models.estimator_settings:{name}" for kind, name in estimators.items()},
        "ensemble": f"{__name__}:Ensemble",
    }


class Architecture(Kind, Optimization):
    registry: ClassVar[dict[str, str]] = _registry()
    network: ClassVar[str] = ""
    """`module:Class` of the torch module. It is called with the shape, and the settings as keywords."""
    takes_kind: ClassVar[bool] = False
    """Whether one class serves several kinds, and so is told which."""
    has_epochs: ClassVar[bool] = True
    """False for a model that is fitted in one go, on the CPU."""
    paper: ClassVar[str] = ""

    features: Names | None = None
    """The feature sets that it runs on. By default all."""
    grid: dict[str, Annotated[list[Any], OneOrMore, Field(min_length=1)]] = {}
    """Values to choose from on the inner folds, such as `{C: [0.1, 1]}` or `{learning_rate: [1e-4, 1e-3]}`."""

    @model_validator(mode="after")
    def _valid_grid(self) -> Self:
        free = set(type(self).model_fields) - {"kind", "features", "grid", "epochs", "weights"}
        free -= set() if self.has_epochs else set(Optimization.model_fields)
        if unknown := sorted(set(self.grid) - free):
            raise ValueError(f"`grid` cannot vary '{unknown[0]}'. {suggest(unknown[0], sorted(free))}")
        if math.prod(map(len, self.grid.values())) > MOST_CANDIDATES:
            raise ValueError(f"`grid` has over {MOST_CANDIDATES} combinations. List fewer values.")
        base = self.model_dump(exclude={"grid"})
        try:  # the values arrive as text
            typed = {
                key: [type(self).model_validate(base | {key: value}).dump()[key] for value in values]
                for key, values in sorted(self.grid.items())
            }
        except ValidationError as error:
            raise ValueError(f"in `grid`, {explain(error.errors()[0])}") from None
        object.__setattr__(self, "grid", typed)
        return self

    def candidates(self) -> list[dict[str, Any]]:
        """The overrides of each combination in `grid`. A tie goes to the earlier one."""
        return [dict(zip(self.grid, values, strict=True)) for values in product(*self.grid.values())]

    def options(self) -> dict[str, Any]:
        return {key: value for key, value in super().options().items() if key != "features"}

    def build(self, shape: Shape) -> "nn.Module":
        left_out = {"grid"} if self.takes_kind else {"grid", "kind"}
        return import_object(self.network)(shape, **{k: v for k, v in self.options().items() if k not in left_out})

    def sources(self) -> list[str]:
        return [*super().sources(), *filter(None, [self.network.partition(":")[0]])]

    def files(self) -> list[Path]:
        """Files that its fits read."""
        return []

    def unfit(self, features: FeatureSet) -> str:
        """Why it cannot run on these features, or ''."""
        return ""

    def effort(self, shape: Shape) -> tuple[float, float]:
        """Roughly the parameters, and the multiplications for one window. Sizes jobs and nothing else."""
        return 200.0 * shape.inputs + 1e6, (200.0 * shape.inputs + 1e6) * shape.length


class Ensemble(Architecture):
    """Combines other architectures of the study, and trains nothing itself. Ranks come from validation data."""

    has_epochs: ClassVar[bool] = False
    members: Names
    """Names from `architectures`. One that lists its own `features` joins once for each of them."""
    combine: Literal["mean", "vote", "rank", "stacking"] = "mean"
    """Mean probability, majority vote, mean weighted by rank, or a logistic regression on validation predictions."""
    select: Literal["all", "best_of_each", "best_and_worst", "top"] = "all"
    """All members; the best, or the best and the worst, of each kind; or the best `top`."""
    top: PositiveInt = 10
    """How many `select: top` keeps."""

    @model_validator(mode="after")
    def _trains_nothing(self) -> Self:
        if self.grid or self.overrides():
            raise ValueError("an ensemble trains nothing itself. Move `grid` and training settings to its members.")
        object.__setattr__(self, "members", sorted(self.members))
        return self

    @property
    def needs_validation(self) -> bool:
        return self.select != "all" or self.combine in ("rank", "stacking")
