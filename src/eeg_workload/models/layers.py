"""Pieces that several networks share."""

import torch
from torch import Tensor, nn


def with_flag(frames: Tensor, bad: Tensor) -> Tensor:
    """Flatten each frame and append its bad-frame flag, which gives the shape (batch, length, values + 1)."""
    return torch.cat([frames.flatten(2), bad.unsqueeze(2).to(frames.dtype)], dim=2)


def as_image(frames: Tensor) -> Tensor:
    """Rearrange frames (batch, length, electrodes, ...) into images (batch, electrodes, length, frequencies)."""
    image = frames.reshape(*frames.shape[:3], -1).transpose(1, 2)
    return image.contiguous(memory_format=torch.channels_last)  # This layout speeds up pooling and convolutions.


def activation(channels: int) -> nn.Module:
    return nn.Sequential(nn.BatchNorm2d(channels), nn.ReLU(inplace=True))


class Dropout(nn.Dropout):
    """A faster dropout. On the CPU, torch's own draws a double for each value, which costs more than batch norm."""

    def forward(self, x: Tensor) -> Tensor:
        if not (self.training and self.p and x.is_cpu):
            return super().forward(x)
        keep = 1 - self.p
        return x * torch.rand_like(x).lt_(keep).div_(keep)


def good_mean(frames: Tensor, bad: Tensor) -> Tensor:
    """The mean over time of the good frames of (batch, length, ...); 0 if there are none."""
    good = (~bad).to(frames.dtype)
    return torch.einsum("bt,bt...->b...", good / good.sum(dim=1, keepdim=True).clamp(min=1), frames)
