"""Clean one recording and store it as FIF."""

from pathlib import Path
from typing import Any

import mne
import numpy as np

from eeg_workload.errors import UserError
from eeg_workload.preprocessing import bad_channels
from eeg_workload.preprocessing.settings import Preprocessing
from eeg_workload.recordings.read import open_recording
from eeg_workload.store import Work, versions

FILE = "clean_eeg.fif"
PREP_FROM = 32
PLAUSIBLE_UV = (0.02, 20_000)


def choose_method(raw: mne.io.BaseRaw, settings: Preprocessing) -> str:
    """How this recording's bad channels will be found. Needs only the header."""
    count = len(raw.ch_names)
    method: str = settings.bad_channels
    if method == "auto":
        method = "prep" if count >= PREP_FROM else "sparse"
    if method == "prep" and raw.get_montage() is None:
        raise UserError(
            "PREP needs electrode positions. Set `preprocessing.montage` to the cap, such as `biosemi128`, "
            "or `preprocessing.bad_channels` to `sparse`."
        )
    if method == "prep" and (count < 16 or (settings.resample or raw.info["sfreq"]) < 90):
        raise UserError("PREP needs 16 channels and 90 Hz. Set `preprocessing.bad_channels` to `sparse`.")
    return method


def clean(raw: mne.io.BaseRaw, settings: Preprocessing) -> tuple[mne.io.BaseRaw, dict[str, Any]]:
    """The cleaned recording, and what was done to it."""
    method = choose_method(raw, settings)
    size = bad_channels.amplitudes(raw) * 1e6
    alive = size[size > 0]
    if len(alive) > len(size) / 2 and not PLAUSIBLE_UV[0] < np.median(alive) < PLAUSIBLE_UV[1]:
        raise UserError(
            f"a typical amplitude of {np.median(alive):.3g} µV is not plausible for EEG. Check the file's unit."
        )
    if settings.resample and settings.resample != raw.info["sfreq"]:
        raw.resample(settings.resample)
    lines = np.array([])
    if mains := settings.line_frequency:
        lines = np.arange(mains, raw.info["sfreq"] / 2 * 0.99 - 1, mains)  # the notch must fit below Nyquist

    noisy: list[str] = []
    if method == "prep":
        raw, bad, noisy = bad_channels.prep(raw, lines, settings.max_bad_fraction)
    else:
        bad = bad_channels.sparse(raw, lines, settings.max_bad_fraction, detect=method == "sparse")
    raw.info["bads"] = []
    if settings.highpass:
        raw.filter(settings.highpass, None)
    return raw, {"cleaning": method, "interpolated": bad, "still_noisy": noisy}


def clean_recording(
    work: Work, *, preprocessing: dict[str, Any], start: float, stop: float | None, padding: float
) -> dict[str, Any]:
    mne.set_log_level("warning")
    settings, path = Preprocessing.model_validate(preprocessing), work.files[0]
    recording = open_recording(path, settings.montage, settings.channels)
    raw, sfreq = recording.raw, recording.raw.info["sfreq"]
    first, last = (round(start * sfreq), round((recording.duration - padding if stop is None else stop) * sfreq))
    if not first < last <= raw.n_times:
        raise UserError(f"{path}: a span lies past its end at {recording.duration:g} s. Correct the sheet.")
    try:
        raw, done = clean(raw.crop(first / sfreq, (last - 1) / sfreq).load_data(), settings)
    except UserError as error:
        raise UserError(f"{path}: {error}") from None
    work.outputs[0].mkdir()
    raw.save(work.outputs[0] / FILE)
    return done | {
        "start": first / sfreq,
        "stop": last / sfreq,
        "original_sfreq": sfreq,
        "n_channels": len(raw.ch_names),
        "dropped": recording.dropped,
        "renamed": recording.renamed,
        "simulated": recording.simulated,
        "versions": versions(),
    }


def read_clean(folder: Path) -> mne.io.BaseRaw:
    return mne.io.read_raw_fif(folder / FILE, verbose="error")
