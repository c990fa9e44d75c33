"""From band power at electrodes to images of the scalp (Zhang and Shen 2019, equations 5 to 9).

As in the paper, power is enhanced at the electrodes and then interpolated. Unlike there, the plain maps
are also divided by the training data's standard deviation, so that they suit a network in any unit.
"""

import numpy as np
import torch
from torch import Tensor, nn

from eeg_workload.models.products import linear


def enhance(power: Tensor, slope: float) -> Tensor:
    """Apply the logistic function to mean-free power (..., channels, bands), then min-max scale each frame."""
    squashed = torch.sigmoid(slope * power)
    low, high = squashed.amin(dim=(-2, -1), keepdim=True), squashed.amax(dim=(-2, -1), keepdim=True)
    return (squashed - low) / (high - low).clamp(min=1e-12)


def interpolation(positions: np.ndarray, size: int) -> np.ndarray:
    """Return Clough-Tocher interpolation as a matrix of shape (pixels, channels). The nose is at the top."""
    from scipy.interpolate import CloughTocher2DInterpolator

    low, high = positions.min(axis=0), positions.max(axis=0)
    x, y = np.meshgrid(np.linspace(low[0], high[0], size), np.linspace(high[1], low[1], size))
    return CloughTocher2DInterpolator(positions, np.eye(len(positions)), fill_value=0)(x.ravel(), y.ravel())


class ScalpMaps(nn.Module):
    pixels: Tensor
    mean: Tensor
    scale: Tensor

    def __init__(self, frame: tuple[int, ...], *, size: int, enhanced: bool, slope: float) -> None:
        super().__init__()
        self.enhanced, self.slope = enhanced, slope
        self.frame = (2 * frame[1] if enhanced else frame[1], size, size)
        self.register_buffer("pixels", torch.zeros(size * size, frame[0]))
        self.register_buffer("mean", torch.zeros(()))
        self.register_buffer("scale", torch.ones(()))

    def forward(self, frames: Tensor, bad: Tensor) -> Tensor:
        """Turn band power (batch, length, channels, bands) into images (batch, length, maps, size, size)."""
        power = frames - self.mean
        values = power / self.scale
        if self.enhanced:
            values = torch.cat([values, enhance(power, self.slope)], dim=3)
        values = values.masked_fill(bad[..., None, None], 0)
        return linear(values.transpose(2, 3), self.pixels).unflatten(3, self.frame[1:])
