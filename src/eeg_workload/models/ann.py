"""The feed-forward networks. For the paper, departures and options see ann_settings.py."""

from torch import Tensor, nn

from eeg_workload.models.layers import with_flag
from eeg_workload.models.products import Linear
from eeg_workload.models.settings import Shape


class Ann(nn.Module):
    def __init__(self, shape: Shape, *, hidden: int, l1: float) -> None:
        super().__init__()
        self.hidden = Linear(shape.length * shape.inputs, hidden)
        self.output = nn.Linear(hidden, shape.outputs)
        self.l1 = l1

    def forward(self, frames: Tensor, bad: Tensor) -> Tensor:
        return self.output(self.hidden(with_flag(frames, bad).flatten(1)).relu())

    def penalty(self) -> Tensor:
        return self.l1 * self.hidden.weight.abs().sum()


class FrameAnn(Ann):
    """The network of Hefron et al. 2017 that sees one frame."""

    def __init__(self, shape: Shape, *, hidden: int, l1: float) -> None:
        super().__init__(Shape(shape.frame, 1, shape.classes), hidden=hidden, l1=l1)

    def forward(self, frames: Tensor, bad: Tensor) -> Tensor:
        return super().forward(frames[:, -1:], bad[:, -1:])
