"""The convolutional baseline. For the paper, departures and options see cnn_settings.py."""

from torch import Tensor, nn

from eeg_workload.models.layers import activation, as_image
from eeg_workload.models.settings import Shape


class Cnn(nn.Module):
    def __init__(self, shape: Shape, *, widths: list[int], dense: int, dropout: float) -> None:
        super().__init__()
        layers: list[nn.Module] = [nn.Conv2d(shape.frame[0], widths[0], 3, padding=1)]
        for before, width in zip([widths[0], *widths], widths, strict=False):
            layers += [activation(before), nn.Conv2d(before, width, 3, padding=1)]
            layers += [activation(width), nn.Conv2d(width, width, 3, padding=1)]
            layers += [nn.MaxPool2d(2, ceil_mode=True), nn.Dropout(dropout)]
        self.convolutions = nn.Sequential(*layers, activation(widths[-1]))
        self.output = nn.Sequential(nn.Linear(widths[-1], dense), nn.ReLU(), nn.Linear(dense, shape.outputs))

    def forward(self, frames: Tensor, bad: Tensor) -> Tensor:
        return self.output(self.convolutions(as_image(frames)).mean(dim=(2, 3)))
