"""The spectra that a study's controls are cut from."""

import math
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from eeg_workload.features.settings import FeatureSet
from eeg_workload.features.stft import Stft

if TYPE_CHECKING:
    import xarray as xr

USUAL_TOP = 40
"""The highest frequency in Hz. It lies below the mains, and below the low-pass of many amplifiers."""


class ControlSpectra(Stft):
    """Spectra from 1 Hz, which end early where the sampling rate is too low for `fmax`."""

    only_eeg_by_default: ClassVar[bool] = True

    @classmethod
    def like(cls, features: FeatureSet) -> "ControlSpectra | None":
        """Copy the channels, steps, artifact rules and calibration of `features`.

        Return None if its frames cannot give spectra: they are imported, under a second long, or whole spans.
        """
        if features.per_span or features.window < 1 or features.reads_arrays:
            return None
        shared = features.model_dump(include=set(FeatureSet.model_fields))
        return cls.model_validate(
            shared
            | {"kind": f"{__name__}:{cls.__name__}", "window": min(2, math.floor(features.window))}
            | {"fmin": 1, "fmax": max(USUAL_TOP, getattr(features, "fmax", 0))}
            | {"normalization": "ecdf" if features.calibration.uses_the_person else "log"}
        )

    def check_rate(self, sfreq: float) -> None:
        """Accept any rate, since `compute` stops below the Nyquist frequency."""

    def compute(self, frames: np.ndarray, sfreq: float, channels: list[str]) -> "xr.DataArray":
        top = min(self.fmax, math.ceil(sfreq / 2) - 1)
        return Stft.compute(self.model_copy(update={"fmax": top}), frames, sfreq, channels)
