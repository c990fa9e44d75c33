"""The options of the networks in lstm.py."""

from typing import ClassVar

from pydantic import Field, PositiveFloat

from eeg_workload.models.settings import MOST_LAYERS, Network, Shape, Share, Width, Widths
from eeg_workload.phrases import Wording, joined


def _stack_effort(shape: Shape, units: list[int], directions: int) -> tuple[float, float]:
    inputs = [shape.inputs, *(directions * n for n in units[:-1])]
    weights = sum(4 * directions * n * (m + n) for m, n in zip(inputs, units, strict=True))
    return weights, weights * shape.length


class Lstm(Network):
    """Five LSTM layers (Hefron et al. 2018, section 2.3).

    All the LSTM stacks follow Keras, which the paper used: one bias a gate, its initial weights, and one dropout
    mask for a whole sequence. The four gates share that mask here, where Keras can draw one for each.
    """

    network: ClassVar[str] = "eeg_workload.models.lstm:Lstm"
    phrase: ClassVar[str] = "{depth} LSTM {layers} of {units} units"
    paper: ClassVar[str] = "hefron2018"
    seconds_a_value: ClassVar[float] = 5e-10
    directions: ClassVar[int] = 1
    units: Widths = [110] * 5
    """Units of each layer, in each direction."""
    dropout: Share = 0.2
    """Dropout on each layer's input, with one mask for a whole sequence."""
    output_dropout: Share = 0.0
    """Dropout between the last layer and the output."""

    def effort(self, shape: Shape) -> tuple[float, float]:
        return _stack_effort(shape, self.units, self.directions)

    def describe_further(self, wording: Wording) -> None:
        depths = sorted({len(units) for units in self.grid.get("units", [self.units])})
        wording.extras |= {"depth": joined(depths, "or"), "layers": "layer" if depths == [1] else "layers"}


class Lstm1(Lstm):
    """One LSTM layer (Hefron et al. 2017)."""

    paper: ClassVar[str] = "hefron2017"
    units: Widths = [50]
    """Units of each layer."""


class Lstm2(Lstm):
    """Two LSTM layers (Hefron et al. 2017 and 2018)."""

    units: Widths = [50, 10]
    """Units of each layer."""


class Bdlstm(Lstm):
    """Five bidirectional LSTM layers (Hefron et al. 2018)."""

    network: ClassVar[str] = "eeg_workload.models.lstm:Bdlstm"
    phrase: ClassVar[str] = "{depth} bidirectional LSTM {layers} of {units} units"
    directions: ClassVar[int] = 2


class Bdrlstm(Network):
    """Bidirectional LSTM layers, with a residual connection around each but the first and last (Hefron et al. 2018)."""

    network: ClassVar[str] = "eeg_workload.models.lstm:Bdrlstm"
    phrase: ClassVar[str] = "{layers} bidirectional LSTM layers of {units} units with residual connections"
    paper: ClassVar[str] = "hefron2018"
    units: Width = 110
    """Units of every LSTM layer, in each direction."""
    layers: int = Field(5, ge=3, le=MOST_LAYERS)
    """LSTM layers."""
    dropout: Share = 0.2
    """Dropout rate."""
    residual_scale: PositiveFloat = 0.3
    """Factor on each residual branch."""

    def effort(self, shape: Shape) -> tuple[float, float]:
        return _stack_effort(shape, [self.units] * self.layers, directions=2)
