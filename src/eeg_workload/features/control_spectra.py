"""The spectra that a study's controls are cut from."""

import math
from collections.abc import Collection
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from eeg_workload.features.settings import FeatureSet
from eeg_workload.features.stft import Stft

if TYPE_CHECKING:
    import xarray as xr

USUAL_TOP = 40
"""The highest frequency in Hz. It lies below the mains, and below the low-pass of many amplifiers."""
BROADBAND_TOP = 100
"""The highest frequency for features that state none, such as the raw signal."""


def _highest_frequency(features: FeatureSet) -> float:
    bands = getattr(features, "bands", None) or {}
    return getattr(features, "fmax", None) or max((high for _, high in bands.values()), default=BROADBAND_TOP)


class ControlSpectra(Stft):
    """Spectra from 1 Hz, which end early where the sampling rate is too low for `fmax`."""

    only_eeg_by_default: ClassVar[bool] = True

    @classmethod
    def like(cls, features: FeatureSet, everything: Collection[FeatureSet]) -> "ControlSpectra | None":
        """Copy the steps and the calibration of `features`, or return None if its frames cannot give spectra.

        A control must not miss what some model sees. So it gets all the channels and frequencies of `everything`,
        which are the study's feature sets, and the strictest of their rules for artifacts.
        """
        if features.per_span or features.window < 1 or features.reads_arrays:
            return None
        channels = [name for kind in everything for name in kind.channels or []]
        rules = {
            name: min(filter(None, (getattr(kind, name) for kind in everything)), default=None)
            for name in ("artifact_threshold", "artifact_amplitude")
        }
        return cls.model_validate(
            features.model_dump(include=set(FeatureSet.model_fields))
            | rules
            | {"channels": list(dict.fromkeys(channels)) if all(kind.channels for kind in everything) else None}
            | {"kind": f"{__name__}:{cls.__name__}", "window": min(2, math.floor(features.window))}
            | {"fmin": 1, "fmax": max(USUAL_TOP, *map(_highest_frequency, everything))}
            | {"normalization": "ecdf" if features.calibration.uses_the_person else "log"}
        )

    def check_rate(self, sfreq: float) -> None:
        """Accept any rate, since `compute` stops below the Nyquist frequency."""

    def compute(self, frames: np.ndarray, sfreq: float, channels: list[str]) -> "xr.DataArray":
        top = min(self.fmax, math.ceil(sfreq / 2) - 1)
        return Stft.compute(self.model_copy(update={"fmax": top}), frames, sfreq, channels)
