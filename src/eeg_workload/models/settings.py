"""What every architecture has in common. A new one needs its network, its settings and a line in the registry."""

import math
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, PlainValidator, PositiveFloat, ValidationError, model_validator

from eeg_workload.errors import UserError, suggest
from eeg_workload.phrases import KindInWords, Wording, in_words, joined
from eeg_workload.registry import ARCHITECTURES
from eeg_workload.settings import Distinct, Name, OneOrMore, Settings, explain, import_object

if TYPE_CHECKING:
    from torch import nn

    from eeg_workload.features.settings import FeatureSet

MOST_CANDIDATES = 1000
MOST_EPOCHS = 1_000_000
MOST_LAYERS = 100
MOST_WIDTH = 100_000
MOST_PARAMETERS = 5_000_000_000
"""That many parameters fill 80 GB, together with their gradients and Adam's two moments."""
OPTIMIZATION_DEFAULTS = {"learning_rate": 1e-3, "batch_size": 128, "optimizer": "adam", "schedule": "constant"}
OPTIMIZATION_DEFAULTS |= {"patience": 0, "resample": 1.0}
Names = Annotated[list[Name], OneOrMore, Distinct, Field(min_length=1)]
Share = Annotated[float, Field(ge=0, lt=1)]
Width = Annotated[int, Field(gt=0, le=MOST_WIDTH)]
Widths = Annotated[list[Width], OneOrMore, Field(min_length=1, max_length=MOST_LAYERS)]
Factor = Annotated[float, Field(gt=0, le=100)]


@dataclass(frozen=True)
class Shape:
    """A network maps frames (batch, length, *frame) and bad-frame flags (batch, length) to (batch, outputs)."""

    frame: tuple[int, ...]
    length: int
    classes: int
    seconds: float = 1.0
    """The duration of one frame."""
    graded: bool = False
    """True if the classes are levels of one load."""

    @property
    def inputs(self) -> int:
        """The number of values in one frame, plus one for its bad-frame flag."""
        return math.prod(self.frame) + 1

    @property
    def outputs(self) -> int:
        return 1 if self.classes == 2 else self.classes


class Optimization(Settings):
    """These keys are set under `training`. An architecture can override them, and a method overrides both."""

    epochs: Annotated[int, Field(gt=0, le=MOST_EPOCHS)] | None = None
    """The most epochs that validation can choose. By default 240 for ensemble methods, otherwise 30."""
    learning_rate: PositiveFloat | None = None
    """The optimizer's learning rate. By default 0.001."""
    batch_size: Annotated[int, Field(ge=2, le=10_000_000)] | None = None
    """Windows in one step. By default 128."""
    optimizer: Literal["adam", "sgd", "nesterov", "adagrad", "adadelta"] | None = None
    """By default `adam`. `sgd` and `nesterov` have a momentum of 0.9."""
    schedule: Literal["constant", "exponential", "plateau"] | None = None
    """`exponential` lowers the rate by 3% an epoch; `plateau` halves it when the training loss stalls for 5."""
    patience: Annotated[int, Field(ge=0, le=MOST_EPOCHS)] | None = None
    """Stop after this many epochs without a better validation score. By default, and with 0, never."""
    resample: Annotated[float, Field(gt=0, le=1)] | None = None
    """Train on this random share of the windows, drawn anew for each architecture. By default 1."""

    def overrides(self) -> dict[str, Any]:
        """The keys of `training` that are given here, as JSON."""
        return self.model_dump(mode="json", include=set(Optimization.model_fields), exclude_none=True)

    def options(self) -> dict[str, Any]:
        """The settings that are not keys of `training`, as JSON."""
        return self.model_dump(mode="json", exclude=set(Optimization.model_fields))


