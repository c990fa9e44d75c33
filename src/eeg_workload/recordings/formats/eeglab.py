"""Read EEGLAB files, which hold either a continuous signal or epochs."""

from pathlib import Path
from typing import Any

import mne
import numpy as np

from eeg_workload.errors import UserError
from eeg_workload.recordings.contents import Contents, annotations_of
from eeg_workload.recordings.formats.epoched import end_to_end
from eeg_workload.recordings.settings import Reading

NUMERIC_BOUNDARY = ("-99", "-99.0")
"""ERPLAB writes these for `boundary`, and so does EEGLAB where all event types are numbers."""


def read(path: Path, reading: Reading, montage: str | None) -> Contents:
    try:
        raw = mne.io.read_raw_eeglab(path)
    except FileNotFoundError:
        raise UserError(f"its data file is missing. Put it beside this one, as {path.stem}.fdt.") from None
    except TypeError as error:
        if "trials" not in str(error):
            raise
        contents = _eeglab_epochs(path)
    else:
        events = [e._replace(name="boundary") if e.name in NUMERIC_BOUNDARY else e for e in annotations_of(raw)]
        contents = Contents(raw, events)
    contents.applied = dict.fromkeys(contents.raw.ch_names, 1e-6)
    return contents


def _eeglab_epochs(path: Path) -> Contents:
    """Read epochs, and name each after its event at time 0. MNE would use all its events, even the next trial's."""
    from pymatreader import read_mat

    stored = read_mat(path, variable_names=["EEG", "epoch", "trials", "srate"])
    stored = stored.get("EEG", stored)
    count, table = int(stored["trials"]), stored.get("epoch")
    if isinstance(table, list):
        table = {key: [row[key] for row in table] for key in table[0]} if table else {}
    if not isinstance(table, dict) or "eventtype" not in table:
        table = {"eventtype": ["unknown"] * count}
    latencies = table.get("eventlatency", [0] * count)
    names = [_locked_to(*epoch, 1000 / stored["srate"]) for epoch in zip(table["eventtype"], latencies, strict=True)]
    numbering = np.column_stack([np.arange(count), np.zeros(count, int), np.ones(count, int)])
    return end_to_end(mne.read_epochs_eeglab(path, numbering, {"epoch": 1}), names)


def _locked_to(types: Any, latencies: Any, sample_ms: float) -> list[str]:
    """The names of an epoch's events at its time 0."""
    types, latencies = (np.array(values, dtype=object).ravel() for values in (types, latencies))
    if len(types) == 1:
        return [str(types[0])]
    distances = np.abs(latencies.astype(float))
    return [
        str(name)
        for name, distance in zip(types, distances, strict=False)
        if distance <= sample_ms and distance == distances.min()
    ]
