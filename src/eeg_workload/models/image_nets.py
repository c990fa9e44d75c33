"""The image networks of Zhang and Shen 2019: plain and enhanced maps pass through separate streams.

They start from random weights unless given a file. The ResNets are the original ones; the paper's text
once calls them V2.
"""

import math
import re
from pathlib import Path

import torch
from safetensors.torch import load_file
from torch import Tensor, nn

from eeg_workload.errors import UserError
from eeg_workload.models.backbones import BACKBONES
from eeg_workload.models.layers import good_mean
from eeg_workload.models.settings import Shape

POOLED_SIDE = {"alexnet": 6, "vgg16": 7, "vgg19": 7}


class TwoStream(nn.Module):
    def __init__(self, shape: Shape, *, kind: str, width: float, weights: str | None) -> None:
        super().__init__()

        def scaled(count: int) -> int:
            return max(2, round(count * width))

        built = [BACKBONES[kind](scaled) for _ in range(math.ceil(shape.frame[0] / 3))]
        self.streams, self.weights = nn.ModuleList(stream for stream, _ in built), weights
        for layer in self.streams.modules():
            if isinstance(layer, nn.Conv2d):
                nn.init.kaiming_normal_(layer.weight)
        self.pool = nn.AdaptiveAvgPool2d(side := POOLED_SIDE.get(kind, 1))
        self.classifier, size = nn.Sequential(), len(built) * built[0][1] * side**2
        for _ in range(2 * (kind in POOLED_SIDE)):
            self.classifier.extend([nn.Linear(size, size := scaled(4096)), nn.ReLU(), nn.Dropout(0.5)])
        self.classifier.append(nn.Linear(size, shape.outputs))

    def prepare(self) -> None:
        """Called before training, and not for a stored model."""
        if not self.weights:
            return
        try:
            safe = Path(self.weights).suffix == ".safetensors"
            state = load_file(self.weights) if safe else torch.load(self.weights, "cpu", weights_only=True)
            # torchvision's older DenseNet files spell norm1 as norm.1.
            state = {re.sub(r"(denselayer\d+\.(norm|conv))\.", r"\1", name): value for name, value in state.items()}
            for stream in self.streams:
                stream.load_state_dict({k: v for k, v in state.items() if not k.startswith(("classifier.", "fc."))})
        except Exception as error:  # torch and safetensors raise all sorts
            raise UserError(
                f"{self.weights} does not fit ({str(error)[:200]}). Give torchvision's weights, at `width` 1."
            ) from None

    def forward(self, frames: Tensor, bad: Tensor) -> Tensor:
        maps = good_mean(frames, bad)
        triples = nn.functional.pad(maps, (0, 0, 0, 0, 0, -maps.shape[1] % 3)).split(3, dim=1)
        found = [self.pool(stream(triple)).flatten(1) for stream, triple in zip(self.streams, triples, strict=True)]
        return self.classifier(torch.cat(found, dim=1))
