"""The multi-path convolutional recurrent network. For the paper, departures and options see mpcrnn_settings.py.

Images are (batch, filters, time, frequency); only frequency is ever pooled down.
"""

import math

import torch
from torch import Tensor, nn

from eeg_workload.models.layers import Dropout, activation, as_image
from eeg_workload.models.lstm import Bdrlstm
from eeg_workload.models.settings import Shape


def _path(inputs: int, width: int, kernels: list[int], stride: int = 1) -> nn.Module:
    """Convolutions with ReLU. The last one strides along frequency."""
    layers: list[nn.Module] = []
    for depth, kernel in enumerate(kernels, start=1):
        step = (1, stride if depth == len(kernels) else 1)
        layers += [nn.Conv2d(inputs if depth == 1 else width, width, kernel, step, kernel // 2), nn.ReLU(inplace=True)]
    return nn.Sequential(*layers)


def _halve_frequency() -> nn.Module:
    return nn.MaxPool2d((1, 2), ceil_mode=True)


def _local_mean() -> nn.Module:
    """AvgPool2d's own padding gives a wrong gradient for channels-last images on CUDA (pytorch/pytorch#188344)."""
    return nn.Sequential(nn.ZeroPad2d(1), nn.AvgPool2d(3, 1))


class MultiPath(nn.Module):
    def __init__(self, width: int, dropout: float, scale: float) -> None:
        super().__init__()
        self.entry = nn.Sequential(activation(width), Dropout(dropout))
        self.paths = nn.ModuleList(_path(width, width // 2, kernels) for kernels in ([1], [1, 3], [1, 3, 3]))
        self.paths.extend([nn.MaxPool2d(3, 1, 1), _local_mean()])
        self.merge = nn.Conv2d(3 * (width // 2) + 2 * width, width, 1)
        self.scale = scale

    def forward(self, x: Tensor) -> Tensor:
        entered = self.entry(x)
        return x.add(self.merge(torch.cat([path(entered) for path in self.paths], dim=1)), alpha=self.scale)


class Reduction(nn.Module):
    """A module that halves the number of frequencies and doubles the number of filters."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.entry = activation(width)
        half = width // 2
        self.paths = nn.ModuleList(
            [_halve_frequency(), _path(width, half, [3], stride=2), _path(width, width - half, [1, 3, 3], stride=2)]
        )

    def forward(self, x: Tensor) -> Tensor:
        entered = self.entry(x)
        return torch.cat([path(entered) for path in self.paths], dim=1)


class Mpcrnn(nn.Module):
    def __init__(
        self, shape: Shape, *, width: int, summary: int, units: int, layers: int, dropout: float, residual_scale: float
    ) -> None:
        super().__init__()
        stages = [nn.Conv2d(shape.frame[0], width, 3, padding=1), _halve_frequency(), nn.ReLU()]
        for filters in (width, 2 * width):
            stages += [MultiPath(filters, dropout, residual_scale) for _ in range(2)]
            stages.append(Reduction(filters))
        frequencies = math.ceil(math.prod(shape.frame[1:]) / 8)
        stages += [activation(4 * width), nn.Conv2d(4 * width, width, 1)]
        stages += [activation(width), nn.Conv2d(width, summary, (1, frequencies)), nn.ReLU(inplace=True)]
        self.convolutions = nn.Sequential(*stages)
        self.recurrent = Bdrlstm(
            Shape((summary,), shape.length, shape.classes),
            units=units,
            layers=layers,
            dropout=dropout,
            residual_scale=residual_scale,
        )

    def forward(self, frames: Tensor, bad: Tensor) -> Tensor:
        return self.recurrent(self.convolutions(as_image(frames)).squeeze(3).transpose(1, 2), bad)
