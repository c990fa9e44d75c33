"""Clean the channels that are not EEG. That happens apart from the EEG, so that they cannot change it."""

import mne
import numpy as np

from eeg_workload.errors import UserError
from eeg_workload.preprocessing.bridging import Joiner, Piece
from eeg_workload.preprocessing.causal import CausalCleaner
from eeg_workload.preprocessing.dead import SPOILS_UNMARKED, find_dead
from eeg_workload.preprocessing.settings import Preprocessing
from eeg_workload.recordings.read import Recording


def add_other_channels(
    raw: mne.io.BaseRaw, recording: Recording, pieces: list[Piece], settings: Preprocessing
) -> list[str]:
    """Filter the recording's other channels as its EEG was, and append them to the cleaned EEG `raw`.

    `pieces` are those that `raw` was joined from. Returns notes for the user.
    """
    names, sfreq = list(recording.others.values()), recording.sfreq
    signal, notes = _joined(recording, pieces, settings)
    if settings.causal:
        signal = CausalCleaner(settings.model_copy(update={"reference": "recorded"}), sfreq, names)(signal)
    else:
        signal -= np.median(signal, axis=1, keepdims=True)
    others = mne.io.RawArray(signal, mne.create_info(names, sfreq, "misc"), verbose="error")
    if not settings.causal:
        if settings.resample and settings.resample != sfreq:
            others.resample(settings.resample)
        if lines := settings.lines(others.info["sfreq"]):
            others.notch_filter(np.array(lines), picks="all")
        if settings.highpass or settings.lowpass:
            others.filter(settings.highpass, settings.lowpass, picks="all")
    raw.add_channels([others], force_update_info=True)
    return notes


def _joined(recording: Recording, pieces: list[Piece], settings: Preprocessing) -> tuple[np.ndarray, list[str]]:
    """Read the other channels in the EEG's pieces, and join these as the EEG's are."""
    sfreq, notes, n_eeg = recording.sfreq, [], len(recording.names)
    signal = np.hstack([recording.samples(p.first, p.first + p.size, with_others=True)[n_eeg:] for p in pieces])
    for name, values in zip(recording.others.values(), signal, strict=True):
        present = np.flatnonzero(np.isfinite(values))
        if not len(present):
            raise UserError(f"{name} has no samples. Remove it from `reading.other_channels`, or the recording.")
        if lacking := len(values) - len(present):
            notes.append(f"{name} lacks {lacking / sfreq:.2f} s of samples, for which its last value was held.")
            values[:] = values[present[np.maximum(np.searchsorted(present, np.arange(len(values)), "right") - 1, 0)]]
        if dead := find_dead(values[None], sfreq).sum():
            notes.append(f"{name} is flat or stuck for {dead / sfreq:.1f} s, {SPOILS_UNMARKED}")
    join = Joiner(sfreq, settings.lines(sfreq))
    parts = np.split(signal, np.cumsum([piece.size for piece in pieces[:-1]], dtype=int), axis=1)
    return np.hstack([join(part, piece.filled) for part, piece in zip(parts, pieces, strict=True)]), notes
