"""Read MATLAB files that hold the signal as one matrix, perhaps with its rate and channel names beside it."""

from pathlib import Path
from typing import Any

import mne
import numpy as np

from eeg_workload.errors import UserError, listed
from eeg_workload.recordings.contents import Contents
from eeg_workload.recordings.settings import Reading
from eeg_workload.recordings.stated_rate import flattened, rate_in_variables
from eeg_workload.recordings.triggers import is_trigger


def read(path: Path, reading: Reading, montage: str | None) -> Contents:
    from pymatreader import read_mat

    variables = dict(flattened(read_mat(path)))
    name = _signal_name(variables, reading.variable)
    matrix = variables[name]
    data = matrix if matrix.shape[0] < matrix.shape[1] else matrix.T
    notes = [f"The variable {name} is read as {len(data)} channels of {data.shape[1]} samples."]

    sfreq = rate_in_variables(variables) or reading.sfreq
    if sfreq is None:
        raise UserError("it states no sampling rate. Set `reading.sfreq`.")
    if reading.names and len(reading.names) != len(data):
        raise UserError(f"{name} has {len(data)} channels, but `reading.names` lists {len(reading.names)}.")
    names = reading.names or next((value for value in variables.values() if _names(value, len(data))), None)
    if names is None:
        raise UserError(f"its {len(data)} channels have no names. List them all, in order, in `reading.names`.")
    vectors = {
        key: value
        for key, value in variables.items()
        if isinstance(value, np.ndarray) and value.shape == data.shape[1:] and value.dtype.kind in "fiub"
    }
    triggers = [key for key in vectors if is_trigger(key, reading)]
    info = mne.create_info([*(str(name).strip() for name in names), *triggers], sfreq, "eeg")
    return Contents(
        mne.io.RawArray(np.vstack([data, *(vectors[key] for key in triggers)], dtype=float), info),
        stated=dict.fromkeys(info.ch_names),
        skipped=[key for key in vectors if key not in triggers],
        notes=notes,
    )


def _signal_name(variables: dict[str, Any], wanted: str | None) -> str:
    matrices = [
        name
        for name, value in variables.items()
        if isinstance(value, np.ndarray) and value.ndim == 2 and value.dtype.kind in "fiu"
    ]
    if not matrices:
        raise UserError("it holds no matrix of channels by samples. Save the continuous EEG as one.")
    longest = max(max(variables[name].shape) for name in matrices)
    signals = [name for name in matrices if 10 * max(variables[name].shape) > longest]
    if wanted in matrices:
        return wanted
    if wanted or len(signals) > 1:
        raise UserError(f"set `reading.variable` to the matrix that holds the EEG, one of: {listed(signals)}.")
    return signals[0]


def _names(value: Any, count: int) -> bool:
    is_list = isinstance(value, list) or (isinstance(value, np.ndarray) and value.ndim == 1)
    return is_list and all(isinstance(item, str) for item in value) and len(set(value)) == len(value) == count
