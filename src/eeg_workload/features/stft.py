"""Short-time Fourier power spectra (Hefron et al. 2018, section 2.2)."""

import math
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from eeg_workload.errors import UserError
from eeg_workload.features.settings import FeatureSet, as_array, require_below_nyquist
from eeg_workload.phrases import Wording, in_hertz

if TYPE_CHECKING:
    import xarray as xr

SHOWN_BANDS = {"delta": (0, 3), "theta": (4, 7), "alpha": (8, 12), "beta": (13, 29), "gamma": (30, math.inf)}


class Stft(FeatureSet):
    """Power spectral density in µV²/Hz of Hann-windowed frames, at whole hertz."""

    is_power: ClassVar[bool] = True
    phrase: ClassVar[str] = "power spectra of Hann-windowed frames at each whole hertz from {fmin} to {fmax} Hz"
    paper: ClassVar[str] = "hefron2018"
    fmin: PositiveFloat = 3
    """Lowest frequency in Hz."""
    fmax: float = Field(55, gt=0, le=100_000)
    """Highest frequency in Hz."""

    @model_validator(mode="after")
    def _has_whole_hertz_bins(self) -> Self:
        if not self.frequencies:
            raise ValueError("no whole hertz lies from `fmin` to `fmax`. Widen the range.")
        if not self.window.is_integer():
            raise ValueError("`window` must be whole seconds, so that there is a bin at each whole hertz.")
        return self

    @property
    def frequencies(self) -> range:
        return range(math.ceil(self.fmin), math.floor(self.fmax) + 1)

    def frame_shape(self, n_channels: int) -> tuple[int, ...]:
        return (n_channels, len(self.frequencies))

    def check_rate(self, sfreq: float) -> None:
        require_below_nyquist(self.frequencies[-1], sfreq, "fmax")
        if abs(self.window * sfreq - round(self.window * sfreq)) > 0.01:
            raise UserError(f"at {sfreq:g} Hz a frame is no whole number of samples. Set `preprocessing.resample`.")

    def compute(self, frames: np.ndarray, sfreq: float, channels: list[str]) -> "xr.DataArray":
        seconds = round(self.window)
        power = spectral_density(frames, sfreq, np.array(self.frequencies) * seconds)
        return as_array(power, channel=channels, frequency=self.frequencies)

    def on_the_scalp(self, features: "xr.DataArray") -> "xr.DataArray":
        bands = {name: features.sel(frequency=slice(*edges)).values for name, edges in SHOWN_BANDS.items()}
        means = {name: values.mean(axis=2) for name, values in bands.items() if values.size}
        return as_array(np.stack(list(means.values()), axis=2), channel=features["channel"].values, band=means)

    def describe_further(self, wording: Wording) -> None:
        wording.settings |= {"fmin": self.frequencies[0], "fmax": self.frequencies[-1]}

    def describe_bands(self) -> dict[str, str]:
        return in_hertz(SHOWN_BANDS, self.frequencies[0], self.frequencies[-1])


def spectral_density(frames: np.ndarray, sfreq: float, bins: np.ndarray) -> np.ndarray:
    """One-sided density of mean-free, Hann-windowed (..., samples) at FFT `bins` between 0 and Nyquist."""
    from scipy import fft

    count = frames.shape[-1]
    taper = np.hanning(count + 1)[:-1].astype(np.float32)
    if bins.min() < 2:  # the taper confines a frame's mean to the bins 0 and 1
        frames = frames - frames.mean(axis=-1, keepdims=True)
    # Every k-th bin of a frame is the FFT of its k parts added up, which is k times less work.
    parts = math.gcd(count, *map(int, bins))
    pieces = frames.astype(np.float32, copy=False).reshape(*frames.shape[:-1], parts, -1)
    spectrum = fft.rfft(np.einsum("...ps,ps->...s", pieces, taper.reshape(parts, -1)))[..., bins // parts]
    return (spectrum.real**2 + spectrum.imag**2) * np.float32(2 / (sfreq * np.sum(taper**2)))
