"""Moments of Morlet band power (Hefron et al. 2017)."""

from typing import TYPE_CHECKING, Annotated, ClassVar, Literal, Self, get_args

import numpy as np
from pydantic import AfterValidator, Field, PositiveFloat, model_validator

from eeg_workload.features.settings import Bands, FeatureSet, Normalization, as_array, require_below_nyquist
from eeg_workload.phrases import in_hertz
from eeg_workload.settings import OneOrMore

if TYPE_CHECKING:
    import xarray as xr

Moment = Literal["mean", "variance", "skewness", "kurtosis"]
MOMENTS: list[Moment] = list(get_args(Moment))
CYCLES = (3, 10)
WAVELET_SECONDS = 2


class Morlet(FeatureSet):
    """Mean, variance, skewness and kurtosis, within each frame, of wavelet power averaged into bands."""

    phrase: ClassVar[str] = (
        "the {moments} of the power of {n_frequencies} Morlet wavelets from {fmin} to {fmax} Hz, in {bands}"
    )
    paper: ClassVar[str] = "hefron2017"
    signal_a_second: ClassVar[float] = 15_000
    window: PositiveFloat = 10.0
    """Seconds of signal in one frame."""
    normalization: Normalization = "zscore"
    """The same choices as for every kind of feature, with another default."""
    normalization_unit: Literal["block", "session", "participant"] = "session"
    """The same choices as for every kind of feature, with another default."""
    fmin: PositiveFloat = 3
    """Lowest wavelet in Hz."""
    fmax: PositiveFloat = 55
    """Highest wavelet in Hz."""
    n_frequencies: int = Field(30, ge=1, le=200)
    """The number of wavelets. Their frequencies are log-spaced, and so are their cycles, from 3 to 10."""
    bands: Bands = {"delta": (1, 4), "theta": (4, 8), "alpha": (8, 14), "beta": (15, 30), "gamma": (30, 55)}
    """Each band's lowest and highest frequency in Hz."""
    moments: Annotated[
        list[Moment], OneOrMore, Field(min_length=1), AfterValidator(lambda kept: [m for m in MOMENTS if m in kept])
    ] = MOMENTS
    """The moments to keep. Feature sets that differ only here are cut from one cube."""

    @model_validator(mode="after")
    def _each_band_has_a_wavelet(self) -> Self:
        if empty := [name for name, inside in zip(self.bands, self._in_band, strict=True) if not inside.any()]:
            raise ValueError(f"no wavelet lies in the band '{empty[0]}'. Remove it from `bands`, or change `fmax`.")
        return self

    @property
    def frequencies(self) -> np.ndarray:
        return np.geomspace(self.fmin, self.fmax, self.n_frequencies)

    @property
    def _in_band(self) -> np.ndarray:
        """A mask of shape (bands, wavelets) that tells which wavelets lie in each band."""
        return np.array([(self.frequencies >= low) & (self.frequencies <= high) for low, high in self.bands.values()])

    def whole(self) -> tuple[FeatureSet, dict[str, list[str]]]:
        return self.model_copy(update={"moments": MOMENTS}), {"moment": list(self.moments)}

    def factors(self) -> dict[str, str]:
        return {f"includes_{name}": "yes" if name in self.moments else "no" for name in MOMENTS}

    def frame_shape(self, n_channels: int) -> tuple[int, ...]:
        return (n_channels, len(self.bands) * len(self.moments))

    def check_rate(self, sfreq: float) -> None:
        require_below_nyquist(self.fmax, sfreq, "fmax")

    def along(
        self, signal: np.ndarray, firsts: np.ndarray, samples: int, sfreq: float, channels: list[str]
    ) -> "xr.DataArray":
        cycles = np.geomspace(*CYCLES, self.n_frequencies)
        bank = WaveletBank(sfreq, self.frequencies, cycles, self._in_band / self._in_band.sum(axis=1, keepdims=True))
        moments = np.stack([sliding_moments(bank.band_power(row), firsts, samples) for row in signal], axis=1)
        return as_array(moments, channel=channels, band=self.bands, moment=MOMENTS).sel(moment=self.moments)

    def on_the_scalp(self, features: "xr.DataArray") -> "xr.DataArray":
        return features.isel(moment=0, drop=True)

    def describe_bands(self) -> dict[str, str]:
        return in_hertz(self.bands, self.fmin, self.fmax)


class WaveletBank:
    """Convolves by overlap-save in single precision: short FFTs stay in the cache."""

    def __init__(self, sfreq: float, frequencies: np.ndarray, cycles: np.ndarray, weights: np.ndarray) -> None:
        from mne.time_frequency import morlet
        from scipy import fft

        wavelets = morlet(sfreq, frequencies, cycles, zero_mean=True)
        self.reach = min(round(WAVELET_SECONDS / 2 * sfreq), max(map(len, wavelets)) // 2)
        self.size = 1 << (8 * self.reach).bit_length()
        padded = [np.pad(w, self.reach)[len(w) // 2 :][: 2 * self.reach + 1] for w in wavelets]
        used = weights.any(axis=0)
        self.spectra = fft.fft(np.array(padded)[used], self.size).astype(np.complex64)
        self.weights = weights[:, used].astype(np.float32)

    def band_power(self, signal: np.ndarray) -> np.ndarray:
        """Return the power (bands, samples) of one channel's signal, which is taken as zero beyond its ends."""
        from scipy import fft

        hop = self.size - 2 * self.reach
        padded = np.pad(signal.astype(np.float32), (self.reach, self.size))
        blocks = fft.fft(np.lib.stride_tricks.sliding_window_view(padded, self.size)[: len(signal) : hop])
        power = np.empty((len(self.weights), len(blocks), hop), dtype=np.float32)
        for number, block in enumerate(blocks):
            parts = fft.ifft(self.spectra * block, overwrite_x=True).view(np.float32)
            both = (self.weights @ np.square(parts, out=parts))[:, 4 * self.reach :]
            np.add(both[:, ::2], both[:, 1::2], out=power[:, number])
        return power.reshape(len(power), -1)[:, : len(signal)]


def sliding_moments(values: np.ndarray, firsts: np.ndarray, samples: int) -> np.ndarray:
    """Return each frame's mean, variance, skewness and excess kurtosis as (frames, bands, 4), from (bands, samples).

    Overlapping frames share the power sums of the pieces between their edges. Those are added up frame by
    frame, since a running total would let one artifact cost all later frames their precision.
    """
    edges = np.unique([firsts, firsts + samples])
    centre = np.median(values[:, ::16], axis=1, keepdims=True).astype(float)
    x = values[:, : edges[-1]] - centre
    square = x * x
    sums = np.stack([np.add.reduceat(power, edges[:-1], axis=1) for power in (x, square, square * x, square * square)])
    bounds = np.searchsorted(edges, np.column_stack([firsts, firsts + samples])).ravel()
    m1, m2, m3, m4 = np.add.reduceat(np.pad(sums, ((0, 0), (0, 0), (0, 1))), bounds, axis=2)[..., ::2] / samples
    variance = np.maximum(m2 - m1**2, 1e-30)
    skewness = (m3 - 3 * m1 * m2 + 2 * m1**3) / variance**1.5
    kurtosis = (m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4) / variance**2 - 3
    return np.stack([m1 + centre, variance, skewness, kurtosis], axis=2).swapaxes(0, 1)
