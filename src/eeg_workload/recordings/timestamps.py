"""Find the sampling rate and the gaps from timestamps.

A device's own stamps are exact, and show each lost sample. Others say when a sample arrived: late by a varying amount,
and often in bursts. Lateness is soon caught up, but a loss never is. So only the most punctual samples keep the time.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.ndimage import minimum_filter1d

from eeg_workload.errors import UserError
from eeg_workload.recordings.contents import Run, runs_from
from eeg_workload.recordings.counters import LEAST_GAP, Count

USUAL_RATES = np.array([100, 125, 128, 160, 200, 220, 250, 256, 300, 500, 512, 1000, 1024, 2000, 2048])
LEAST_RATE, MOST_RATE = 20, 50_000
BURST = 0.45
"""A burst of samples takes at most this many seconds to arrive."""
ROUNDING = 0.001
"""Exact stamps are often rounded to this many seconds."""
CATCHING_UP = 5
"""Samples that are only late have caught up within this many seconds."""


@dataclass
class _Fit:
    """One reading of the timestamps."""

    rate: float
    starts: list[tuple[int, float]]
    """The index of each run's first sample, and its time by the stamps. That is NaN where the counter knows better."""
    delays: np.ndarray
    """For each sample, the seconds by which the stamps have fallen behind the rate for good."""
    count: Count
    """The lost samples, as far as they can be counted."""
    jitter: float = 0.0
    """The seconds by which the last sample of a burst may be late."""
    is_exact: bool = True
    """False if the stamps say when the samples arrived."""

    def length(self, at: int, first: int) -> float:
        """The seconds of the gap at an index, without the drift of the run that it ends, which began at `first`."""
        before = at - 1 if self.is_exact else max(first, at - round(self.rate / 4))
        return float(self.count.losses.get(at, 0) / self.rate + self.delays[at] - self.delays[before])


def clock(
    stamps: np.ndarray,
    stated: float | None,
    count: Count | None = None,
    cautions: list[str] | None = None,
    bridge_gaps: float = 0,
) -> tuple[float, list[Run], list[str]]:
    """From timestamps in seconds, find the sampling rate and the runs. Also returns notes on what was assumed.

    Where the stamps are overruled or leave doubt, a sentence is added to `cautions`.
    """
    steps, cautions = np.diff(stamps), [] if cautions is None else cautions
    if not len(steps) or not np.isfinite(steps).all() or steps.min() < -1 or stamps[-1] <= stamps[0]:
        raise UserError("its timestamps are missing or run backwards. Export the recording again, in one piece.")
    fit = _best_fit(stamps - stamps[0], stated, count or Count())
    measured, count, fault = fit.rate, fit.count, _fault(fit, stated)
    # Stamps that give another usual rate are no accident, and the header is then as likely to be wrong as they are.
    if fault and stated and count.is_the_devices and _usual(measured) in (None, stated):
        cautions.append(
            f"Its timestamps do not keep to the stated {stated:g} Hz, but its sample counter is steady. The rate "
            "and the gaps are taken from those two, so a pause may go unseen. Check that the rate is right."
        )
        fit = replace(fit, starts=[(0, 0.0), *((at, np.nan) for at in sorted(count.gaps(stated)))])
    elif fault:
        raise UserError(fault)
    sfreq = stated or _usual(measured) or round(measured, 1)
    if sfreq < LEAST_RATE:
        raise UserError(f"it has {measured:.2g} rows a second, so it is no recording. Export the raw EEG.")
    if not fault and (doubt := _doubt(fit, sfreq, stated)):
        cautions.append(doubt)
    notes = [] if stated else [f"No rate is stated; the timestamps give {measured:.2f} Hz, read as {sfreq:g}."]
    return sfreq, _runs(fit, sfreq, bridge_gaps), notes + count.notes(sfreq, bridge_gaps)


def _runs(fit: _Fit, sfreq: float, bridge_gaps: float) -> list[Run]:
    """After a gap the time is that of the stamps again, unless the gap is bridged. Then it keeps its own length."""
    total, slack = len(fit.delays), max(fit.jitter, ROUNDING)
    times = dict.fromkeys(fit.count.gaps(sfreq, bridge_gaps), np.nan) | dict(fit.starts[1:])
    starts, places = [(0, 0.0)], fit.count.places(total)
    for at, time in sorted(times.items()):
        first, began = starts[-1]
        end = began + (at - first) / sfreq
        if np.isnan(time):
            time = began + (places[at] - places[first]) / sfreq
        elif 0.5 / sfreq < (own := fit.length(at, first)) <= bridge_gaps:
            time = end + np.clip(time - end, max(own - slack, own / 2), min(own + slack, bridge_gaps))
        starts.append((at, max(time, end)))
    return runs_from(starts, total)


