"""The options of the networks in band_cnn.py."""

from typing import ClassVar

from eeg_workload.models.settings import Network, Shape, Width
from eeg_workload.phrases import Wording


class BandCnn(Network):
    """Five small CNNs on the window as one image, with a row for each value and a column for each frame.

    They are CNN1 to CNN5 of Zhang, Li and Wang 2017, Table 4. The paper does not state its padding. None is used,
    which fits its 102 x 10 input. On a smaller image, a kernel shrinks to the size that is left.
    """

    network: ClassVar[str] = "eeg_workload.models.band_cnn:BandCnn"
    phrase: ClassVar[str] = "CNN{number} of Zhang et al. (2017), with a dense layer of {dense} units"
    paper: ClassVar[str] = "zhang2017"
    takes_kind: ClassVar[bool] = True
    dense: Width = 256
    """Units of the fully connected layer."""

    def effort(self, shape: Shape) -> tuple[float, float]:
        area = shape.inputs * shape.length
        return 4 * area * self.dense, area * (1500 * int(self.kind[-1]) + 4 * self.dense)

    def describe_further(self, wording: Wording) -> None:
        wording.extras["number"] = self.kind[-1]
