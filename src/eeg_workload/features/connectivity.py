"""Matrices of connectivity between channels (Gupta et al. 2021). Signals are (channels, samples)."""

import math
from typing import TYPE_CHECKING, Annotated, ClassVar

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt

from eeg_workload.errors import UserError
from eeg_workload.features.settings import FeatureSet, Normalization, as_array

if TYPE_CHECKING:
    import xarray as xr


class Connectivity(FeatureSet):
    only_eeg_by_default: ClassVar[bool] = True
    paper: ClassVar[str] = "gupta2021"
    step: PositiveFloat = 2.0
    """Seconds from one frame to the next."""
    normalization: Normalization = "none"
    """The same choices as for every kind of feature, with another default."""

    def any_duration(self) -> bool:
        return True

    def frame_shape(self, n_channels: int) -> tuple[int, ...]:
        return (n_channels, n_channels)

    def matrix(self, signal: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def compute(self, frames: np.ndarray, sfreq: float, channels: list[str]) -> "xr.DataArray":
        return as_array(np.stack([self.matrix(frame) for frame in frames]), channel=channels, other=channels)

    def on_the_scalp(self, features: "xr.DataArray") -> "xr.DataArray":
        return features.mean("other").expand_dims(band=["mean connection"], axis=2)


class MutualInformation(Connectivity):
    """Mutual information in nats, from histograms of the amplitudes."""

    phrase: ClassVar[str] = "the mutual information between channels, from histograms with {bins} bins"
    seconds_a_pair: ClassVar[float] = 1.2e-6
    bins: int = Field(10, ge=2, le=100)
    """The number of equal bins from each channel's least to its greatest value."""

    def matrix(self, signal: np.ndarray) -> np.ndarray:
        low, reach = signal.min(axis=1, keepdims=True), np.ptp(signal, axis=1, keepdims=True)
        return mutual_information(_binned((signal - low) / np.maximum(reach, 1e-30), self.bins), self.bins)


class PhaseLocking(Connectivity):
    """Phase locking value of the analytic signals."""

    phrase: ClassVar[str] = "the phase locking value between channels"

    def matrix(self, signal: np.ndarray) -> np.ndarray:
        return phase_locking(_analytic(signal))


class TransferEntropy(Connectivity):
    """Directed phase transfer entropy: above 0.5 where the row's channel leads the column's."""

    phrase: ClassVar[str] = "the directed phase transfer entropy between channels"
    seconds_a_pair: ClassVar[float] = 1.6e-5
    delay: PositiveInt | None = None
    """The delay in samples. By default the mean distance between sign changes of the phase."""
    bins: Annotated[int, Field(ge=2, le=100)] | None = None
    """The number of phase bins. By default exp(0.626 + 0.4 ln(samples - delay - 1))."""

    def matrix(self, signal: np.ndarray) -> np.ndarray:
        phase, samples = np.angle(_analytic(signal)), signal.shape[1]
        crossings = np.count_nonzero(phase[:, 1:] * phase[:, :-1] < 0)
        delay = self.delay or min(max(1, round(phase.size / max(crossings, 1))), samples // 2)
        if delay > samples - 2:
            raise UserError(f"a frame has only {samples} samples. Lower `delay` or lengthen `window`.")
        bins = self.bins or round(math.exp(0.626 + 0.4 * math.log(samples - delay - 1)))
        flow = transfer_entropy(_binned(phase / (2 * np.pi) + 0.5, bins), bins, delay)
        return np.divide(flow, flow + flow.T, out=np.full_like(flow, 0.5), where=flow + flow.T > 1e-9)


def _binned(shares: np.ndarray, bins: int) -> np.ndarray:
    return np.minimum((shares * bins).astype(np.intp), bins - 1)


def _analytic(signal: np.ndarray) -> np.ndarray:
    """The analytic signal of the mean-free signal, in single precision."""
    from scipy import fft

    spectrum = fft.rfft(signal.astype(np.float32))
    spectrum[:, 0] = 0
    spectrum[:, 1 : (signal.shape[1] + 1) // 2] *= 2
    return fft.ifft(spectrum, signal.shape[1])


def _entropies(codes: np.ndarray, states: int) -> np.ndarray:
    """The entropy in nats of each row of `codes`, which has the shape (rows, samples) and values below `states`."""
    rows, samples = codes.shape
    counts = np.bincount((codes + states * np.arange(rows)[:, None]).ravel(), minlength=rows * states)
    n_log_n = np.arange(samples + 1) * np.log(np.maximum(np.arange(samples + 1), 1))
    return math.log(samples) - n_log_n[counts].reshape(rows, states).sum(axis=1) / samples


def mutual_information(codes: np.ndarray, bins: int) -> np.ndarray:
    """Turn bin numbers (channels, samples) into a matrix over channels, whose diagonal is each channel's entropy."""
    a, b = np.triu_indices(len(codes))
    joint = np.empty((len(codes), len(codes)))
    joint[a, b] = joint[b, a] = _entropies((codes * bins)[a] + codes[b], bins**2)
    return np.diag(joint)[:, None] + np.diag(joint) - joint


def phase_locking(analytic: np.ndarray) -> np.ndarray:
    unit = analytic / np.maximum(np.abs(analytic), 1e-30)
    return np.abs(unit @ unit.conj().T) / analytic.shape[1]


def transfer_entropy(codes: np.ndarray, bins: int, delay: int) -> np.ndarray:
    """The entry [x, y] is what the past of x tells about y beyond y's own past, in nats."""
    past, both = codes[:, :-delay], codes[:, delay:] * bins + codes[:, :-delay]
    unexplained = _entropies(both, bins**2) - _entropies(past, bins)
    # Numbering only the states that occur keeps the three-way histograms small.
    both = np.array([np.unique(row, return_inverse=True)[1] for row in both])
    states = (both.max() + 1) * bins
    given = [_entropies(both * bins + x, states) - _entropies(past * bins + x, bins**2) for x in past]
    return np.maximum(unexplained - np.array(given), 0)