def _doubt(fit: _Fit, sfreq: float, stated: float | None) -> str | None:
    """Say why the rate or the gaps may be wrong, although the recording can be read."""
    could_hide_losses = not (fit.is_exact or fit.count.is_the_devices)
    hidden = "They say when samples arrived, so lost packets may go unseen, and the times then drift."
    if stated and len(fit.delays) > 5 * stated and abs(fit.rate / stated - 1) > 0.01:
        advice = hidden if could_hide_losses and fit.rate < stated else "Check which rate is right."
        return f"It is read at {sfreq:g} Hz, but its timestamps give {_usual(fit.rate) or fit.rate:.1f} Hz. {advice}"
    if not could_hide_losses:
        return None
    remedy = "Set `reading.sfreq` to its rate."
    if not (stated or _usual(fit.rate)):
        return f"Its timestamps give {sfreq:g} Hz, which is no usual rate. {hidden} {remedy}"
    if not stated and fit.jitter > 2 * LEAST_GAP and (faster := _usual(sfreq * 256 / 250)):
        return f"Its timestamps give {sfreq:g} Hz, but jitter too much to rule out {faster:g} Hz. {hidden} {remedy}"
    lengths = [fit.length(at, first) for (first, _), (at, _) in pairwise(fit.starts)]
    if lengths and np.median(lengths) < fit.jitter / 2:
        return f"Its timestamps jitter by {fit.jitter:.2f} s, which is far more than most of its gaps last. {hidden}"
    for run in runs_from(fit.starts, len(fit.delays)):
        # A run's last samples have had no time to catch up.
        delays = fit.delays[run.first : run.first + max(run.size - round(2 * sfreq), 0) : round(CATCHING_UP * sfreq)]
        if (np.abs(np.diff(delays)) > LEAST_GAP).any():
            return f"Its timestamps do not keep to {sfreq:g} Hz between the gaps. {hidden} Check the rate."
    return None


def _best_fit(stamps: np.ndarray, stated: float | None, count: Count) -> _Fit:
    steady, places = _steady_rate(stamps, stated), count.places(len(stamps))
    is_exact = bool(steady and (np.diff(stamps) * steady > 0.5).all())
    if steady and is_exact:
        fit = _fit_exact(stamps, steady, count)
    else:
        rough = steady or _rough_rate(stamps, places)
        start = stated if stated and abs(rough / stated - 1) < 0.15 else _usual(rough, 0.03) or rough
        fit = _fit_arrivals(stamps, start, count)

    # Long bursts can pass for a faster rate with a gap after each.
    if _fault(fit, stated) if stated else not is_exact and len(stamps) / fit.rate < stamps[-1] / 2:
        other = _fit_arrivals(stamps, stated or places[-1] / stamps[-1], count)
        pauses = sum(not np.isnan(time) for _, time in other.starts[1:])
        if not _fault(other, stated) and pauses <= stamps[-1] / 10 and (stated or _usual(other.rate)):
            return other
    return fit if is_exact else _despite_losses(fit, stamps, stated, count)


def _despite_losses(fit: _Fit, stamps: np.ndarray, stated: float | None, count: Count) -> _Fit:
    """Frequent losses can pass for a slower rate with much jitter. Try the faster rates, and keep the steadiest."""

    def is_likely(one: _Fit) -> bool:
        return abs(one.rate / stated - 1) < 0.005 if stated else bool(_usual(one.rate))

    if is_likely(fit) and (stated or count.is_the_devices or len(fit.starts) == 1):
        return fit
    faster = [rate for rate in ([stated] if stated else USUAL_RATES) if 1.005 < rate / fit.rate < 2]
    # A rate stays as it is only if it cannot be measured.
    fits = [other for rate in faster if (other := _fit_arrivals(stamps, rate, count)).rate != rate and is_likely(other)]
    best = min(fits, key=lambda other: other.jitter, default=fit)
    return fit if is_likely(fit) and best.jitter >= fit.jitter / 2 else best


def _usual(rate: float, within: float = 0.005) -> float | None:
    nearest = USUAL_RATES[np.abs(USUAL_RATES - rate).argmin()]
    return float(nearest) if abs(nearest / rate - 1) < within else None


