"""Turn a recording into one unbroken signal in which bad channels can be looked for."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import mne
import numpy as np

from eeg_workload.errors import UserError
from eeg_workload.preprocessing import bad_channels, dead
from eeg_workload.preprocessing.bridging import Joiner, Piece, find_pieces, missing_values
from eeg_workload.preprocessing.settings import Preprocessing
from eeg_workload.preprocessing.zero_reference import zero_reference
from eeg_workload.recordings.contents import Run
from eeg_workload.recordings.read import Recording

MOSTLY_DEAD = 0.5
"""A channel is bad if it is dead for more than this share of the time in which others work.

If it is dead for less, the channel stays and those moments are marked bad.
"""
DENSE_CAP_DEAD = 0.01
"""With PREP, its own limit replaces `MOSTLY_DEAD`. A dense cap loses less by interpolating than by dropping frames."""


def join_runs(
    recording: Recording, start: float, stop: float, lines: Sequence[float] = ()
) -> tuple[mne.io.BaseRaw, list[Piece]]:
    """Join the signal from `start` to `stop`, and return it with its pieces.

    Gaps are bridged, with the mains hum at the frequencies `lines`, or else left out.
    """
    sfreq, runs, pieces = recording.sfreq, [], []
    for run in recording.runs:
        first, last = (min(max(round((time - run.time) * sfreq), 0), run.size) for time in (start, stop))
        if last > first:
            runs.append(Run(run.first + first, last - first, run.time + first / sfreq))
    if runs:
        data = recording.samples(runs[0].first, runs[-1].first + runs[-1].size)
        absent, lacking = missing_values(data)
        data[absent] = 0
        pieces = find_pieces(recording, recording.bridge_gaps, runs, lacking)
    if sum(piece.size for piece in pieces) < sfreq:
        raise UserError(f"it has no signal from {start:g} to {stop:g} s. Correct the sheet.")
    join = Joiner(sfreq, lines)
    data = np.hstack([join(data[:, piece.first - runs[0].first :][:, : piece.size], piece.filled) for piece in pieces])
    raw = mne.io.RawArray(data, mne.create_info(recording.channels, sfreq, "eeg"), verbose="error")
    raw.info["bads"] = [name for n, name in enumerate(raw.ch_names) if absent[n] or name in recording.marked_bad]
    return raw.set_montage(recording.montage, verbose="error"), pieces


def _lost_channels(is_dead: np.ndarray, method: str) -> np.ndarray:
    """Find the channels that are dead so often that they count as bad. Their dead signal then spoils no frame."""
    if method == "none":  # nothing is interpolated, but a constant does the other channels no harm
        return np.logical_and(is_dead.all(axis=1), not is_dead.all())
    count = is_dead.sum(axis=0)
    others_live = count < len(is_dead)
    lost = (is_dead & others_live).sum(axis=1) > MOSTLY_DEAD * others_live.sum()
    if method == "prep":
        few = is_dead[:, count <= 0.1 * len(is_dead)].sum(axis=1) > DENSE_CAP_DEAD * is_dead.shape[1]
        if few.mean() <= 0.1:
            lost |= few
    return lost


def _restore(raw: mne.io.BaseRaw, reference: str) -> None:
    """Refer all channels to the median of the good ones, so that no test takes the old reference for flat.

    The study's own reference later cancels this one. It would hide a faint channel, so those are marked first.
    """
    bad = {*raw.info["bads"], *bad_channels.find_grossly_bad(raw)} - {reference}
    data, good = raw.get_data(), [name not in (*bad, reference) for name in raw.ch_names]
    if any(good):
        raw.info["bads"] = sorted(bad)
        raw[:] = data - np.median(data[good], axis=0)


def prepare(raw: mne.io.BaseRaw, settings: Preprocessing) -> tuple[str, dict[str, np.ndarray]]:
    """Make `raw` ready for the search for bad channels. Returns its method, and the dead samples of each channel.

    Dead stretches are bridged and annotated, which keeps them out of every statistic.
    """
    sfreq, data = raw.info["sfreq"], raw.get_data()
    method = settings.choose_method(len(raw.ch_names), sfreq, raw.get_montage() is not None)
    is_dead = dead.find_dead(data, sfreq)
    if reference := zero_reference(raw, settings):  # it is dead only when all the others are
        is_dead[raw.ch_names.index(reference)] = is_dead.all(axis=0)
    by_channel = {raw.ch_names[index]: is_dead[index] for index in np.flatnonzero(is_dead.any(axis=1))}
    if by_channel:
        lost = [name for name, is_lost in zip(raw.ch_names, _lost_channels(is_dead, method), strict=True) if is_lost]
        raw.info["bads"] = sorted({*lost, *(raw.info["bads"] if method != "none" else [])})
        spoilt = is_dead[[name not in raw.info["bads"] for name in raw.ch_names]].sum(axis=0) > 0
        if np.sum(~spoilt) >= sfreq:  # else there is nothing to judge by but the whole
            onsets, ends = dead.stretches(spoilt).T / sfreq
            raw.set_annotations(mne.Annotations(onsets, ends - onsets, dead.EVENT))
    elif method == "none":
        raw.info["bads"] = []
    for name, values, flags in zip(raw.ch_names, data, is_dead, strict=True):
        if name in by_channel:
            values[:] = dead.bridge(values, flags)
        values -= np.median(values)  # a large offset would leak through the filters
    raw[:] = data
    if reference:
        _restore(raw, reference)
    if settings.resample and settings.resample != sfreq:
        raw.resample(settings.resample)
    return method, by_channel


@contextmanager
def working_on(recording: Recording) -> Iterator[None]:
    """Within this context, errors begin with the recording's path and MNE prints nothing."""
    recording.require_usable()
    try:
        with mne.use_log_level("warning"):
            yield
    except UserError as error:
        raise UserError(f"{recording.path}: {str(error).removeprefix(f'{recording.path}: ')}") from None


def end_of(recording: Recording, stop: float | None, padding: float) -> float:
    stop = recording.duration - padding if stop is None else stop
    if stop > recording.duration + 1 / recording.sfreq:
        return recording.duration  # an event may outlast its recording; such a row of a sheet was refused before
    return stop
