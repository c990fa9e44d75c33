"""Describe how a file will be read, for `eeg-workload inspect`."""

from collections import Counter
from typing import Any

import numpy as np

from eeg_workload.errors import listed
from eeg_workload.recordings.read import Recording


def describe(recording: Recording) -> dict[str, Any]:
    signal = np.hstack([recording.samples(run.first, run.first + run.size) for run in recording.runs])
    data = np.ma.masked_invalid(signal, copy=False)
    spread = np.ma.median(data.std(axis=1)) * 1e6
    return {
        "n_eeg": len(recording.channels),
        "channels": recording.channels,
        "renamed": recording.renamed,
        "dropped": recording.dropped,
        "marked_bad": recording.marked_bad,
        "has_positions": recording.montage is not None,
        "sfreq_hz": recording.sfreq,
        "duration_s": recording.duration,
        "started": recording.started and recording.started.isoformat(sep=" ", timespec="seconds")[:19],
        "gaps_at_s": [run.time + run.size / recording.sfreq for run in recording.runs[:-1]],
        "median_sd_uv": None if spread is np.ma.masked else float(spread),
        "events": dict(Counter(event.name for event in recording.events())),
        "notes": recording.notes,
        "problems": recording.problems,
    }


def as_text(facts: dict[str, Any]) -> str:
    spread = facts["median_sd_uv"]
    rows = {
        "EEG": f"{facts['n_eeg']} channels: {listed(facts['channels'], most=300)}",
        "Renamed": listed((f"{old} -> {new}" for old, new in facts["renamed"].items()), most=300),
        "Dropped": listed(facts["dropped"], most=300),
        "Marked bad": listed(facts["marked_bad"], most=300),
        "Rate": f"{facts['sfreq_hz']:g} Hz",
        "Started": facts["started"],
        "Duration": f"{facts['duration_s']:.2f} s",
        "Gaps at": listed(f"{time:.2f} s" for time in facts["gaps_at_s"]),
        "Median SD": "" if spread is None else f"{spread:.4g} µV, before any filter",
        "Events": listed((f"'{name}' x {count}" for name, count in facts["events"].items()), most=40),
    }
    lines = [*rows.items(), *(("Note", n) for n in facts["notes"]), *(("Problem", p) for p in facts["problems"])]
    return "\n".join(f"{name + ':':12}{text}" for name, text in lines if text)
