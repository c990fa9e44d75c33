"""A sampling rate and the gaps, from timestamps that jitter and arrive in bursts."""

import numpy as np

from eeg_workload.errors import UserError
from eeg_workload.recordings.contents import Run, runs_from

USUAL_RATES = np.array([100, 125, 128, 160, 200, 220, 250, 256, 300, 500, 512, 1000, 1024, 2000, 2048])
LEAST_GAP = 0.04
"""Seconds of signal that must be missing. Less cannot be told from wireless jitter."""


def clock(stamps: np.ndarray, stated: float | None) -> tuple[float, list[Run], list[str]]:
    """The rate, the runs and what was assumed, from timestamps in seconds."""
    steps = np.diff(stamps)
    if not np.isfinite(steps).all() or steps.min() < -1 or stamps[-1] <= stamps[0]:
        raise UserError("its timestamps are missing or run backwards. Export the recording again, in one piece.")
    # The median step is no guide, because samples come in packets. The total time is.
    ordinary = steps[steps <= max(0.25, 2 * np.percentile(steps, 99))]
    rough = len(ordinary) / max(ordinary.sum(), 1e-9)
    runs = _runs(stamps, stated or rough)
    elapsed = sum(stamps[run.first + run.size - 1] - stamps[run.first] for run in runs)
    measured = (len(stamps) - len(runs)) / elapsed if elapsed > 0 else rough
    if stated and len(stamps) > 5 * stated and abs(measured / stated - 1) > 0.05:
        raise UserError(
            f"its rate is given as {stated:g} Hz, but its timestamps give {measured:.1f} Hz. "
            "Correct `reading.sfreq`, or export the recording again."
        )
    nearest = USUAL_RATES[np.abs(USUAL_RATES - measured).argmin()]
    sfreq = stated or float(nearest if abs(nearest / measured - 1) < 0.005 else round(measured, 1))
    if sfreq < 20:
        raise UserError(f"it has {measured:.2g} rows a second. Export the raw EEG at its full rate.")
    runs, block = _runs(stamps, sfreq), round(10 * sfreq)
    for run in runs:
        seconds = np.diff(stamps[run.first : run.first + run.size : block])
        if (np.abs(seconds - 10) > 1.5).any():
            raise UserError("its sampling rate changes part of the way through. Save each part as its own file.")
    return (
        sfreq,
        runs,
        [] if stated else [f"No rate is stated; the timestamps give {measured:.2f} Hz, read as {sfreq:g}."],
    )


def _runs(stamps: np.ndarray, sfreq: float) -> list[Run]:
    """A late packet is caught up within a moment; after a gap the timestamps stay late."""
    lag, look, least = stamps - np.arange(len(stamps)) / sfreq, max(2, round(sfreq)), max(LEAST_GAP, 1.5 / sfreq)
    starts = [(0, 0.0)]
    for at in np.flatnonzero(np.diff(lag) > least) + 1:
        first, time = starts[-1]
        if lag[at : at + 2 * look].min() - lag[max(first, at - look) : at].min() > least:
            starts.append((int(at), max(stamps[at] - stamps[0], time + (at - first) / sfreq)))
    return runs_from(starts, len(stamps))


def sample_times(runs: list[Run], sfreq: float) -> np.ndarray:
    return np.concatenate([run.time + np.arange(run.size) / sfreq for run in runs])
