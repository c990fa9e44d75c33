"""The options of the networks in matrix_nets.py."""

from typing import TYPE_CHECKING, ClassVar

from eeg_workload.models.settings import Factor, Network, Shape
from eeg_workload.phrases import Wording

if TYPE_CHECKING:
    from eeg_workload.features.settings import FeatureSet


class MatrixNet(Network):
    """Three CNNs, three LSTMs and three Conv-LSTMs on the mean of a window's matrices.

    They are those of Gupta et al. 2021, Tables 1 to 3. The Conv-LSTM's reshape to 256 x 1 cannot hold its
    8 x 8 x 64 values; here they become 256 steps of 16. The LSTMs use tanh where the paper has ReLU. The batch norm
    that its text mentions is in none of its tables.
    """

    network: ClassVar[str] = "eeg_workload.models.matrix_nets:MatrixNet"
    phrase: ClassVar[str] = "{name} of Gupta et al. (2021) at {width} times its width"
    paper: ClassVar[str] = "gupta2021"
    takes_kind: ClassVar[bool] = True
    width: Factor = 1.0
    """Factor on every number of filters and LSTM units."""

    def unfit(self, features: "FeatureSet") -> str:
        return "it reads a small matrix, not maps" if features.image() else ""

    def effort(self, shape: Shape) -> tuple[float, float]:
        return 2500 * shape.inputs * self.width, shape.inputs * (2e4 + 1e5 * self.width**2)

    def describe_further(self, wording: Wording) -> None:
        name = self.kind.removeprefix("matrix_").replace("_", " ").upper()
        wording.extras["name"] = name.replace("CONVLSTM", "Conv-LSTM")
