"""How a file will be read, for `eeg-workload inspect`."""

from collections import Counter
from typing import Any

import numpy as np

from eeg_workload.errors import listed
from eeg_workload.recordings.read import Recording


def describe(recording: Recording) -> dict[str, Any]:
    data = np.ma.masked_invalid(recording.samples(), copy=False)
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
        "gaps_at_s": [run.time + run.size / recording.sfreq for run in recording.runs[:-1]],
        "median_sd_uv": None if spread is np.ma.masked else float(spread),
        "events": dict(Counter(event.name for event in recording.events())),
        "notes": recording.notes,
        "problems": recording.problems,
    }


def as_text(found: dict[str, Any]) -> str:
    rows = {
        "EEG": f"{found['n_eeg']} channels: {listed(found['channels'], most=300)}",
        "Renamed": listed((f"{old} -> {new}" for old, new in found["renamed"].items()), most=300),
        "Dropped": listed(found["dropped"], most=300),
        "Marked bad": listed(found["marked_bad"], most=300),
        "Rate": f"{found['sfreq_hz']:g} Hz",
        "Duration": f"{found['duration_s']:.2f} s",
        "Gaps at": listed(f"{time:.2f} s" for time in found["gaps_at_s"]),
        "Median SD": found["median_sd_uv"] is not None and f"{found['median_sd_uv']:.4g} µV, before any filter",
        "Events": listed((f"'{name}' x {count}" for name, count in found["events"].items()), most=40),
    }
    lines = [*rows.items(), *(("Note", n) for n in found["notes"]), *(("Problem", p) for p in found["problems"])]
    return "\n".join(f"{name + ':':12}{text}" for name, text in lines if text)
