"""A classifier is a model together with the scaling of its inputs, which is all that a prediction needs."""

from dataclasses import replace
from typing import Any, cast

import numpy as np
import torch
from torch import Tensor, nn

from eeg_workload.models.maps import ScalpMaps, interpolation
from eeg_workload.models.settings import Architecture, Shape
from eeg_workload.training.windows import Windows

SCORING_VALUES = 1 << 22
"""The windows of one scoring step may hold at most this many values when they are stacked."""
INDEXED_BATCH = 512
ROWS_AT_ONCE = 256


class Classifier(nn.Module):
    mean: Tensor
    scale: Tensor

    def __init__(self, architecture: dict[str, Any], features: dict[str, Any], shape: Shape) -> None:
        """`architecture` and `features` are settings as JSON. `shape` describes the frames as the cube has them."""
        super().__init__()
        settings = Architecture.load(architecture)
        self.shape = shape
        self.maps = ScalpMaps(shape.frame, **features["maps"]) if features.get("maps") else None
        self.seen = replace(shape, frame=self.maps.frame) if self.maps else shape
        self.network: Any = settings.build(self.seen)
        self.kind, self.has_epochs = settings.kind, settings.has_epochs
        self.standardize = features["normalization"] in ("log", "none") and not self.maps
        self.standardize &= not settings.takes_unscaled_frames
        self.register_buffer("mean", torch.zeros(shape.inputs - 1 if self.standardize else 0))
        self.register_buffer("scale", torch.ones_like(self.mean))

    @property
    def device(self) -> torch.device:
        return self.mean.device

    def prepare_network(self) -> None:
        """Let the network do what it needs only before training, such as loading pretrained weights."""
        if hasattr(self.network, "prepare"):
            self.network.prepare()

    def prepare(self, train: Windows, positions: np.ndarray | None, by_channel: bool = False) -> None:
        """Prepare the network, and learn the scaling from the good training frames.

        `positions` are those of the electrodes, for scalp maps. With `by_channel`, all values of a channel share one
        mean and scale. The frames are summed a few at a time, so that no second copy of them is made.
        """
        self.prepare_network()
        if not (self.standardize or self.maps):
            return
        sums = torch.zeros(2, self.shape.inputs - 1, dtype=torch.double)
        for block in train.frames.split(ROWS_AT_ONCE):
            good = block[block[:, -1] == 0, :-1].double()
            sums += torch.stack([good.sum(dim=0), good.square().sum(dim=0)])
        if self.maps:
            groups = 1
        elif by_channel:
            groups = self.shape.frame[0]
        else:
            groups = sums.shape[1]
        mean, square = sums.view(2, groups, -1).mean(dim=2) / (train.frames[:, -1] == 0).sum().clamp(min=1)
        spread = (square - mean**2).clamp(min=0).sqrt()
        spread = torch.where(spread > 1e-6 * mean.abs() + 1e-30, spread, 1)
        if self.maps:
            self.maps.mean.copy_(mean[0])
            self.maps.scale.copy_(spread[0])
            self.maps.pixels.copy_(torch.from_numpy(interpolation(cast(np.ndarray, positions), self.maps.frame[1])))
        else:
            self.mean.copy_(mean.repeat_interleave(len(self.mean) // groups))
            self.scale.copy_(spread.repeat_interleave(len(self.mean) // groups))

    def scaled(self, windows: Windows, in_place: bool = False) -> Windows:
        """Standardise the frames, as `forward` and `logits` expect them. Bad frames stay 0."""
        if not self.standardize:
            return windows
        frames = windows.frames if in_place else windows.frames.clone()
        frames[:, :-1].sub_(self.mean.cpu()).div_(self.scale.cpu()).mul_(1 - frames[:, -1:])
        return replace(windows, frames=frames)

    def fit_estimator(self, windows: Windows) -> None:
        """Fit a model that has no epochs, such as a logistic regression, on scaled windows."""
        summaries = torch.cat([self.network.summarize(*self.inputs(batch)) for batch in self.batches(windows)])
        weights = None if windows.weights is None else windows.weights.numpy()
        self.network.fit(summaries.numpy(), windows.labels.numpy(), weights)

    def weights(self) -> dict[str, Tensor]:
        learnt = {f"learnt.{name}": value for name, value in getattr(self.network, "learnt", {}).items()}
        return {
            name: value.detach().to("cpu", copy=True).contiguous()
            for name, value in (self.state_dict() | learnt).items()
        }

    def load_weights(self, tensors: dict[str, Tensor], prefix: str = "") -> "Classifier":
        state = {name.removeprefix(prefix): value for name, value in tensors.items() if name.startswith(prefix)}
        if not self.has_epochs:  # the shapes of these are known only after fitting
            learnt = [name for name in state if name.startswith("learnt.")]
            self.network.learnt = {name.removeprefix("learnt."): state.pop(name) for name in learnt}
        self.load_state_dict(state)
        return self

    def size(self) -> int:
        learnt = [v for name, v in getattr(self.network, "learnt", {}).items() if name not in ("mean", "scale")]
        learnt = [v for v in learnt if v.is_floating_point()]  # the bytes of a stored model are no parameters
        return sum(p.numel() for p in [*learnt, *(p for p in self.parameters() if p.requires_grad)])

    def inputs(self, windows: Windows) -> tuple[Tensor, Tensor]:
        stacked = windows.stacked().to(self.device, non_blocking=True)
        frames, bad = stacked[..., :-1].unflatten(2, self.shape.frame), stacked[..., -1] > 0
        return self.maps(frames, bad) if self.maps else frames, bad

    @property
    def _by_index(self) -> bool:
        return hasattr(self.network, "forward_indexed") and self.mean.is_cpu and not self.maps

    def forward(self, windows: Windows) -> Tensor:
        """Return the logits, with a row for each window and a column for each class."""
        if self._by_index:
            logits = self.network.forward_indexed(windows.frames, windows.starts, windows.length)
        else:
            logits = self.network(*self.inputs(windows))
        # One sigmoid output is a softmax against a logit of zero.
        return nn.functional.pad(logits, (1, 0)) if logits.shape[1] == 1 else logits

    def penalty(self) -> Tensor | float:
        return self.network.penalty() if hasattr(self.network, "penalty") else 0.0

    def batches(self, windows: Windows) -> list[Windows]:
        stackable = max(1, min(128, SCORING_VALUES // (self.seen.inputs * windows.length)))
        size = INDEXED_BATCH if self._by_index else stackable
        return [windows[at : at + size] for at in range(0, len(windows), size)]

    @torch.no_grad()
    def logits(self, windows: Windows) -> Tensor:
        self.eval()
        return torch.cat([self(batch) for batch in self.batches(windows)])


def new_classifier(
    architecture: dict[str, Any],
    candidate: int,
    features: dict[str, Any],
    frame: tuple[int, ...],
    length: int,
    classes: int,
    graded: bool = False,
) -> Classifier:
    """Build one candidate of the architecture's `grid`, untrained, for windows of `length` frames of shape `frame`."""
    chosen = architecture | Architecture.load(architecture).candidates()[candidate] | {"grid": {}}
    return Classifier(chosen, features, Shape(frame, length, classes, features["window"], graded))