def _fault(fit: _Fit, stated: float | None) -> str | None:
    """Say why these stamps cannot be those of a recording at one rate, or at the stated one."""
    if stated and len(fit.delays) > 5 * stated and abs(fit.rate / stated - 1) > 0.05:
        if not (_usual(fit.rate) or 0.45 < fit.rate / stated < 2.2):
            return f"its rate is given as {stated:g} Hz, but its timestamps fit neither that nor any usual rate."
        return (
            f"its rate is given as {stated:g} Hz, but its timestamps give {fit.rate:.1f} Hz. "
            f"If they are right, set `reading.sfreq` to {_usual(fit.rate) or fit.rate:.1f}."
        )
    if not stated and fit.rate > MOST_RATE:
        return "its timestamps lie too close together to be those of EEG samples."
    for run in runs_from(fit.starts, len(fit.delays)):
        every_ten_seconds = fit.delays[run.first : run.first + run.size : max(round(10 * fit.rate), 1)]
        if (np.abs(np.diff(every_ten_seconds)) > 1.5).any():
            return "its sampling rate changes part of the way through. Save each part as its own file."
    return None


def _typical_rate(samples: np.ndarray, seconds: np.ndarray, within: float) -> tuple[float, np.ndarray]:
    """The rate of those stretches that agree with the median sample's stretch, and which those are."""
    order = np.argsort(rates := samples / seconds)
    median = rates[order[np.searchsorted(np.cumsum(samples[order]), samples.sum() / 2)]]
    agree = np.abs(rates / median - 1) < within
    return float(samples[agree].sum() / seconds[agree].sum()), agree


def _steady_rate(stamps: np.ndarray, stated: float | None) -> float | None:
    """The rate, if the clock ticks evenly for most of the time, and at the stated rate or a usual one."""
    ticks = np.flatnonzero(np.diff(stamps) > 0)
    if len(ticks) < 10:
        return None
    seconds = np.diff(stamps[ticks + 1])
    samples, seconds = np.diff(ticks)[seconds > 0], seconds[seconds > 0]
    rate, is_even = _typical_rate(samples, seconds, 0.4)
    if stated and abs(rate / stated - 1) < 0.02:
        return stated
    # The stamps within a burst can be even too, but then most of the time passes between the bursts.
    fills_the_time = seconds[is_even].sum() > 0.6 * np.minimum(seconds, 2 / 3 * BURST).sum()
    return _usual(rate, 0.02) if fills_the_time and is_even.mean() > 0.8 else None


def _rough_rate(stamps: np.ndarray, places: np.ndarray) -> float:
    """Estimate the rate over short stretches, each of which ends before a long wait and so with a whole burst."""
    stamps = np.maximum.accumulate(stamps)
    waits, ends = np.diff(stamps), [0]
    while (first := np.searchsorted(stamps, stamps[ends[-1]] + 0.2)) < len(waits):
        last = np.searchsorted(stamps, stamps[first] + BURST)
        ends.append(first + waits[first:last].argmax())
    if len(ends) < 3:
        return float(places[-1] / stamps[-1])
    return _typical_rate(np.diff(places[ends[1:]]), np.diff(stamps[ends[1:]]), 0.05)[0]


def _fit_exact(stamps: np.ndarray, rate: float, count: Count) -> _Fit:
    missing = np.round(np.diff(stamps) * rate).astype(int) - 1
    shown = {int(at) + 1: int(missing[at]) for at in np.flatnonzero(missing)}
    # A gap that only the counter shows is a cut without a length, so that the times stay those of the stamps.
    count = replace(count, losses=dict.fromkeys(count.gaps(rate), 0) | shown)
    starts = [(at, float(stamps[at])) for at in [0, *sorted(count.gaps(rate))]]
    places = count.places(len(stamps))
    rate = _rate_within(starts, stamps, places, rate, burst=1)
    return _Fit(rate, starts, stamps - places / rate, count)


def _fit_arrivals(stamps: np.ndarray, rate: float, count: Count) -> _Fit:
    waits = np.diff(stamps, prepend=0)
    # A counter that leaps far ahead while no time passes has restarted.
    count = replace(count, losses={at: n * (n / rate < waits[at] + CATCHING_UP) for at, n in count.losses.items()})
    places = count.places(len(stamps))
    # A better rate finds shorter gaps, and they give a better rate. While it is rough, a long look ahead would mislead.
    for catching_up in (1, 1, CATCHING_UP):
        fit, burst = _gaps(stamps, places, rate, count, catching_up)
        rate = _rate_within([start for start in fit.starts if not np.isnan(start[1])], stamps, places, rate, burst)
    return _gaps(stamps, places, rate, count, CATCHING_UP)[0]


