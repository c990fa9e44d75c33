"""Clean one recording and store it as FIF."""

from pathlib import Path
from typing import Any, cast

import mne
import numpy as np

from eeg_workload.errors import listed
from eeg_workload.preprocessing import bad_channels, dead
from eeg_workload.preprocessing.bridging import bridged_runs
from eeg_workload.preprocessing.causal import CausalCleaner
from eeg_workload.preprocessing.clean_settings import CleanInfo, CleanSettings, ScreenInfo
from eeg_workload.preprocessing.eyes import remove_eyes
from eeg_workload.preprocessing.other_channels import add_other_channels
from eeg_workload.preprocessing.preparing import end_of, join_runs, prepare, working_on
from eeg_workload.preprocessing.settings import Preprocessing
from eeg_workload.preprocessing.stored import FILE
from eeg_workload.preprocessing.zero_reference import zero_reference
from eeg_workload.recordings.contents import Event
from eeg_workload.recordings.events import pieces as overlaps
from eeg_workload.recordings.read import Recording, open_recording
from eeg_workload.recordings.setups import setup_of
from eeg_workload.store import Store, versions


def _clean_causally(raw: mne.io.BaseRaw, settings: Preprocessing) -> tuple[mne.io.BaseRaw, dict[str, Any]]:
    cleaner = CausalCleaner(settings, raw.info["sfreq"], raw.ch_names)
    cleaned = cleaner(raw.get_data())
    intervals = dead.stretches(cleaner.dead) / raw.info["sfreq"]
    channels = [name for name, was_dead in zip(raw.ch_names, cleaner.ever_dead, strict=True) if was_dead]
    notes = [dead.describe(channels, raw.ch_names, intervals)] if channels else []
    raw.info["bads"] = []
    raw.pick(cleaner.channels)[:] = cleaned
    done = {"cleaning": "causal", "interpolated": [], "still_noisy": [], "notes": notes, "dead": intervals.tolist()}
    return raw, done


def _mend(
    raw: mne.io.BaseRaw, settings: Preprocessing, method: str, bad: list[str] | None
) -> tuple[mne.io.BaseRaw, list[str], list[str]]:
    """Remove line noise and interpolate the bad channels.

    Returns the signal, the interpolated channels, and the channels that PREP still finds noisy.
    """
    lines, most = settings.lines(raw.info["sfreq"]), settings.max_bad_fraction
    if method == "prep" and bad is None:
        bad_channels.limit_bad(bad_channels.find_grossly_bad(raw), raw.ch_names, most)  # pyprep would fail obscurely
        raw, bad, noisy = bad_channels.prep(raw, lines)
        bad_channels.limit_bad(bad, raw.ch_names, most)
        return raw, bad, noisy
    if method == "none":
        bad = []
    elif bad is None:
        bad = bad_channels.find_sparse(raw)
    bad_channels.interpolate(raw, bad, most)
    if method == "prep":
        raw = bad_channels.prep_line_noise(raw, lines)
    elif lines:
        raw.notch_filter(np.array(lines))
    return raw, bad, []


def clean(
    raw: mne.io.BaseRaw, settings: Preprocessing, bad: list[str] | None = None
) -> tuple[mne.io.BaseRaw, dict[str, Any]]:
    """The cleaned recording, and what was done to it. `bad` are its bad channels, if its session has settled them."""
    if settings.causal:
        return _clean_causally(raw, settings)
    recorded_sfreq, recorded_channels, notes = raw.info["sfreq"], list(raw.ch_names), []
    restored = zero_reference(raw, settings)
    method, dead_samples = prepare(raw, settings)
    if (mains := settings.line_frequency) and not settings.lines(raw.info["sfreq"]):
        notes.append(f"No line noise is removed: a rate of {raw.info['sfreq']:g} Hz does not hold {mains:g} Hz.")
    constant = raw.info["bads"] if method == "none" else []
    if constant:
        notes.append(f"No signal at all is in {listed(constant)}. `reading.drop` leaves a channel out.")

    raw, bad, noisy = _mend(raw, settings, method, bad)
    if restored and restored not in bad:
        notes.append(f"{restored} is taken for the recorded reference, and restored by the new one.")
    intervals = np.empty((0, 2))
    if remaining := [name for name in dead_samples if name not in (*bad, *constant)]:
        intervals = dead.stretches(np.any([dead_samples[name] for name in remaining], axis=0)) / recorded_sfreq
        notes.append(dead.describe(remaining, [name for name in recorded_channels if name not in bad], intervals))

    raw.info["bads"] = []
    if reference := settings.reference_among(raw.ch_names):
        raw.set_eeg_reference(reference)
        if isinstance(settings.reference, list):
            raw.pick(settings.kept(raw.ch_names))
    if settings.highpass or settings.lowpass:
        raw.filter(settings.highpass, settings.lowpass)
    if settings.eye_channels:
        notes.append(f"Eye components removed by ICA: {remove_eyes(raw, settings.eye_channels)}.")
    done = {"cleaning": method, "interpolated": bad, "still_noisy": noisy, "notes": notes, "dead": intervals.tolist()}
    return raw, done


