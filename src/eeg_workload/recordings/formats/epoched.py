"""EEGLAB and FIF, which hold either a continuous signal or epochs."""

from pathlib import Path
from typing import Any

import mne
import numpy as np

from eeg_workload.errors import UserError
from eeg_workload.recordings.contents import Contents, Event, Run, annotations_of

NUMERIC_BOUNDARY = ("-99", "-99.0")
"""What ERPLAB writes for `boundary`, and EEGLAB too where all event types are numbers."""


def read_eeglab(path: Path) -> Contents:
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
    """MNE would name an epoch after all the events in it, those of the next trial too."""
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


def read_fif(path: Path) -> Contents:
    try:
        raw = mne.io.read_raw_fif(path)
    except ValueError as error:
        if "No raw data" not in str(error):
            raise
    else:
        return Contents(raw, annotations_of(raw))
    if mne.what(path) != "epochs":
        raise UserError("holds neither a continuous signal nor epochs. Name the recording that it was made from.")
    epochs = mne.read_epochs(path, proj=False)
    return end_to_end(epochs, epoch_names(epochs))


def epoch_names(epochs: mne.BaseEpochs) -> list[list[str]]:
    return [[name for name, value in epochs.event_id.items() if value == code] for code in epochs.events[:, 2]]


def end_to_end(epochs: mne.BaseEpochs, names: list[list[str]]) -> Contents:
    """Each epoch becomes a run, with an event of its whole length for each of its `names`."""
    data = epochs.get_data()
    count, size = len(data), data.shape[2]
    seconds = size / epochs.info["sfreq"]
    notes = [f"{count} epochs of {seconds:g} s are laid end to end; no window crosses from one to the next."]
    if unnamed := names.count([]):
        notes.append(f"Epochs with no event at their time 0, which so have no name: {unnamed}.")
    return Contents(
        mne.io.RawArray(np.hstack(list(data)), epochs.info),
        events=[Event(n * seconds, seconds, name) for n in range(count) for name in names[n]],
        runs=[Run(n * size, size, n * seconds) for n in range(count)],
        triggers_read=True,  # a trigger channel would also hold the codes of neighbouring trials
        notes=notes,
    )