def _rate_within(
    starts: list[tuple[int, float]], stamps: np.ndarray, places: np.ndarray, rate: float, burst: int
) -> float:
    """Measure the rate between punctual samples a few seconds apart, leaving out stretches that are slow or fast."""
    lag, pairs = stamps - places / rate, []
    ends_burst = np.diff(lag, append=-np.inf) > 0
    for run in runs_from(starts, len(stamps)):
        parts = min(max(run.size // max(round(2 * rate), 3 * burst), 3), run.size // burst)
        if parts >= 3:
            punctual = [part[lag[part].argmin()] for part in np.array_split(run.first + np.arange(run.size), parts)]
            punctual = [at for at in punctual if burst == 1 or ends_burst[at]]
            apart = zip(punctual, punctual[2:] or punctual[1:], strict=False)
            pairs += [(a, b) for a, b in apart if stamps[b] > stamps[a]]
    if not pairs:
        return rate
    first, last = np.array(pairs).T
    return _typical_rate(places[last] - places[first], stamps[last] - stamps[first], 0.03)[0]


def _gaps(stamps: np.ndarray, places: np.ndarray, rate: float, count: Count, catching_up: float) -> tuple[_Fit, int]:
    """Find where the stamps fall behind for good. Also returns the usual number of samples in a burst."""
    lag, total = stamps - places / rate, len(stamps)
    waits = np.diff(lag)
    after_waits = np.flatnonzero(waits > max(0.5 / rate, LEAST_GAP / 4)) + 1
    # A wait is followed by a burst if it is made up for, at least by half, before the next wait.
    is_burst = lag[after_waits[:-1]] - lag[after_waits[1:] - 1] > waits[after_waits[:-1] - 1] / 2
    sizes = np.diff(after_waits)[is_burst]
    sizes = np.minimum(sizes, 1 + 1.5 * rate * waits[after_waits[:-1] - 1][is_burst])  # the rest came on time
    burst = int(np.percentile(sizes, 75)) if 3 * sizes.sum() > total else 1

    ahead = max(round(catching_up * rate), 3 * burst)
    delays = minimum_filter1d(lag, ahead, origin=-(ahead // 2), mode="nearest")
    for at in after_waits[waits[after_waits - 1] > catching_up / 2]:  # a backlog catches up with many samples at once
        arrived = max(int(np.searchsorted(stamps, stamps[at] + catching_up)), at + 1)
        punctual = at + lag[at:arrived].argmin()
        delays[at:punctual] = np.minimum(delays[at:punctual], lag[punctual])
    lateness = (lag - delays)[after_waits - 1] if len(after_waits) else np.zeros(1)
    jitter = min(6 * np.median(lateness), 1.2 * np.percentile(lateness, 99))
    least = max(LEAST_GAP, 1.5 / rate)
    if count.is_the_devices:  # it shows every loss, except whole cycles and pauses
        least = max(least, min(0.75 * count.cycle / rate, 1))

    def by_chance(at: int) -> float:
        """The rise that jitter could explain. One burst may be very late, but hardly all of many in a row."""
        last = at + int(np.argmax(np.append(delays[at : at + ahead], np.inf) > delays[at] + LEAST_GAP / 4))
        return jitter / max(np.ptp(np.searchsorted(after_waits, [at, last])) / 2, 1)

    counted, found, back = count.gaps(rate), [(0, 0.0)], max(round(rate / 4), 3 * burst)
    rises = after_waits[delays[after_waits] > delays[after_waits - 1]]
    for at in sorted({*map(int, rises), *counted}):
        rise = delays[at] - delays[max(found[-1][0], at - back)]
        if at in counted or (rise > least and waits[at - 1] > least - jitter and rise > by_chance(at)):
            found.append((at, rise))
    starts = [(0, 0.0)]
    for (at, rise), (following, _) in zip(found[1:], [*found[2:], (total, 0)], strict=False):
        # A burst that a pause or the end cuts short has had no time to catch up.
        if rise > max(least, by_chance(at)) + max(burst - (following - at), 0) / rate:
            starts.append((at, places[at] / rate + delays[at] - delays[0]))
        elif at in counted:
            starts.append((at, np.nan))
    return _Fit(rate, starts, delays, count, jitter, is_exact=burst == 1 and jitter < 2 * ROUNDING), burst
