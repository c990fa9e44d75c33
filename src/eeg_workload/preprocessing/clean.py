"""Clean one recording and store it as FIF."""

from pathlib import Path
from typing import Any

import mne
import numpy as np

from eeg_workload.errors import UserError
from eeg_workload.preprocessing import bad_channels
from eeg_workload.preprocessing.causal import CausalCleaner
from eeg_workload.preprocessing.eyes import remove_eyes
from eeg_workload.preprocessing.settings import Preprocessing
from eeg_workload.recordings.read import Recording, open_recording
from eeg_workload.recordings.settings import Reading
from eeg_workload.store import Work, versions

FILE = "clean_eeg.fif"
PREP_FROM = 32
MOSTLY_MISSING = 0.2
"""A channel that alone lacks more of its samples is bad. Where it lacks fewer, those moments are gaps."""


def choose_method(channels: int, sfreq: float, placed: bool, settings: Preprocessing) -> str:
    """How a recording's bad channels will be found."""
    if settings.lowpass:
        require = min(sfreq, settings.resample or sfreq) / 2
        if settings.lowpass >= require:
            raise UserError(f"its rate holds only frequencies below {require:g} Hz. Lower `preprocessing.lowpass`.")
    if settings.causal:
        return "none"
    possible = settings.reference != "recorded" and placed and channels >= 16 and (settings.resample or sfreq) >= 90
    if settings.bad_channels == "auto":
        return "prep" if possible and channels >= PREP_FROM else "sparse"
    if settings.bad_channels == "prep" and not possible:
        raise UserError(
            "PREP needs 16 channels with positions, and 90 Hz. Set `preprocessing.montage` to the cap, "
            "or `preprocessing.bad_channels` to `sparse`."
        )
    return settings.bad_channels


def join_runs(recording: Recording, start: float, stop: float) -> tuple[mne.io.BaseRaw, list[list[float]]]:
    """The signal from `start` to `stop` without its gaps, and for each run: time, duration, place in the result."""
    sfreq, parts = recording.sfreq, []
    for run in recording.runs:
        first, last = (min(max(round((time - run.time) * sfreq), 0), run.size) for time in (start, stop))
        if last > first:
            parts.append((run.time + first / sfreq, recording.samples(run.first + first, run.first + last)))
    missing = [~np.isfinite(data) for _, data in parts]
    alone = sum((mask & ~mask.all(axis=0)).sum(axis=1) for mask in missing)
    dead = np.asarray(alone > MOSTLY_MISSING * sum(mask.shape[1] for mask in missing))

    pieces: list[np.ndarray] = []
    runs, place = [], 0
    for (time, data), mask in zip(parts, missing, strict=True):
        data[dead] = 0
        edges = np.flatnonzero(np.diff(~mask[~dead].any(axis=0), prepend=False, append=False))
        for first, last in edges.reshape(-1, 2):
            piece = data[:, first:last]
            # Without a step at the join, the filters do not ring there.
            piece -= piece[:, :1] - pieces[-1][:, -1:] if pieces else 0
            pieces.append(piece)
            runs.append([time + first / sfreq, (last - first) / sfreq, place / sfreq])
            place += last - first
    if place < sfreq:
        raise UserError(f"it has no signal from {start:g} to {stop:g} s. Correct the sheet.")
    raw = mne.io.RawArray(np.hstack(pieces), mne.create_info(recording.channels, sfreq, "eeg"), verbose="error")
    raw.info["bads"] = recording.marked_bad
    return raw.set_montage(recording.montage, verbose="error"), runs


def clean(raw: mne.io.BaseRaw, settings: Preprocessing) -> tuple[mne.io.BaseRaw, dict[str, Any]]:
    """The cleaned recording, and what was done to it."""
    method = choose_method(len(raw.ch_names), raw.info["sfreq"], raw.get_montage() is not None, settings)
    if settings.causal:
        cleaner = CausalCleaner(settings, raw.info["sfreq"], raw.ch_names)
        cleaned = cleaner(raw.get_data())
        raw.info["bads"] = []
        raw.pick(cleaner.channels)[:] = cleaned
        return raw, {"cleaning": "causal", "interpolated": [], "still_noisy": [], "notes": []}
    raw.apply_function(lambda signal: signal - np.median(signal))  # a large offset would leak through the filters
    if settings.resample and settings.resample != raw.info["sfreq"]:
        raw.resample(settings.resample)
    lines, notes = np.array(settings.lines(raw.info["sfreq"])), []
    if (mains := settings.line_frequency) and not len(lines):
        notes.append(f"No line noise is removed: a rate of {raw.info['sfreq']:g} Hz does not hold {mains:g} Hz.")

    noisy: list[str] = []
    if method == "prep":
        raw, bad, noisy = bad_channels.prep(raw, lines, settings.max_bad_fraction)
    else:
        bad = bad_channels.sparse(raw, lines, settings.max_bad_fraction, detect=method == "sparse")
    raw.info["bads"] = []
    if reference := settings.reference_among(raw.ch_names):
        raw.set_eeg_reference(reference).pick(settings.kept(raw.ch_names))
    if settings.highpass or settings.lowpass:
        raw.filter(settings.highpass, settings.lowpass)
    if settings.eye_channels:
        notes.append(f"Eye components removed by ICA: {remove_eyes(raw, settings.eye_channels)}.")
    return raw, {"cleaning": method, "interpolated": bad, "still_noisy": noisy, "notes": notes}


def clean_file(
    recording: Recording, settings: Preprocessing, start: float = 0, stop: float | None = None, padding: float = 0
) -> tuple[mne.io.BaseRaw, dict[str, Any]]:
    """The cleaned stretch of a recording, and what is needed to find times in it."""
    recording.require_usable()
    stop = recording.duration - padding if stop is None else stop
    if stop > recording.duration + 1 / recording.sfreq:
        raise UserError(f"{recording.path}: a span lies past its end at {recording.duration:g} s. Correct the sheet.")
    try:
        with mne.use_log_level("warning"):
            raw, runs = join_runs(recording, start, stop)
            raw, done = clean(raw, settings)
    except UserError as error:
        raise UserError(f"{recording.path}: {error}") from None
    quality = done | {
        "notes": recording.notes + done["notes"],
        "seconds": sum(run[1] for run in runs),
        "gaps": len(runs) - 1,
        "original_sfreq": recording.sfreq,
        "n_channels": len(raw.ch_names),
        "channels": recording.channels,
        "dropped": recording.dropped,
        "renamed": recording.renamed,
        "simulated": recording.simulated,
        "versions": versions(),
    }
    return raw, {"stop": stop, "runs": runs, "events": recording.events(), "quality": quality}


def clean_recording(
    work: Work, *, reading: dict[str, Any], preprocessing: dict[str, Any], **extent: Any
) -> dict[str, Any]:
    settings = Preprocessing.model_validate(preprocessing)
    recording = open_recording(work.files[0], Reading.model_validate(reading), settings.montage, settings.channels)
    raw, info = clean_file(recording, settings, **extent)
    work.outputs[0].mkdir()
    raw.save(work.outputs[0] / FILE, verbose="warning")
    return info


def read_clean(folder: Path) -> mne.io.BaseRaw:
    return mne.io.read_raw_fif(folder / FILE, verbose="error")
