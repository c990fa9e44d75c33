"""The settings of each network. They live apart from the networks so that planning needs no torch."""

import importlib.util
import math
from pathlib import Path
from typing import Annotated, Any, ClassVar

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt, field_validator

from eeg_workload.features.settings import FeatureSet
from eeg_workload.models.settings import Architecture, Shape
from eeg_workload.settings import OneOrMore

Share = Annotated[float, Field(ge=0, lt=1)]
Widths = Annotated[list[PositiveInt], OneOrMore, Field(min_length=1)]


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
    output_dropout: Share = 0.0
    """Dropout between the last layer and the output."""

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


class FrameAnn(Ann):
    """One hidden layer on the window's last frame."""

    network: ClassVar[str] = "eeg_workload.models.ann:FrameAnn"
    l1: NonNegativeFloat = 0.0
    """L1 penalty on the hidden layer's weights."""

    def effort(self, shape: Shape) -> tuple[float, float]:
        return super().effort(Shape(shape.frame, 1, shape.classes))


class Lstm1(Lstm):
    """One LSTM layer."""

    units: Widths = [50]
    """Units of each layer."""


class Rnn(Lstm2):
    """Two simple recurrent layers."""

    network: ClassVar[str] = "eeg_workload.models.rnn:Rnn"


class BandCnn(Architecture):
    """Five small CNNs on the window as one image, with a row for each value and a column for each frame."""

    network: ClassVar[str] = "eeg_workload.models.band_cnn:BandCnn"
    takes_kind: ClassVar[bool] = True
    dense: PositiveInt = 256
    """Units of the fully connected layer."""

    def effort(self, shape: Shape) -> tuple[float, float]:
        area = shape.inputs * shape.length
        return 4 * area * self.dense, area * (1500 * int(self.kind[-1]) + 4 * self.dense)


class MatrixNet(Architecture):
    """Three CNNs, three LSTMs and three Conv-LSTMs on the mean of a window's matrices."""

    network: ClassVar[str] = "eeg_workload.models.matrix_nets:MatrixNet"
    takes_kind: ClassVar[bool] = True
    width: PositiveFloat = 1.0
    """Factor on every number of filters and LSTM units."""

    def unfit(self, features: FeatureSet) -> str:
        return "it reads a small matrix, not maps" * bool(features.image())

    def effort(self, shape: Shape) -> tuple[float, float]:
        return 2500 * shape.inputs * self.width, shape.inputs * (2e4 + 1e5 * self.width**2)


class ImageNet(Architecture):
    """A standard image network on the mean of a window's maps, with one stream for every three maps."""

    network: ClassVar[str] = "eeg_workload.models.image_nets:TwoStream"
    takes_kind: ClassVar[bool] = True
    width: PositiveFloat = 1.0
    """Factor on every number of filters and hidden units."""
    weights: Path | None = None
    """A torchvision state dict (.pth or .safetensors) for each stream to start from."""

    @field_validator("weights")
    @classmethod
    def _exists(cls, weights: Path | None) -> Path | None:
        if weights and not weights.is_file():
            raise ValueError(f"{weights} does not exist. Correct the path, or remove `weights`.")
        return weights

    def files(self) -> list[Path]:
        return [self.weights] if self.weights else []

    def unfit(self, features: FeatureSet) -> str:
        maps, least = features.image(), 63 if self.kind == "alexnet" else 32
        return "" if maps and maps.size >= least else f"it needs maps of at least {least} pixels, as from spectral_maps"

    def effort(self, shape: Shape) -> tuple[float, float]:
        streams = math.ceil(shape.frame[0] / 3) * self.width**2
        return streams * (1.4e8 if "vgg" in self.kind else 6e7), streams * 3e5 * shape.frame[-1] ** 2


class Braindecode(Architecture):
    """Any model of Braindecode, on `raw` features. Needs the extra `braindecode`."""

    network: ClassVar[str] = "eeg_workload.models.raw_nets:BraindecodeNet"
    paper: ClassVar[str] = "braindecode"
    model: str = Field("EEGNet", pattern=r"^[A-Z]\w*$")
    """The class in `braindecode.models`, such as `ShallowFBCSPNet`."""
    arguments: dict[str, Any] = {}
    """Further arguments of that class."""

    def unfit(self, features: FeatureSet) -> str:
        if not importlib.util.find_spec("braindecode"):
            return "Braindecode is not installed (pip install '.[braindecode]')"
        return "it needs features of the kind `raw`" * (features.kind != "raw")

    def effort(self, shape: Shape) -> tuple[float, float]:
        return 1e5, 1500 * shape.inputs * shape.length
