"""Short-time Fourier power spectra (Hefron et al. 2018, section 2.2)."""

import math
from typing import TYPE_CHECKING, Self

from pydantic import PositiveFloat, model_validator

from eeg_workload.errors import UserError
from eeg_workload.features.settings import FeatureSet

if TYPE_CHECKING:
    import xarray as xr
    from numpy import ndarray


class Stft(FeatureSet):
    """Power spectral density in µV²/Hz of Hann-windowed frames, at whole hertz."""

    fmin: PositiveFloat = 3
    """Lowest frequency in Hz."""
    fmax: PositiveFloat = 55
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
        if self.frequencies[-1] >= sfreq / 2:
            raise UserError(f"a rate of {sfreq:g} Hz holds only frequencies below {sfreq / 2:g} Hz. Lower `fmax`.")
        if abs(self.window * sfreq - round(self.window * sfreq)) > 0.01:
            raise UserError(f"at {sfreq:g} Hz a frame is no whole number of samples. Set `preprocessing.resample`.")

    def compute(self, frames: "ndarray", sfreq: float, channels: list[str]) -> "xr.DataArray":
        import numpy as np
        import xarray as xr

        hertz = np.array(self.frequencies)
        power = spectral_density(frames, sfreq, hertz * round(self.window))
        coords = {"channel": channels, "frequency": hertz}
        return xr.DataArray(power, dims=("time", "channel", "frequency"), coords=coords)


def spectral_density(frames: "ndarray", sfreq: float, bins: "ndarray") -> "ndarray":
    """One-sided density of (..., samples) at FFT `bins` between 0 and Nyquist; returns (..., bins)."""
    import numpy as np
    from scipy import fft

    taper = np.hanning(frames.shape[-1] + 1)[:-1]
    centred = frames - frames.mean(axis=-1, keepdims=True)
    spectrum = fft.rfft(centred * taper)[..., bins]
    return (spectrum.real**2 + spectrum.imag**2) * (2 / (sfreq * np.sum(taper**2)))
