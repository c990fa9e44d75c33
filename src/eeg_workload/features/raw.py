"""The cleaned signal itself, for networks that learn their own filters."""

from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np
from pydantic import PositiveFloat, model_validator

from eeg_workload.features.settings import FeatureSet, Normalization, as_array

if TYPE_CHECKING:
    import xarray as xr


class Raw(FeatureSet):
    """Samples in µV. All recordings need one rate: set `preprocessing.resample`."""

    phrase: ClassVar[str] = "the cleaned signal"
    is_signal: ClassVar[bool] = True
    scaled_by_channel: ClassVar[bool] = True
    window: PositiveFloat = 1.0
    """Seconds in one frame; the same as `step`, so that frames join up."""
    normalization: Normalization = "none"
    """`none`, or `zscore` to scale each channel by its reference frames."""

    @model_validator(mode="after")
    def _frames_join_up(self) -> Self:
        if self.window != self.step or self.normalization == "ecdf":
            raise ValueError("raw frames need `window` equal to `step`, and `normalization` none or zscore.")
        return self

    def frame_shape(self, n_channels: int) -> tuple[int, ...]:
        return (n_channels, round(250 * self.window))

    def compute(self, frames: np.ndarray, sfreq: float, channels: list[str]) -> "xr.DataArray":
        return as_array(frames, channel=channels, sample=range(frames.shape[2]))

    def normalize(self, values: np.ndarray, reference: np.ndarray | None) -> np.ndarray:
        if reference is None:
            return values
        spread = reference.std(axis=(0, 2), keepdims=True) if self.normalization == "zscore" else 1
        return (values - reference.mean(axis=(0, 2), keepdims=True)) / np.maximum(spread, 1e-12)

    def describe_against(self, frames: str) -> str:
        return super().describe_against(frames).replace("Each value", "Each channel")
