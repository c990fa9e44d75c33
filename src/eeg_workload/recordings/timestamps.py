"""Find the sampling rate and the gaps from sample counters, and from timestamps that jitter and come in bursts."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from eeg_workload.errors import UserError
from eeg_workload.recordings.contents import Run, runs_from

USUAL_RATES = np.array([100, 125, 128, 160, 200, 220, 250, 256, 300, 500, 512, 1000, 1024, 2000, 2048])
LEAST_RATE = 20
LEAST_GAP = 0.04
"""A gap is at least this many seconds of missing signal. A shorter one cannot be told from wireless jitter."""
Losses = dict[int, int]
"""Maps an index to the number of samples missing before it. 0 means that the counter restarted, so it is unknown."""


def counts_samples(values: np.ndarray) -> bool:
    """Whether a channel goes up by one for each sample or packet. Two interleaved boards count in twos."""
    if not np.isfinite(values).all():
        return False
    steps = np.diff(values.round())
    moves = steps[steps != 0]
    return 20 * len(moves) > len(steps) and max(np.mean(moves == 1), np.mean(moves == 2)) > 0.9


def lost_samples(channels: Iterable[np.ndarray]) -> Losses:
    """Find the lost samples from the first channel that is a sample counter, if there is one."""
    counter = next((values.round() for values in channels if counts_samples(values[:5000])), None)
    if counter is None or not counts_samples(counter):
        return {}
    firsts = np.flatnonzero(np.diff(counter, prepend=np.nan) != 0)
    counts, packet = counter[firsts], np.median(np.diff(firsts))
    step, period = np.median(np.diff(counts)), np.ptp(counts) + np.median(np.diff(counts))
    odd = np.flatnonzero(np.diff(counts) != step)
    jumps = Counter(zip(counts[odd], counts[odd + 1], strict=True))
    visits = Counter(counts[np.isin(counts, counts[odd])])
    wraps = (counts.max(), counts.min()) in jumps or np.log2(period).is_integer()
    losses = {}
    for at in odd:
        before, after = counts[at], counts[at + 1]
        is_usual = jumps[before, after] > max(2, visits[before] / 2)  # such as a battery reading in each cycle
        is_misread = any(0 <= n < len(counts) - 2 and counts[n + 2] - counts[n] == 2 * step for n in (at - 1, at))
        missing = round(((after - before) % period / step - 1) * packet)
        if after < before and not wraps:
            losses[int(firsts[at + 1])] = 0
        elif missing > 0 and not is_usual and not is_misread:
            losses[int(firsts[at + 1])] = missing
    return losses


def _gaps(losses: Losses, sfreq: float) -> list[int]:
    return [at for at, missing in losses.items() if missing == 0 or missing >= LEAST_GAP * sfreq]


def _short_losses(losses: Losses, sfreq: float) -> list[str]:
    short = [missing for missing in losses.values() if 0 < missing < LEAST_GAP * sfreq]
    note = f"The sample counter shows {sum(short)} lost samples in {len(short)} dropouts that are too short to be gaps."
    return [note] if short else []


def counted_runs(losses: Losses, total: int, sfreq: float) -> tuple[list[Run], list[str]]:
    """Split a recording whose only clock is a sample counter into runs. Also returns notes on what was assumed."""
    gaps, notes = set(_gaps(losses, sfreq)), _short_losses(losses, sfreq)
    starts, missing = [(0, 0.0)], 0
    for at in losses:
        missing += losses[at]
        if at in gaps:
            starts.append((at, (at + missing) / sfreq))
    if gaps:
        notes.append("The gaps are those of the sample counter, which cannot show whole cycles that were lost.")
    return runs_from(starts, total), notes


def clock(stamps: np.ndarray, stated: float | None, losses: Losses | None = None) -> tuple[float, list[Run], list[str]]:
    """From timestamps in seconds, find the sampling rate and the runs. Also returns notes on what was assumed."""
    steps, losses = np.diff(stamps), losses or {}
    if not len(steps) or not np.isfinite(steps).all() or steps.min() < -1 or stamps[-1] <= stamps[0]:
        raise UserError("its timestamps are missing or run backwards. Export the recording again, in one piece.")
    measured = _rough_rate(steps)
    for _ in range(2):  # a better rate finds shorter gaps, and they give a better rate
        measured = _rate_within(_runs(stamps, measured, losses), stamps, losses) or measured
    if stated and len(stamps) > 5 * stated and abs(measured / stated - 1) > 0.05:
        raise UserError(
            f"its rate is given as {stated:g} Hz, but its timestamps give {measured:.1f} Hz. "
            f"If they are right, set `reading.sfreq` to {measured:.1f}."
        )
    nearest = USUAL_RATES[np.abs(USUAL_RATES - measured).argmin()]
    sfreq = stated or float(nearest if abs(nearest / measured - 1) < 0.005 else round(measured, 1))
    if sfreq < LEAST_RATE:
        raise UserError(f"it has {measured:.2g} rows a second, so it is no recording. Export the raw EEG.")
    runs, block = _runs(stamps, sfreq, losses), round(10 * sfreq)
    for run in runs:
        seconds = np.diff(stamps[run.first : run.first + run.size : block])
        if (np.abs(seconds - 10) > 1.5).any():
            raise UserError("its sampling rate changes part of the way through. Save each part as its own file.")
    notes = [] if stated else [f"No rate is stated; the timestamps give {measured:.2f} Hz, read as {sfreq:g}."]
    return sfreq, runs, notes + _short_losses(losses, sfreq)


def _rough_rate(steps: np.ndarray) -> float:
    """Estimate the rate from the time between the clock's ticks.

    The median step misleads, as samples come in packets.
    """
    ticks = np.flatnonzero(steps)
    is_ordinary = steps[ticks] <= max(0.25, 2 * np.percentile(steps, 99), 2 * np.median(steps[ticks]))
    counted = is_ordinary[:-1] & is_ordinary[1:]
    seconds = steps[ticks[1:]][counted].sum()
    return np.diff(ticks)[counted].sum() / seconds if seconds > 0 else len(steps) / steps.sum()


def _rate_within(runs: list[Run], stamps: np.ndarray, losses: Losses) -> float | None:
    """The number of samples a second, measured only between the gaps."""
    ticks = np.flatnonzero(np.diff(stamps) != 0) + 1
    missing = np.zeros(len(stamps))
    missing[list(losses)] = list(losses.values())
    samples = seconds = 0.0
    for run in runs:
        first, last = run.first, run.first + run.size - 1
        if 2 * len(ticks) < len(stamps):  # a coarse clock is exact only where it ticks
            inside = ticks[slice(*np.searchsorted(ticks, [first, last], side="right"))]
            first, last = inside[[0, -1]] if len(inside) else (first, first)
        samples += last - first + missing[first + 1 : last + 1].sum()
        seconds += stamps[last] - stamps[first]
    return samples / seconds if seconds > 0 else None


def _runs(stamps: np.ndarray, sfreq: float, losses: Losses) -> list[Run]:
    """Split the samples at the gaps. A late packet is soon caught up, but after a gap the timestamps stay late."""
    lag, look, least = stamps - np.arange(len(stamps)) / sfreq, max(2, round(sfreq)), max(LEAST_GAP, 1.5 / sfreq)
    late, counted = np.flatnonzero(np.diff(lag) > least) + 1, set(_gaps(losses, sfreq))
    # Where all samples come in bursts, the last burst may be cut short, with no time to catch up.
    burst = np.median(np.diff(late)) if len(late) > 2 and np.median(np.diff(late)) <= look + 1 else 0
    starts = [(0, 0.0)]
    for at in sorted({*late, *counted}):
        first, time = starts[-1]
        delay = lag[at : at + 2 * look].min() - lag[max(first, at - look) : at].min()
        if at in counted or delay > least + max(0, burst - (len(stamps) - at)) / sfreq:
            starts.append((int(at), max(stamps[at] - stamps[0], time + (at - first) / sfreq)))
    return runs_from(starts, len(stamps))
