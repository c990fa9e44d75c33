"""Tell signal that is lost from signal that is only late, while it arrives."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from eeg_workload.recordings.counters import LEAST_GAP, counts_samples, follow_counter, least_gap

CATCH_UP = 2.0
"""Late samples get this many seconds to catch up. They are held back meanwhile."""
COUNT_ON = 0.25
"""A stream with a sample counter is held back by this many seconds, which show whether a jump was a wild value."""
MEMORY = 10.0
"""The seconds of the past by which a counter and the jitter of the timestamps are judged."""
MOST_JITTER = 0.25
"""However unsteady the timestamps are, a lasting delay of more seconds than this is a gap."""


class Arrived(NamedTuple):
    samples: np.ndarray
    """Samples without a gap, of the shape (channels, samples)."""
    lost: float | None
    """The seconds that were lost just before them. It is None if none were, and 0 if the length is unknown."""
    end: float
    """When the samples end by the source's clock, without the delay of their delivery."""


class Arrivals:
    """Follows any sample counter, and the lag, which is how far each timestamp is behind the count of samples.

    Many senders stamp a chunk when they send it. After a late chunk the lag falls back, and after a gap it stays.
    """

    def __init__(self, sfreq: float, channels: int, bridge_gaps: float = 0) -> None:
        self.least_counted = least_gap(bridge_gaps)
        self.sfreq, self.least = sfreq, max(LEAST_GAP, 1.5 / sfreq)
        self.held, self.stamps = np.empty((channels, 0)), np.empty(0)
        self.passed, self.passed_stamps, self.lags = np.empty((channels, 0)), np.empty(0), np.empty(0)
        self.due = 0.0
        """The time of the first held sample, by the count of the samples and the gaps before it."""

    def add(self, samples: np.ndarray, stamps: np.ndarray) -> Iterator[Arrived]:
        self.held, self.stamps = np.hstack([self.held, samples]), np.append(self.stamps, stamps)
        return self.release(wait=True)

    def release(self, wait: bool = False) -> Iterator[Arrived]:
        """Pass on the held samples. With `wait`, keep those of which it cannot yet be said whether a gap precedes."""
        signal = np.hstack([self.passed, self.held])
        counters = [row for row in signal if len(row) > 2 * COUNT_ON * self.sfreq and counts_samples(row[-256:])]
        losses, kept = follow_counter(counters).losses, round(COUNT_ON * self.sfreq) if wait and counters else 0
        if not (counters or self.least_counted):
            losses = self._short_losses()
            kept = round(COUNT_ON * self.sfreq) if wait and losses else 0
        while len(self.stamps) > kept:
            first = signal.shape[1] - len(self.stamps)
            jumps = {at - first: count for at, count in losses.items() if at >= first}
            missing = np.zeros(len(self.stamps))
            missing[list(jumps)] = list(jumps.values())
            lags = self.stamps - self.due - (np.arange(len(missing)) + missing.cumsum()) / self.sfreq
            counted = missing[0] / self.sfreq
            delay = self._lasting_delay(lags, wait)
            if delay is None:
                return
            lost = counted + delay if delay or (counted and counted >= self.least_counted) else None
            if jumps.get(0) == 0 or delay < 0:  # the counter or the clock began anew
                lost = delay if delay > CATCH_UP else 0.0
            steps = np.diff(lags)
            suspects = np.flatnonzero((steps > self.least) | (steps < -CATCH_UP)) + 1
            size = min([len(lags) - kept, *suspects, *filter(None, jumps)])
            self.due += counted + delay
            yield self._pass_on(lags[:size] - delay, lost)

    def _short_losses(self) -> dict[int, int]:
        """Exact timestamps count the samples as a counter does. Returns the losses that are too short to be delays."""
        steps = np.diff(np.append(self.passed_stamps, self.stamps)) * self.sfreq
        missing, is_short = steps.round().astype(int) - 1, steps < 1 + self.least * self.sfreq
        is_exact = np.all(steps > 0.5) and np.all(np.abs(steps - steps.round())[is_short] < 0.3)
        if not is_exact or np.count_nonzero(missing) > len(missing) / 5:
            return {}
        return {int(at) + 1: int(missing[at]) for at in np.flatnonzero(is_short & (missing > 0))}

    def stamped_rate(self) -> float | None:
        """The rate that the timestamps give between the gaps, if they keep away from the stated one."""
        second = round(self.sfreq)
        drifts = np.diff(self.lags[: len(self.lags) // second * second].reshape(-1, second).min(axis=1))
        # Late samples fall behind and catch up, or arrive all at once. A wrong rate drifts one way in every second.
        if len(drifts) < 5 or not (np.all(drifts > 0.01) or np.all((drifts < -0.01) & (drifts > -0.8))):
            return None
        return float(self.sfreq / (1 + np.median(drifts)))

    def _lasting_delay(self, lags: np.ndarray, wait: bool) -> float | None:
        """By how much the timestamps jump for good at the first held sample. None means that it is too soon to say."""
        if not len(self.lags):
            return 0.0
        delays = lags - self.lags[-round(CATCH_UP * self.sfreq) :].min()
        if delays[0] < -CATCH_UP:
            return float(delays[0])
        if lags[0] - self.lags[-1] <= self.least:
            return 0.0
        later = np.flatnonzero(self.stamps > self.stamps[0] + CATCH_UP)
        ahead = slice(later[0] + 1 if len(later) else None)
        delay = float(delays[ahead].min())
        if delay <= self._jitter(lags[ahead]):
            return 0.0
        if len(later):
            return delay
        # At the stream's end nothing can catch up, so a delay of a size that was seen before is no gap.
        return None if wait else delay * (delay > np.ptp(self.lags) + self.least)

    def _jitter(self, ahead: np.ndarray) -> float:
        """The lasting delay that jitter could explain. No loss makes the lag fall, so its falls measure the jitter."""
        lags = np.append(self.lags, ahead)
        # The lowest lag is taken over a second of arrival. A backlog arrives at once, and so is no jitter.
        arrival = np.maximum.accumulate(lags + np.arange(len(lags)) / self.sfreq)
        firsts = np.arange(0, len(lags), round(self.sfreq / 4))
        lasts = np.searchsorted(arrival, arrival[firsts] + 1)
        lowest = np.array([lags[part].min() for part in map(slice, firsts, lasts)])
        return float(np.clip(2 * (np.maximum.accumulate(lowest) - lowest).max(), self.least, MOST_JITTER))

    def _pass_on(self, lags: np.ndarray, lost: float | None) -> Arrived:
        size, memory = len(lags), round(MEMORY * self.sfreq)
        self.passed_stamps = np.append(self.passed_stamps, self.stamps[:size])[-memory:]
        samples, self.held, self.stamps = self.held[:, :size], self.held[:, size:], self.stamps[size:]
        self.passed, self.lags = np.hstack([self.passed, samples])[:, -memory:], np.append(self.lags, lags)[-memory:]
        self.due += size / self.sfreq
        return Arrived(samples, lost, self.due + float(self.lags[-round(CATCH_UP * self.sfreq) :].min()))
