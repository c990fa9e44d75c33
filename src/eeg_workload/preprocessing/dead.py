"""Find dead signal: flat, railed or stuck stretches. Filters and the reference smear them, so this comes first.

Signals are (channels, samples) in volts, as recorded.
"""

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from eeg_workload.errors import listed
from eeg_workload.recordings.contents import FLAT_VOLTS

EVENT = "BAD_dead"
SECONDS = 0.5
"""A channel is dead if it is flat for this long."""
RAILS_VOLTS = 1e-3
"""A channel is also dead if it swings between the same two values this far apart: hum has saturated the amplifier."""
SPOILS_UNMARKED = "which changes its features but marks no frame as bad. Check its lead."
"""Ends the warning about dead signal in a channel that is not EEG."""
SETTLING_SECONDS = 1.0
"""Forward filters are given this many seconds to settle after dead signal."""


def stretches(flags: np.ndarray) -> np.ndarray:
    """A row for each run of true flags, with the index of its first flag and the index after its last."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def window_size(sfreq: float) -> int:
    return max(round(SECONDS * sfreq), 8)


def _recent(flags: np.ndarray, size: int) -> np.ndarray:
    """For each flag, count how many of the last `size` flags up to it are true."""
    total = np.cumsum(np.concatenate([np.zeros(size, dtype=int), flags]))
    return total[size:] - total[:-size]


def ends_dead(signal: np.ndarray, size: int) -> np.ndarray:
    """For each sample, whether the `size` samples up to it are dead. It depends on 2 x `size` samples at most."""
    ends = np.zeros(signal.shape, dtype=bool)
    if signal.shape[1] < size:
        return ends
    # A dead window holds a whole block of half its size. So most channels are cleared at a glance.
    half = size // 2
    blocks = np.ptp(signal[:, : signal.shape[1] // half * half].reshape(len(signal), -1, half), axis=2)
    suspect = (blocks <= FLAT_VOLTS).any(axis=1) | (np.ptp(signal, axis=1) > RAILS_VOLTS)
    for channel in np.flatnonzero(suspect):
        values, backwards = signal[channel], {"size": size, "origin": (size - 1) // 2, "mode": "nearest"}
        high, low = maximum_filter1d(values, **backwards), minimum_filter1d(values, **backwards)
        wide = (high - low)[:-1] > RAILS_VOLTS
        railed = np.ones(len(values), dtype=bool)
        for rail in (high, low):
            returns = np.append(False, wide & (np.abs(values[1:] - rail[:-1]) <= FLAT_VOLTS))
            railed &= _recent(returns, size) >= size / 4
        ends[channel, size - 1 :] = ((high - low <= FLAT_VOLTS) | railed)[size - 1 :]
    return ends


def find_dead(signal: np.ndarray, sfreq: float) -> np.ndarray:
    """Whether each sample of each channel lies in a dead window."""
    size = window_size(sfreq)
    dead = ends_dead(signal, size)
    for channel in np.flatnonzero(dead.any(axis=1)):
        dead[channel] = _recent(dead[channel, ::-1], size)[::-1] > 0
    return dead


def bridge(values: np.ndarray, dead: np.ndarray) -> np.ndarray:
    """Draw a straight line across each dead stretch of one channel, so that no step makes the filters ring."""
    if dead.all():
        return values
    return np.interp(np.arange(len(values)), np.flatnonzero(~dead), values[~dead])


class DeadWatch:
    """Finds dead signal in chunks of any size. It knows only the past, and so sees it `SECONDS` after it begins."""

    def __init__(self, sfreq: float, channels: int) -> None:
        self.size, self.settling = window_size(sfreq), round(SETTLING_SECONDS * sfreq)
        self.past = np.empty((channels, 0))
        self.always_zero = np.ones((channels, 1), dtype=bool)
        self.lately = np.zeros(self.settling, dtype=bool)

    def __call__(self, chunk: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return which samples of each channel are known to be dead, and which moments that makes unusable."""
        signal = np.hstack([self.past, chunk])
        dead = ends_dead(signal, self.size)[:, self.past.shape[1] :]
        self.past = signal[:, -2 * self.size :].copy()
        # Some amplifiers store their reference electrode as zeros. That is no fault, unless all channels are so.
        zero_so_far = self.always_zero & np.logical_and.accumulate(np.abs(chunk) <= FLAT_VOLTS, axis=1)
        self.always_zero = zero_so_far[:, -1:]
        dead &= ~zero_so_far | zero_so_far.all(axis=0)
        moments = np.concatenate([self.lately, dead.any(axis=0)])
        self.lately = moments[-self.settling :]
        return dead, _recent(moments, self.settling + 1)[self.settling :] > 0


def describe(channels: list[str], every_channel: list[str], intervals: np.ndarray) -> str:
    """Write the note that tells the user of dead signal.

    `intervals` has a row of start and end, in seconds, for each.
    """
    where = "all channels" if len(channels) == len(every_channel) else listed(channels)
    count = "1 stretch" if len(intervals) == 1 else f"{len(intervals)} stretches"
    return (
        f"Dead signal (flat, railed or stuck) in {where}: {np.diff(intervals).sum():.1f} s in {count}. "
        "Its frames are marked bad."
    )
