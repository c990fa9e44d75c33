"""Combine all that a file says about time into one list of runs (stretches without a gap) and one of events."""

import math
import re
from dataclasses import dataclass, field

import numpy as np

from eeg_workload.errors import UserError
from eeg_workload.recordings.contents import PAUSE, Contents, Event, Run, times_of
from eeg_workload.recordings.counters import counted_runs, counts_samples, follow_counter
from eeg_workload.recordings.settings import Reading
from eeg_workload.recordings.triggers import is_trigger, trigger_events

BOUNDARY = re.compile(r"boundary|^new segment", re.IGNORECASE)


@dataclass
class Timing:
    sfreq: float
    runs: list[Run]
    events: list[Event]
    notes: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    borders: set[int] = field(default_factory=set)
    """The first sample after each boundary event. More may be missing there than a counter or a clock shows."""

    @property
    def duration(self) -> float:
        return self.runs[-1].time + self.runs[-1].size / self.sfreq


def timing_of(contents: Contents, probed: dict[str, np.ndarray], reading: Reading) -> Timing:
    sfreq = float(contents.raw.info["sfreq"])
    timing = Timing(sfreq, contents.runs or [Run(0, int(contents.raw.n_times), 0.0)], list(contents.events))
    timing.cautions += contents.cautions
    if contents.runs is None:
        counters = [name for name in probed if counts_samples(_unscaled(probed[name], 50))]
        _follow_counter(timing, contents, counters, reading.bridge_gaps)
    if not contents.triggers_read:
        _add_triggers(timing, contents, reading)
    _cut_at_boundaries(timing)
    _leave_out_strays(timing, contents.outside)
    if reading.sfreq and not math.isclose(reading.sfreq, sfreq, rel_tol=1e-6):
        _overrule_rate(timing, reading.sfreq)
    timing.events.sort()
    return timing


def _unscaled(values: np.ndarray, percentile: float = 100) -> np.ndarray:
    """Restore the counts and codes that a converter took for microvolts, and so turned into volts.

    The values above the `percentile` have no say, as they may be wild.
    """
    were_scaled = np.percentile(np.abs(np.nan_to_num(values)), percentile) < 0.5
    return (values * 1e6 if were_scaled else values).round(3)


def _follow_counter(timing: Timing, contents: Contents, counters: list[str], bridge_gaps: float) -> None:
    """Insert the gaps that a sample counter shows. Each event moves with the sample that it marks."""
    count = follow_counter(_unscaled(contents.stored(name), 50) for name in counters)
    timing.runs, timing.notes = counted_runs(count, timing.runs[0].size, timing.sfreq, bridge_gaps)
    if len(timing.runs) > 1 and timing.events:
        onsets, durations = np.array([event[:2] for event in timing.events]).T * timing.sfreq
        starts = times_of(onsets, timing.runs, timing.sfreq)
        stops = times_of(onsets + durations - 0.5, timing.runs, timing.sfreq) + 0.5 / timing.sfreq
        timing.events = [
            Event(float(start), float(stop - start) if event.duration else 0.0, event.name)
            for event, start, stop in zip(timing.events, starts, stops, strict=True)
        ]


def _add_triggers(timing: Timing, contents: Contents, reading: Reading) -> None:
    for name, kind in zip(contents.raw.ch_names, contents.raw.get_channel_types(), strict=True):
        if kind == "stim" or is_trigger(name, reading):
            codes = _unscaled(contents.stored(name))
            timing.events += trigger_events(
                name, codes, lambda indices: times_of(indices, timing.runs, timing.sfreq), reading, timing.notes
            )


def _cut_at_boundaries(timing: Timing) -> None:
    cuts = [(event.onset, event.onset) for event in timing.events if BOUNDARY.search(event.name)]
    borders = [onset - 1e-3 / timing.sfreq for onset, _ in cuts]
    cuts += [(onset, onset + duration) for onset, duration, name in timing.events if name == PAUSE]
    timing.events = [event for event in timing.events if not BOUNDARY.search(event.name) and event.name != PAUSE]
    runs = []
    for run in timing.runs:
        done = 0
        for cut in [*sorted(cuts), (timing.duration, timing.duration)]:
            stop, resume = (min(math.ceil((time - run.time) * timing.sfreq - 1e-3), run.size) for time in cut)
            if stop > done:
                runs.append(Run(run.first + done, stop - done, run.time + done / timing.sfreq))
            done = max(done, resume)
            if done == run.size:
                break
    if not runs:
        raise UserError("holds no samples. Copy or export it again.")
    timing.runs = runs
    timing.borders = {next((run.first for run in runs if run.time >= onset), 0) for onset in borders}


def _leave_out_strays(timing: Timing, already: int) -> None:
    """Drop the markers outside the signal.

    Moved to the nearest sample, an early one would label the recording's start.
    """
    margin = 1 / timing.sfreq
    inside = [e for e in timing.events if e.onset + e.duration >= -margin and e.onset <= timing.duration + margin]
    strays = already + len(timing.events) - len(inside)
    if strays and inside:
        timing.cautions.append(f"Markers that lie outside the signal are left out: {strays} of {strays + len(inside)}.")
    elif strays:
        timing.cautions.append(
            f"All its markers ({strays}) lie outside the signal and are left out: they seem to follow another clock "
            "than the EEG. Synchronise the clocks and export again, or give onsets and durations in the sheet."
        )
    timing.events = inside


def _overrule_rate(timing: Timing, sfreq: float) -> None:
    """Change the sampling rate, and keep each event and gap at its sample."""
    timing.cautions.append(f"It states {timing.sfreq:g} Hz, but is read at {sfreq:g} Hz, as `reading.sfreq` says.")
    stretch, timing.sfreq = timing.sfreq / sfreq, sfreq
    timing.runs = [run._replace(time=run.time * stretch) for run in timing.runs]
    timing.events = [Event(onset * stretch, duration * stretch, name) for onset, duration, name in timing.events]
