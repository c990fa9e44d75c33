"""The settings of each architecture. They live apart from the networks so that planning needs no torch."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from eeg_workload.settings import Kind, OneOrMore, Settings, import_object

if TYPE_CHECKING:
    from torch import nn

Share = Annotated[float, Field(ge=0, lt=1)]
Widths = Annotated[list[PositiveInt], OneOrMore, Field(min_length=1)]


@dataclass(frozen=True)
class Shape:
    """A network maps frames (batch, length, *frame) and bad-frame flags (batch, length) to (batch, outputs)."""

    frame: tuple[int, ...]
    length: int
    classes: int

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
    """The most epochs that validation can choose. By default 30 for group methods and 240 for ensembles."""
    learning_rate: PositiveFloat | None = None
    """Adam's step size. By default 0.001."""
    batch_size: Annotated[int, Field(ge=2)] | None = None
    """Windows in one step. By default 128."""

    def overrides(self) -> dict[str, Any]:
        return self.model_dump(mode="json", include=set(Optimization.model_fields), exclude_none=True)

    def options(self) -> dict[str, Any]:
        """All other settings."""
        return self.model_dump(mode="json", exclude=set(Optimization.model_fields))


OPTIMIZATION_DEFAULTS = {"learning_rate": 1e-3, "batch_size": 128}


class Architecture(Kind, Optimization):
    registry: ClassVar[dict[str, str]] = {
        "mpcrnn": f"{__name__}:Mpcrnn",
        "bdrlstm": f"{__name__}:Bdrlstm",
        "bdlstm": f"{__name__}:Bdlstm",
        "lstm": f"{__name__}:Lstm",
        "lstm2": f"{__name__}:Lstm2",
        "cnn": f"{__name__}:Cnn",
        "ann": f"{__name__}:Ann",
    }
    network: ClassVar[str] = ""
    """`module:Class` of the torch module. It is called with the shape, and the settings as keywords."""

    def build(self, shape: Shape) -> "nn.Module":
        options = self.options()
        del options["kind"]
        return import_object(self.network)(shape, **options)

    def sources(self) -> list[str]:
        return [*super().sources(), *filter(None, [self.network.partition(":")[0]])]

    def effort(self, shape: Shape) -> tuple[float, float]:
        """Roughly the parameters, and the multiplications for one window. Sizes jobs and nothing else."""
        return 200.0 * shape.inputs + 1e6, (200.0 * shape.inputs + 1e6) * shape.length


class Ann(Architecture):
    """One hidden layer on the flattened window."""

    network: ClassVar[str] = "eeg_workload.models.ann:Ann"
    hidden: PositiveInt = 64
    """Hidden units."""
    l1: NonNegativeFloat = 1.25e-6
    """L1 penalty on the hidden layer's weights."""

    def effort(self, shape: Shape) -> tuple[float, float]:
        weights = shape.length * shape.inputs * self.hidden
        return weights, weights


class Lstm(Architecture):
    """Five LSTM layers."""

    network: ClassVar[str] = "eeg_workload.models.lstm:Lstm"
    directions: ClassVar[int] = 1
    units: Widths = [110] * 5
    """Units of each layer, in each direction."""
    dropout: Share = 0.2
    """Dropout on each layer's input, with one mask for a whole sequence."""

    def effort(self, shape: Shape) -> tuple[float, float]:
        inputs = [shape.inputs, *(self.directions * n for n in self.units)]
        weights = sum(4 * self.directions * n * (m + n) for m, n in zip(inputs, self.units, strict=False))
        return weights, weights * shape.length


class Lstm2(Lstm):
    """Two LSTM layers."""

    units: Widths = [50, 10]
    """Units of each layer."""


class Bdlstm(Lstm):
    """Five bidirectional LSTM layers."""

    network: ClassVar[str] = "eeg_workload.models.lstm:Bdlstm"
    directions: ClassVar[int] = 2


class Bdrlstm(Architecture):
    """Bidirectional LSTM layers, with a residual connection around each but the first and last."""

    network: ClassVar[str] = "eeg_workload.models.lstm:Bdrlstm"
    units: PositiveInt = 110
    """Units of every LSTM layer, in each direction."""
    layers: int = Field(5, ge=3)
    """LSTM layers."""
    dropout: Share = 0.2
    """Dropout rate."""
    residual_scale: PositiveFloat = 0.3
    """Factor on each residual branch."""

    def effort(self, shape: Shape) -> tuple[float, float]:
        return Bdlstm(kind="bdlstm", units=[self.units] * self.layers).effort(shape)


class Cnn(Architecture):
    """Convolutions over time and frequency, with electrodes as channels. A reconstruction."""

    network: ClassVar[str] = "eeg_workload.models.cnn:Cnn"
    widths: Widths = [96, 160, 288]
    """Filters of each stage: two convolutions, then pooling."""
    dense: PositiveInt = 128
    """Units of the layer after global pooling."""
    dropout: Share = 0.2
    """Dropout after each stage."""

    def effort(self, shape: Shape) -> tuple[float, float]:
        weights = [18 * width**2 for width in self.widths]
        weights[0] += 9 * shape.frame[0] * self.widths[0]
        return sum(weights), shape.length * shape.frame[-1] * sum(w / 4**i for i, w in enumerate(weights))


class Mpcrnn(Bdrlstm):
    """Multi-path residual convolutions that feed `bdrlstm`. A reconstruction."""

    network: ClassVar[str] = "eeg_workload.models.mpcrnn:Mpcrnn"
    width: int = Field(160, ge=2)
    """Filters of the first modules. Each reduction doubles them."""
    summary: PositiveInt = 256
    """Values for each frame that the convolutions hand to the LSTM layers."""

    def effort(self, shape: Shape) -> tuple[float, float]:
        weights, products = super().effort(Shape((self.summary,), shape.length, shape.classes))
        a_bin = 50 * self.width**2 + 9 * shape.frame[0] * self.width
        return weights + 185 * self.width**2, products + shape.length * shape.frame[-1] * a_bin