class Architecture(KindInWords, Optimization):
    registry: ClassVar[dict[str, str]] = ARCHITECTURES
    network: ClassVar[str] = ""
    """`module:Class` of the torch module. It is called with the shape, and the settings as keywords."""
    takes_kind: ClassVar[bool] = False
    """True if one torch module serves several kinds, and so also gets the keyword `kind`."""
    has_epochs: ClassVar[bool] = True
    """False for a model that is fitted in one go, on the CPU."""
    takes_unscaled_frames: ClassVar[bool] = False
    """True if uncalibrated features reach it without being standardised on the training data."""
    has_an_ordinal_form: ClassVar[bool] = False
    """True if it is fitted differently when the classes are graded. It then finds `shape.graded` set."""
    seconds_a_value: ClassVar[float] = 2e-9
    """For the cost estimate: the time that one pass waits for memory, for each value of a window."""

    features: Names | None = None
    """The feature sets that it runs on. By default all."""
    grid: dict[str, Annotated[list[Any], OneOrMore, Field(min_length=1)]] = {}
    """Values to choose from on the inner folds, such as `{C: [0.1, 1]}` or `{learning_rate: [1e-4, 1e-3]}`."""

    @model_validator(mode="after")
    def _valid_grid(self) -> Self:
        free = set(type(self).model_fields) - {"kind", "features", "grid", "epochs", "weights"}
        if not self.has_epochs:
            free -= set(Optimization.model_fields)
        if unknown := sorted(set(self.grid) - free):
            raise ValueError(f"`grid` cannot vary '{unknown[0]}'. {suggest(unknown[0], sorted(free))}")
        if math.prod(map(len, self.grid.values())) > MOST_CANDIDATES:
            raise ValueError(f"`grid` has over {MOST_CANDIDATES} combinations. List fewer values.")
        base = self.model_dump(exclude={"grid"})

        def validated(key: str, value: Any) -> Any:
            candidate = type(self).model_validate(base | {key: value})
            return (candidate.dump() | candidate.added_defaults())[key]

        try:  # The study file gives the values as text.
            typed = {key: [validated(key, value) for value in values] for key, values in sorted(self.grid.items())}
        except ValidationError as error:
            raise ValueError(f"in `grid`, {explain(error.errors()[0])}") from None
        object.__setattr__(self, "grid", typed)
        return self

    @classmethod
    def outside_code(cls, options: dict[str, Any]) -> str:
        """Name the code outside this package that loading a model with these stored options imports, or return ''.

        It neither imports that code nor validates the options, so it is safe to ask about an untrusted bundle.
        """
        kind = str(options["kind"])
        return import_object(cls.registry[kind]).named_code(options) if kind in cls.registry else kind

    @classmethod
    def named_code(cls, options: dict[str, Any]) -> str:
        """A built-in kind overrides this if one of its settings names code to import. `options` are not validated."""
        return ""

    def candidates(self) -> list[dict[str, Any]]:
        """The overrides of each combination in `grid`. A tie goes to the earlier one."""
        return [dict(zip(self.grid, values, strict=True)) for values in product(*self.grid.values())]

    def options(self) -> dict[str, Any]:
        return {key: value for key, value in super().options().items() if key != "features"}

    def build(self, shape: Shape) -> "nn.Module":
        every = self.options() | self.added_defaults()
        own = {key: value for key, value in every.items() if key not in Architecture.model_fields}
        return import_object(self.network)(shape, **own, **({"kind": self.kind} if self.takes_kind else {}))

    def sources(self) -> list[str]:
        return [*super().sources(), *filter(None, [self.network.partition(":")[0]])]

    def files(self) -> list[Path]:
        """The files that its fits read, such as pretrained weights."""
        return []

    def without_files(self) -> Self:
        """A copy that names no file of pretrained weights, for a model whose trained weights are stored."""
        return self

    def unfit(self, features: "FeatureSet") -> str:
        """Say why it cannot run on these features, or return '' if it can."""
        return ""

    def effort(self, shape: Shape) -> tuple[float, float]:
        """Estimate the number of parameters, and of multiplications for one window. This changes no result."""
        return 200.0 * shape.inputs + 1e6, (200.0 * shape.inputs + 1e6) * shape.length

    def copies_in_memory(self, length: int) -> float:
        """For the cost estimate: how many copies of its frames a fit on windows of `length` frames holds at once."""
        return 1.5 if self.has_epochs else 8

    def uses_batch_norm_layers(self) -> bool:
        """True if the methods text should say that the network's batch-norm statistics were measured anew."""
        return False

    def member_names(self) -> list[str]:
        """The architectures of the study that predict in its place. Only an ensemble has any."""
        return []

    def ensemble_settings(self) -> dict[str, Any] | None:
        """The settings by which an ensemble combines its members, or None for any other architecture."""
        return None

    @property
    def needs_validation(self) -> bool:
        """True if it chooses settings or ranks members, which only a method with validation data allows."""
        return bool(self.grid)

    @property
    def needs_validation_across_people(self) -> bool:
        """True if the validation data must come from other people than those whom each model was trained on."""
        return False

    def describe(self) -> str:
        text = super().describe()
        return f"{text}, with {joined(self.grid)} chosen by validation" if self.grid else text

    def describe_settings(self) -> dict[str, Any]:
        fixed = {key: value for key, value in self.options().items() if key not in Architecture.model_fields}
        return fixed | {key: joined(map(in_words, values), "or") for key, values in self.grid.items()}

    def describe_ordinal_form(self) -> str:
        """How it is fitted in a graded study, if it has an ordinal form. The words follow the model's name."""
        return "was fitted to the ordered levels"

    def describe_unchecked_gpu_fits(self) -> str:
        """The report's warning for fits that an early release trained on a GPU without a gradient check, or ''."""
        return ""


