"""The options of the network in cnn.py."""

from typing import ClassVar

from eeg_workload.models.settings import Network, Shape, Share, Width, Widths


class Cnn(Network):
    """Convolutions over time and frequency, with electrodes as channels (Hefron et al. 2018, section 2.3).

    A reconstruction: the text gives the kinds of layer and 1.8 M parameters, but no depths or widths.
    Pooling rounds up, so that a window of any length passes through.
    """

    network: ClassVar[str] = "eeg_workload.models.cnn:Cnn"
    phrase: ClassVar[str] = (
        "a CNN over time and frequency with stages of {widths} filters and a dense layer of {dense} units"
    )
    paper: ClassVar[str] = "hefron2018"
    widths: Widths = [96, 160, 288]
    """Filters of each stage: two convolutions, then pooling."""
    dense: Width = 128
    """Units of the layer after global pooling."""
    dropout: Share = 0.2
    """Dropout after each stage."""

    def effort(self, shape: Shape) -> tuple[float, float]:
        weights = [18 * width**2 for width in self.widths]
        weights[0] += 9 * shape.frame[0] * self.widths[0]
        return sum(weights), shape.length * shape.frame[-1] * sum(w / 4**i for i, w in enumerate(weights))

    def uses_batch_norm_layers(self) -> bool:
        return True
