"""The options of the networks in raw_nets.py."""

import importlib.util
from typing import TYPE_CHECKING, Any, ClassVar

from pydantic import Field

from eeg_workload.models.settings import Network, Shape

if TYPE_CHECKING:
    from eeg_workload.features.settings import FeatureSet


class Braindecode(Network):
    """Any model of Braindecode, on `raw` features. Needs the extra `braindecode`."""

    network: ClassVar[str] = "eeg_workload.models.raw_nets:BraindecodeNet"
    phrase: ClassVar[str] = "Braindecode's {model}"
    model: str = Field("EEGNet", pattern=r"^[A-Z]\w*$")
    """The class in `braindecode.models`, such as `ShallowFBCSPNet`."""
    arguments: dict[str, Any] = {}
    """Further arguments of that class."""

    def unfit(self, features: "FeatureSet") -> str:
        if not importlib.util.find_spec("braindecode"):
            return "Braindecode is not installed (pip install '.[braindecode]')"
        return "" if features.is_signal else "it needs features of the kind `raw`"

    def effort(self, shape: Shape) -> tuple[float, float]:
        return 1e5, 1500 * shape.inputs * shape.length

    def describe_libraries(self) -> list[str]:
        return ["braindecode"]
