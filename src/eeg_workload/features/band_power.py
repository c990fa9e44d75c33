"""Power in frequency bands (Zhang, Li and Wang 2017), and images of it (Zhang and Shen 2019)."""

from typing import TYPE_CHECKING, ClassVar

import numpy as np
from pydantic import PositiveFloat

from eeg_workload.errors import UserError
from eeg_workload.features.settings import Bands, FeatureSet, Maps, Normalization, as_array, require_below_nyquist
from eeg_workload.features.stft import spectral_density
from eeg_workload.phrases import in_hertz

if TYPE_CHECKING:
    import xarray as xr


class BandPower(FeatureSet):
    """Power in µV² of Hann-windowed frames, summed over the bins of each band."""

    is_power: ClassVar[bool] = True
    phrase: ClassVar[str] = "the power of Hann-windowed frames in {bands}"
    paper: ClassVar[str] = "zhang2017"
    step: PositiveFloat = 2.0
    """Seconds from one frame to the next."""
    bands: Bands = {
        "delta": (1, 4),
        "theta": (5, 8),
        "alpha": (9, 13),
        "beta1": (14, 16),
        "beta2": (17, 30),
        "gamma": (31, 40),
    }
    """Each band's lowest and highest frequency in Hz, both included."""

    def frame_shape(self, n_channels: int) -> tuple[int, ...]:
        return (n_channels, len(self.bands))

    def _in_band(self, sfreq: float) -> np.ndarray:
        """A mask of shape (bins, bands) that tells which FFT bins lie in each band."""
        hertz = np.fft.rfftfreq(round(self.window * sfreq), 1 / sfreq).round(6)[:, None]
        low, high = np.array(list(self.bands.values())).T
        return (hertz >= low) & (hertz <= high)

    def check_rate(self, sfreq: float) -> None:
        require_below_nyquist(max(high for _, high in self.bands.values()), sfreq, "bands")
        if not self._in_band(sfreq).any(axis=0).all():
            raise UserError(f"a frame of {self.window:g} s has no bin in some band. Widen `bands` or `window`.")

    def compute(self, frames: np.ndarray, sfreq: float, channels: list[str]) -> "xr.DataArray":
        in_band = self._in_band(sfreq)
        bins = np.flatnonzero(in_band.any(axis=1))
        power = spectral_density(frames, sfreq, bins) @ in_band[bins] * (sfreq / frames.shape[2])
        return as_array(power, channel=channels, band=self.bands)

    def describe_bands(self) -> dict[str, str]:
        return in_hertz(self.bands)


class SpectralMaps(BandPower):
    """Theta, alpha and beta power as images of the scalp."""

    phrase: ClassVar[str] = "scalp images of the power in {bands}"
    paper: ClassVar[str] = "zhang2019"
    bands: Bands = {"theta": (4, 7), "alpha": (8, 13), "beta": (13, 30)}
    """Each band's lowest and highest frequency in Hz, both included."""
    normalization: Normalization = "none"
    """Must be `none`."""
    maps: Maps = Maps()
    """How the images are made."""

    def image(self) -> Maps:
        return self.maps