AnyArchitecture = Annotated[Architecture, PlainValidator(lambda value: Architecture.load(value))]
"""The type of a field that holds an architecture. It is loaded as the class that its `kind` names."""


class Network(Architecture):
    """A built-in network. Its `effort` is close enough to refuse a network that is too large before building it."""

    @model_validator(mode="after")
    def _possible_on_the_least_input(self) -> Self:
        if excess := self._excess(Shape((1, 1), length=1, classes=2)):
            raise ValueError(excess)
        return self

    def build(self, shape: Shape) -> "nn.Module":
        if excess := self._excess(shape):
            raise UserError(excess)
        return super().build(shape)

    def _excess(self, shape: Shape) -> str:
        parameters, _ = self.effort(shape)
        if parameters <= MOST_PARAMETERS:
            return ""
        return (
            f"`{self.kind}` would have about {parameters:,.0f} parameters, and the limit is {MOST_PARAMETERS:,}. "
            "Give it fewer or narrower layers."
        )


class Ensemble(Architecture):
    """Combines other architectures of the study, and trains nothing itself. Ranks come from validation data."""

    has_epochs: ClassVar[bool] = False
    phrase: ClassVar[str] = "{combine} of {select}{members}"
    members: Names
    """Names from `architectures`. One that lists its own `features` joins once for each of them."""
    combine: Literal["mean", "vote", "rank", "weighted", "stacking"] = "mean"
    """Mean probability, majority vote, mean weighted by rank, mean `weighted` by validation score so that a useless
    member drops out, or a logistic regression on validation predictions."""
    select: Literal["all", "best_of_each", "best_and_worst", "top"] = "all"
    """All members; the best, or the best and the worst, of each kind; or the best `top`."""
    top: int = Field(10, gt=0, le=100_000)
    """How many `select: top` keeps."""

    @model_validator(mode="after")
    def _trains_nothing(self) -> Self:
        if self.grid or self.overrides():
            raise ValueError("an ensemble trains nothing itself. Move `grid` and training settings to its members.")
        object.__setattr__(self, "members", sorted(self.members))
        return self

    def member_names(self) -> list[str]:
        return self.members

    def ensemble_settings(self) -> dict[str, Any]:
        return {"combine": self.combine, "select": self.select, "top": self.top}

    @property
    def needs_validation(self) -> bool:
        return self.select != "all" or self.combine in ("rank", "weighted", "stacking")

    @property
    def needs_validation_across_people(self) -> bool:
        return self.combine in ("weighted", "stacking")

    def describe_further(self, wording: Wording) -> None:
        wording.settings["combine"] = {
            "mean": "the mean probability",
            "vote": "the majority vote",
            "rank": "the mean probability, weighted by validation rank,",
            "weighted": "the weighted mean probability",
            "stacking": "a logistic regression, fitted on validation predictions, over the probabilities",
        }[self.combine]
        wording.settings["select"] = {
            "all": "",
            "best_of_each": "the best in validation of each kind among ",
            "best_and_worst": "the best and the worst in validation of each kind among ",
            "top": f"the {self.top} best in validation among ",
        }[self.select]
        del wording.settings["top"]
        if self.combine == "weighted":
            wording.template += (
                ", where a member's weight was how far its validation score lay above chance, or zero if that was "
                "under half of the best member's margin"
            )
