"""A window is a run of consecutive frames. It is kept as the index of its first, and copied only for a batch."""

import math
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import torch
import xarray as xr
from torch import Tensor

from eeg_workload.errors import UserError
from eeg_workload.features.timeline import Timeline
from eeg_workload.methods.parts import Part
from eeg_workload.methods.splits import part_windows
from eeg_workload.training.machine import scratch_folder

VALUES_AT_ONCE = 1 << 21


@dataclass
class Windows:
    frames: Tensor
    """A row for each frame, with its flattened values and then a flag that is 1 if the frame is bad."""
    starts: Tensor
    """For each window, the row of its first frame."""
    labels: Tensor
    """For each window, the number of its class, or -1 if it has none."""
    length: int
    weights: Tensor | None = None
    """Each window's weight in the loss, 1 on average. If None, each class gets the same total."""

    @classmethod
    def gather(
        cls,
        parts: Sequence[tuple[xr.Dataset, Part]],
        length: int,
        most_bytes: float = math.inf,
        scratch: Path | None = None,
    ) -> "Windows":
        """Collect the windows of the parts, reading each cube a piece at a time.

        If the frames need more than `most_bytes`, they are paged from the node's own disk, or else from `scratch`.
        """
        timelines = [Timeline.of(cube) for cube, _ in parts]
        chosen = [part_windows(timeline, part, length) for timeline, (_, part) in zip(timelines, parts, strict=True)]
        shape = (sum(int(mask.sum()) for mask, _ in chosen), math.prod(parts[0][0]["features"].shape[1:]) + 1)
        frames = np.empty(shape, np.float32) if 4 * math.prod(shape) <= most_bytes else _on_disk(shape, scratch)
        starts, labels, offset = [], [], 0
        for (cube, part), timeline, (mask, firsts) in zip(parts, timelines, chosen, strict=True):
            if not len(firsts):
                raise UserError(f"{part.name} has no run of {length} frames. Shorten `sequence_lengths`.")
            order, rows = timeline.neutral_order(), np.zeros(len(mask), dtype=int)
            rows[order] = offset + np.cumsum(mask[order]) - 1
            offset += mask.sum()
            starts.append(rows[firsts])
            numbers = {name: number for number, name in enumerate(cube.attrs["classes"])}
            labels.append([numbers.get(label, -1) for label in timeline.label[firsts]])
            frames[rows[mask], -1] = cube.variables["bad"].values[mask]
            size = max(1, VALUES_AT_ONCE // shape[1])
            for chunk in (slice(at, at + size) for at in range(0, len(mask), size)):
                values = cube.variables["features"][chunk].values[mask[chunk]]
                frames[rows[chunk][mask[chunk]], :-1] = values.reshape(len(values), shape[1] - 1)
        index = [torch.from_numpy(np.concatenate(pieces)) for pieces in (starts, labels)]
        return cls(torch.from_numpy(frames), index[0], index[1], length)

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, which: Tensor | slice) -> "Windows":
        weights = None if self.weights is None else self.weights[which]
        return replace(self, starts=self.starts[which], labels=self.labels[which], weights=weights)

    def to(self, device: torch.device) -> "Windows":
        """Move the windows to a GPU. If they would fill over half of its free memory, each batch moves later."""
        if device.type == "cpu" or self.frames.nbytes > torch.cuda.mem_get_info(device)[0] / 2:
            return self
        weights = None if self.weights is None else self.weights.to(device)
        return Windows(self.frames.to(device), self.starts.to(device), self.labels.to(device), self.length, weights)

    def weighted(self, last: int, share: float) -> "Windows":
        """The `last` windows get `share` of all weight. Among them, and among the rest, the classes weigh the same."""
        weights = torch.empty(len(self))
        for group, total in ((slice(None, -last), 1 - share), (slice(-last, None), share)):
            counts = torch.bincount(self.labels[group])
            weights[group] = total * len(self) / (counts.count_nonzero() * counts[self.labels[group]])
        return replace(self, weights=weights)

    def stacked(self) -> Tensor:
        """Copy the frames of each window into an array of the shape (windows, length, values + 1)."""
        index = self.starts[:, None] + torch.arange(self.length, device=self.starts.device)
        return self.frames.index_select(0, index.flatten()).unflatten(0, index.shape)


def _on_disk(shape: tuple[int, int], fallback: Path | None) -> np.ndarray:
    with tempfile.TemporaryFile(dir=scratch_folder(4 * math.prod(shape), fallback)) as file:
        for _ in range(shape[0]):  # a full disk is an error here, but would be a crash in a sparse file
            file.write(bytes(4 * shape[1]))
        file.flush()
        return np.memmap(file, np.float32, "r+", shape=shape)
