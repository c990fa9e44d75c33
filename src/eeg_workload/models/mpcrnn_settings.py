"""The options of the network in mpcrnn.py."""

from typing import ClassVar

from pydantic import Field

from eeg_workload.models.lstm_settings import Bdrlstm
from eeg_workload.models.settings import MOST_WIDTH, Shape, Width


class Mpcrnn(Bdrlstm):
    """Multi-path residual convolutions that feed `bdrlstm` (Hefron et al. 2018, section 2.3).

    A reconstruction: the order of modules, their five paths and the 6.2 M parameters are the paper's.
    The widths, the kernel of each path and the three paths of a reduction are chosen to meet that count.
    """

    network: ClassVar[str] = "eeg_workload.models.mpcrnn:Mpcrnn"
    phrase: ClassVar[str] = (
        "multi-path residual convolutions of width {width}, which pass {summary} values a frame to " + Bdrlstm.phrase
    )
    seconds_a_value: ClassVar[float] = 8e-8
    width: int = Field(160, ge=2, le=MOST_WIDTH)
    """Filters of the first modules. Each reduction doubles them."""
    summary: Width = 256
    """Values for each frame that the convolutions hand to the LSTM layers."""

    def effort(self, shape: Shape) -> tuple[float, float]:
        weights, products = super().effort(Shape((self.summary,), shape.length, shape.classes))
        a_bin = 50 * self.width**2 + 9 * shape.frame[0] * self.width
        return weights + 185 * self.width**2, products + shape.length * shape.frame[-1] * a_bin

    def uses_batch_norm_layers(self) -> bool:
        return True

    def describe_unchecked_gpu_fits(self) -> str:
        return (
            "was trained on a GPU by a release that met a wrong pooling gradient in torch. "
            "Train it again before quoting its scores."
        )
