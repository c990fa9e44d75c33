"""The image networks. For the paper, departures and options see image_nets_settings.py."""

import math
import re
from pathlib import Path

import torch
from safetensors.torch import load_file
from torch import Tensor, nn

from eeg_workload.errors import UserError
from eeg_workload.models.backbones import BACKBONES
from eeg_workload.models.layers import good_mean
from eeg_workload.models.products import Linear
from eeg_workload.models.settings import Shape

POOLED_SIDE = {"alexnet": 6, "vgg16": 7, "vgg19": 7}


def pool_to(images: Tensor, side: int) -> Tensor:
    """Adaptive average pooling as two matrix products, as torch's own has no repeatable gradient on a GPU."""
    rows, columns = (nn.functional.adaptive_avg_pool1d(torch.eye(n), side).to(images) for n in images.shape[2:])
    return rows.T @ images @ columns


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
        self.side = POOLED_SIDE.get(kind, 1)
        self.classifier, size = nn.Sequential(), sum(filters for _, filters in built) * self.side**2
        hidden_layers = [scaled(4096)] * 2 if kind in POOLED_SIDE else []
        for units in hidden_layers:
            self.classifier.extend([Linear(size, units), nn.ReLU(), nn.Dropout(0.5)])
            size = units
        self.classifier.append(nn.Linear(size, shape.outputs))

    def prepare(self) -> None:
        """Load the pretrained weights, if there are any. This is called before training, and not for a stored model."""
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
        images = torch.cat([stream(triple) for stream, triple in zip(self.streams, triples, strict=True)], dim=1)
        return self.classifier(pool_to(images, self.side).flatten(1))
