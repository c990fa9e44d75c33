"""Filter-bank covariances in tangent space, through pyRiemann."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, ClassVar, Literal

import numpy as np
from pydantic import Field

from eeg_workload.features.settings import Bands, FeatureSet, as_array, require_below_nyquist
from eeg_workload.phrases import in_hertz

if TYPE_CHECKING:
    import xarray as xr


class Covariance(FeatureSet):
    """The matrix logarithm of each band's covariance. With a calibration, the person is re-centred first."""

    phrase: ClassVar[str] = "matrix logarithms of the covariances in {bands}, with a shrinkage of {shrinkage}"
    is_log_covariance: ClassVar[bool] = True
    only_eeg_by_default: ClassVar[bool] = True
    normalization: Literal["none"] = "none"
    """Must be `none`."""
    bands: Bands = {"theta": (4, 8), "alpha": (8, 13), "beta": (13, 30), "gamma": (30, 40)}
    """Each band's lowest frequency in Hz, and the first above it."""
    shrinkage: float = Field(0.01, gt=0, lt=1)
    """The share of a scaled identity matrix that is mixed in. Without it, a short frame's matrix can be singular."""

    def frame_shape(self, n_channels: int) -> tuple[int, ...]:
        return (n_channels, n_channels * len(self.bands))

    def check_rate(self, sfreq: float) -> None:
        require_below_nyquist(max(high for _, high in self.bands.values()), sfreq, "bands")

    def compute(self, frames: np.ndarray, sfreq: float, channels: list[str]) -> "xr.DataArray":
        """Each frame is filtered by itself, in the frequency domain, so that no other sample enters it."""
        from scipy import fft
        from scipy.signal.windows import tukey

        taper, hertz = tukey(frames.shape[2], 0.25), fft.rfftfreq(frames.shape[2], 1 / sfreq).round(6)
        spectra = fft.rfft((frames - frames.mean(axis=2, keepdims=True)) * taper)
        parts = [spectra[..., (hertz >= low) & (hertz < high)] for low, high in self.bands.values()]
        matrices = np.stack([(part @ part.conj().swapaxes(1, 2)).real for part in parts], axis=1)
        matrices *= 2 / (len(taper) * np.sum(taper**2))
        level = np.trace(matrices, axis1=2, axis2=3)[..., None, None] / len(channels) + 1e-12
        matrices = (1 - self.shrinkage) * matrices + self.shrinkage * level * np.eye(len(channels))
        return as_array(matrices, band=self.bands, channel=channels, other=channels)

    def normalize(self, values: np.ndarray, reference: np.ndarray | None) -> np.ndarray:
        return self.against(reference)(values)

    def against(self, reference: np.ndarray | None) -> Callable[[np.ndarray], np.ndarray]:
        from pyriemann.geometry.base import invsqrtm, logm
        from pyriemann.geometry.mean import mean_euclid, mean_riemann

        if reference is None:
            return lambda values: logm(values.astype(float))
        # The Riemannian mean is iterative: too slow to find anew for every frame.
        mean = mean_euclid if self.calibration.follows_the_past else partial(mean_riemann, tol=1e-5)
        whiten = invsqrtm(np.stack([mean(band.astype(float)) for band in reference.swapaxes(0, 1)]))
        return lambda values: logm(whiten @ values.astype(float) @ whiten)

    def on_the_scalp(self, features: "xr.DataArray") -> "xr.DataArray":
        diagonal = np.diagonal(features.values, axis1=2, axis2=3).swapaxes(1, 2)
        return as_array(diagonal, channel=features["channel"].values, band=features["band"].values)

    def describe_bands(self) -> dict[str, str]:
        return in_hertz(self.bands)

    def describe_against(self, frames: str) -> str:
        mean = "Euclidean" if self.calibration.follows_the_past else "Riemannian"
        return f"Before the logarithm, covariances were re-centred on the {mean} mean of {frames}"

    def describe_libraries(self) -> list[str]:
        return ["pyriemann"]
