"""A network together with the scaling of its inputs: all that a prediction needs."""

from dataclasses import replace

import torch
from torch import Tensor, nn

from eeg_workload.models.settings import Architecture, Shape
from eeg_workload.training.windows import Windows

SCORING_BATCH = 128
ROWS_AT_ONCE = 1024


class Classifier(nn.Module):
    mean: Tensor
    scale: Tensor

    def __init__(self, architecture: Architecture, shape: Shape, standardize: bool) -> None:
        super().__init__()
        self.network = architecture.build(shape)
        self.shape, self.standardize = shape, standardize
        self.register_buffer("mean", torch.zeros(shape.inputs - 1 if standardize else 0))
        self.register_buffer("scale", torch.ones_like(self.mean))

    def learn_scaling(self, train: Windows) -> None:
        """From the good frames, in blocks, so that no second copy of them is made."""
        count = int((train.frames[:, -1] == 0).sum())
        if self.standardize and count > 1:
            sums = torch.zeros(2, len(self.mean), dtype=torch.double, device=self.mean.device)
            for block in train.frames.split(ROWS_AT_ONCE):
                good = block[block[:, -1] == 0, :-1].double()
                sums += torch.stack([good.sum(dim=0), good.square().sum(dim=0)])
            mean, square = sums / count
            spread = (square - mean**2).clamp(min=0).sqrt()
            self.mean.copy_(mean)
            self.scale.copy_(torch.where(spread > 1e-6 * mean.abs() + 1e-12, spread, 1))

    def scaled(self, windows: Windows, in_place: bool = False) -> Windows:
        """What `forward` and `logits` take. Bad frames stay 0."""
        if not self.standardize:
            return windows
        frames = windows.frames if in_place else windows.frames.clone()
        frames[:, :-1].sub_(self.mean).div_(self.scale).mul_(1 - frames[:, -1:])
        return replace(windows, frames=frames)

    def _by_index(self, windows: Windows) -> bool:
        return hasattr(self.network, "forward_indexed") and windows.frames.is_cpu

    def forward(self, windows: Windows) -> Tensor:
        """Logits (windows, classes)."""
        if self._by_index(windows):
            logits = self.network.forward_indexed(windows.frames, windows.starts, windows.length)  # type: ignore
        else:
            stacked = windows.stacked()
            logits = self.network(stacked[..., :-1].unflatten(2, self.shape.frame), stacked[..., -1] > 0)
        # One sigmoid output is a softmax against a logit of zero.
        return nn.functional.pad(logits, (1, 0)) if logits.shape[1] == 1 else logits

    def penalty(self) -> Tensor | float:
        return getattr(self.network, "penalty", lambda: 0.0)()

    @torch.no_grad()
    def logits(self, windows: Windows) -> Tensor:
        self.eval()
        size = SCORING_BATCH * (4 if self._by_index(windows) else 1)
        return torch.cat([self(windows[at : at + size]) for at in range(0, len(windows), size)])
