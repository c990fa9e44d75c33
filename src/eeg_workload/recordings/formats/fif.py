"""Read FIF files, which hold either a continuous signal or epochs."""

import re
import warnings
from pathlib import Path

import mne

from eeg_workload.errors import UserError
from eeg_workload.recordings.contents import Contents, annotations_of
from eeg_workload.recordings.formats.epoched import end_to_end, epoch_names
from eeg_workload.recordings.settings import Reading


def read(path: Path, reading: Reading, montage: str | None) -> Contents:
    def is_cut_short() -> bool:  # MNE only warns of that
        return any(re.search("Invalid tag|truncated", str(warning.message)) for warning in caught)

    with warnings.catch_warnings(record=True) as caught:
        try:
            contents = _open(path)
        except Exception as error:  # what it then misses in the header is no help to the user
            if is_cut_short():
                raise EOFError("the file ends inside its header or its first data") from error
            raise
    if is_cut_short():
        contents.truncated = "it stops in the middle of its data"
    for warning in caught:
        warnings.warn(warning.message, stacklevel=1)  # the caller looks for other warnings
    return contents


def _open(path: Path) -> Contents:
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
