"""Turn epochs into one recording, for the formats that can hold epochs in place of a continuous signal."""

import mne
import numpy as np

from eeg_workload.recordings.contents import Contents, Event, Run


def epoch_names(epochs: mne.BaseEpochs) -> list[list[str]]:
    return [[name for name, value in epochs.event_id.items() if value == code] for code in epochs.events[:, 2]]


def end_to_end(epochs: mne.BaseEpochs, names: list[list[str]]) -> Contents:
    """Each epoch becomes a run, with an event of its whole length for each of its `names`."""
    data = epochs.get_data()
    count, size = len(data), data.shape[2]
    seconds = size / epochs.info["sfreq"]
    notes = [f"{count} epochs of {seconds:g} s are laid end to end; no window crosses from one to the next."]
    if unnamed := names.count([]):
        notes.append(f"{unnamed} epochs have no event at their time 0, and so have no name.")
    return Contents(
        mne.io.RawArray(np.hstack(list(data)), epochs.info),
        events=[Event(n * seconds, seconds, name) for n in range(count) for name in names[n]],
        runs=[Run(n * size, size, n * seconds) for n in range(count)],
        triggers_read=True,  # a trigger channel would also hold the codes of neighbouring trials
        notes=notes,
    )
