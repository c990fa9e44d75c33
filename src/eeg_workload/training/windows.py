"""Windows as indices into frames. Only one batch of them exists at a time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
import torch
import xarray as xr
from torch import Tensor

from eeg_workload.errors import UserError
from eeg_workload.methods.plan import Part
from eeg_workload.methods.splits import Timeline, select, window_starts


def timeline(cube: xr.Dataset) -> Timeline:
    columns = {f.name: cube[f.name].values for f in fields(Timeline) if f.name != "window"}
    return Timeline(**columns, window=cube.attrs["window"])


@dataclass
class Windows:
    frames: Tensor
    """(frames, values + 1): each frame flattened, then its bad-frame flag"""
    starts: Tensor
    """(windows,): the first frame of each"""
    labels: Tensor
    """(windows,): class numbers"""
    length: int

    @classmethod
    def gather(cls, parts: Sequence[tuple[xr.Dataset, Part]], length: int) -> "Windows":
        masks = [select(timeline(cube), part) for cube, part in parts]
        values = math.prod(parts[0][0]["features"].shape[1:])
        frames = np.empty((sum(map(np.sum, masks)), values + 1), dtype=np.float32)
        starts, labels, offset = [], [], 0
        for (cube, part), mask in zip(parts, masks, strict=True):
            first = window_starts(cube["span"].values, mask, length)
            if not len(first):
                raise UserError(f"{part.name} has no run of {length} frames. Shorten `sequence_lengths`.")
            rows = frames[offset : offset + mask.sum()]
            rows[:, :-1], rows[:, -1] = (cube["features"].values[mask].reshape(-1, values), cube["bad"].values[mask])
            starts.append(offset + np.cumsum(mask)[first] - 1)
            labels.append([cube.attrs["classes"].index(label) for label in cube["label"].values[first]])
            offset += len(rows)
        numbers = [torch.from_numpy(np.concatenate(pieces)) for pieces in (starts, labels)]
        return cls(torch.from_numpy(frames), numbers[0], numbers[1], length)

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, which: Tensor | slice) -> "Windows":
        return replace(self, starts=self.starts[which], labels=self.labels[which])

    def to(self, device: torch.device) -> "Windows":
        return Windows(self.frames.to(device), self.starts.to(device), self.labels.to(device), self.length)

    def stacked(self) -> Tensor:
        """(windows, length, values + 1)"""
        index = self.starts[:, None] + torch.arange(self.length, device=self.starts.device)
        return self.frames.index_select(0, index.flatten()).unflatten(0, index.shape)