def _dead_events(intervals: list[list[float]], runs: list[list[float]]) -> list[Event]:
    """Turn dead intervals, in seconds of the cleaned signal without gaps, into events on the recording's own clock."""
    places = [(place, seconds) for _, seconds, place in runs]
    return [
        Event(onset - runs[run][2] + runs[run][0], seconds, dead.EVENT)
        for first, last in intervals
        for onset, seconds, run in overlaps(first, last - first, places)
    ]


def clean_file(
    recording: Recording,
    settings: Preprocessing,
    start: float = 0,
    stop: float | None = None,
    padding: float = 0,
    bad: list[str] | None = None,
) -> tuple[mne.io.BaseRaw, dict[str, Any]]:
    """Clean a part of a recording. Returns the signal, and a dictionary with the entries of `CleanInfo`."""
    with working_on(recording):
        stop = end_of(recording, stop, padding)
        raw, pieces = join_runs(recording, start, stop, settings.lines(recording.sfreq))
        raw, done = clean(raw, settings, bad)
        n_eeg = len(raw.ch_names)
        if recording.others:
            done["notes"] += add_other_channels(raw, recording, pieces, settings)
    runs, fillings = bridged_runs(pieces, recording.sfreq)
    intervals, events = done.pop("dead"), recording.events(as_stored=True)
    if not settings.causal:  # frames just before a bad event are marked too, which would look ahead
        events = sorted([*events, *_dead_events(intervals, runs)])
    quality = done | {
        "notes": recording.notes + done["notes"],
        "seconds": sum(run[1] for run in runs),
        "dead_seconds": sum(last - first for first, last in intervals),
        "gaps": len(runs) - 1,
        "original_sfreq": recording.sfreq,
        "setup": setup_of(recording),
        "n_channels": n_eeg,
        "channels": recording.channels,
        "dropped": recording.dropped,
        "renamed": recording.renamed,
        "simulated": recording.simulated,
        "versions": versions(),
    }
    info = {"stop": stop, "runs": runs, "events": events, "dead": intervals, "quality": quality}
    if recording.bridge_gaps:
        info["bridged"], seconds = fillings, sum(last - first for first, last in fillings)
        quality |= {"bridged_gaps": len(fillings), "bridged_seconds": seconds}
        if fillings:
            quality["notes"].append(f"Gaps that were filled: {len(fillings)}, of {seconds:.2f} s in all.")
    return raw, info


def clean_and_save(settings: CleanSettings, store: Store, *, file: Path, folder: Path) -> CleanInfo:
    """Clean the recording `file`, create `folder`, and save the cleaned signal in it."""
    preprocessing = settings.preprocessing
    recording = open_recording(file, settings.reading, preprocessing.montage, preprocessing.channels)
    bad = store.info(settings.screened, ScreenInfo)["bad"] if settings.screened else None
    raw, info = clean_file(recording, preprocessing, settings.start, settings.stop, settings.padding, bad)
    folder.mkdir()
    raw.save(folder / FILE, buffer_size_sec=30, verbose="warning")  # a few large buffers are quick to write and read
    return cast(CleanInfo, info)
