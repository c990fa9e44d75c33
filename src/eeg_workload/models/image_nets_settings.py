"""The options of the networks in image_nets.py."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar, Self

from pydantic import field_validator

from eeg_workload.models.settings import Factor, Network, Shape
from eeg_workload.phrases import Wording

if TYPE_CHECKING:
    from eeg_workload.features.settings import FeatureSet

BILLION_PRODUCTS = {
    "alexnet": 0.7,
    "vgg16": 15.5,
    "vgg19": 19.6,
    "resnet50": 4.1,
    "resnet101": 7.8,
    "resnet152": 11.5,
    "densenet121": 2.9,
    "densenet169": 3.4,
    "densenet201": 4.3,
}
"""The billions of multiplications that one stream needs for an image of 224 x 224."""


class ImageNet(Network):
    """A standard image network on the mean of a window's maps, with one stream for every three maps.

    As in Zhang and Shen 2019, plain and enhanced maps pass through separate streams. They start from random weights
    unless given a file. The ResNets are the original ones; the paper's text once calls them V2.
    """

    network: ClassVar[str] = "eeg_workload.models.image_nets:TwoStream"
    phrase: ClassVar[str] = (
        "{kind} at {width} times its width, with one stream for every three maps, from {weights} weights"
    )
    paper: ClassVar[str] = "zhang2019"
    takes_kind: ClassVar[bool] = True
    width: Factor = 1.0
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

    def without_files(self) -> Self:
        return self.model_copy(update={"weights": None})

    def unfit(self, features: "FeatureSet") -> str:
        maps, least = features.image(), 63 if self.kind == "alexnet" else 32
        return "" if maps and maps.size >= least else f"it needs maps of at least {least} pixels, as from spectral_maps"

    def effort(self, shape: Shape) -> tuple[float, float]:
        streams = math.ceil(shape.frame[0] / 3) * self.width**2
        products = 1e9 * BILLION_PRODUCTS[self.kind] * (shape.frame[-1] / 224) ** 2
        return streams * (1.4e8 if "vgg" in self.kind else 6e7), streams * products

    def uses_batch_norm_layers(self) -> bool:
        return self.kind != "alexnet"

    def describe_further(self, wording: Wording) -> None:
        wording.settings["weights"] = "pretrained" if self.weights else "random"
