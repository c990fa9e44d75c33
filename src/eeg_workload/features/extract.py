"""From one participant's cleaned recordings to their cube."""

import json
from typing import Any

import mne
import numpy as np
import xarray as xr

from eeg_workload.errors import UserError
from eeg_workload.features import artifacts, normalize
from eeg_workload.features.cube import write_cube
from eeg_workload.features.frames import frame_onsets
from eeg_workload.features.settings import FeatureSet
from eeg_workload.preprocessing.clean import read_clean
from eeg_workload.store import FORMAT, Ref, Work, versions

FRAMES_AT_ONCE = 64


def make_cube(
    work: Work,
    *,
    participant: str,
    features: dict[str, Any],
    classes: list[str],
    recordings: dict[str, Ref],
    spans: list[dict[str, Any]],
) -> dict[str, Any]:
    settings = FeatureSet.load(features)
    pieces, quality = {}, []
    for name, ref in recordings.items():
        raw, info = read_clean(work.store.open(ref)), work.store.info(ref)
        own = {number: span for number, span in enumerate(spans) if span["recording"] == name}
        found = _frames_of(raw, info["start"], info["stop"], own, settings)
        bad = np.concatenate([piece["bad"].values for piece in found.values()])
        quality.append({"recording": name, "frames": len(bad), "bad_frames": int(bad.sum()), **info})
        pieces |= found
    try:
        frames = xr.concat([pieces[number] for number in sorted(pieces)], "time", join="exact")
    except ValueError:
        raise UserError(
            f"The recordings of participant '{participant}' have different channels. "
            "List the common ones in `preprocessing.channels`."
        ) from None

    simulated = any(recording["simulated"] for recording in quality)
    attributes = {
        "format": FORMAT,
        "participant": participant,
        "classes": classes,
        "simulated": simulated,
        "window": settings.window,
        "normalization": settings.normalization,
        "settings": json.dumps(features),
        "versions": json.dumps(versions()),
    }
    cube = xr.Dataset({"features": frames.copy(data=_normalized(frames, settings))}, attrs=attributes)
    write_cube(cube, work.outputs[0])
    return {"shape": frames.shape, "simulated": simulated, "recordings": quality}


def _frames_of(
    raw: mne.io.BaseRaw, start: float, stop: float, spans: dict[int, dict[str, Any]], settings: FeatureSet
) -> dict[int, xr.DataArray]:
    """The frames of each span. `raw` covers `start` to `stop` of the original recording."""
    sfreq, signal = raw.info["sfreq"], raw.get_data(units="uV")
    settings.check_rate(sfreq)
    samples = round(settings.window * sfreq)
    marked = [
        (note["onset"] - raw.first_time, note["onset"] - raw.first_time + note["duration"])
        for note in raw.annotations
        if note["description"].lower().startswith(("bad", "boundary", "edge"))
    ]
    if settings.artifact_threshold:
        marked += list(artifacts.high_variance(signal, sfreq, settings.artifact_threshold))

    result = {}
    for number, span in spans.items():
        seconds = stop - span["onset"] if span["duration"] is None else span["duration"]
        onsets = frame_onsets(span["onset"], seconds, settings.window, settings.step)
        if not len(onsets):
            raise UserError(f"{span['recording']}: the span at {span['onset']:g} s is shorter than one frame.")
        # Resampling can round the recording's length down by a sample.
        firsts = np.clip(np.round((onsets - start) * sfreq).astype(int), 0, signal.shape[1] - samples)
        views = np.lib.stride_tricks.sliding_window_view(signal, samples, axis=1).swapaxes(0, 1)
        parts = [
            settings.compute(views[firsts[at : at + FRAMES_AT_ONCE]], sfreq, raw.ch_names)
            for at in range(0, len(firsts), FRAMES_AT_ONCE)
        ]
        coords = {key: np.full(len(onsets), span[key]) for key in ("label", "session", "block", "recording")}
        coords["span"], coords["onset"] = np.full(len(onsets), number), onsets
        coords["bad"] = artifacts.touching(onsets - start, settings.window, np.array(marked), settings.artifact_margin)
        result[number] = xr.concat(parts, "time").assign_coords({k: ("time", v) for k, v in coords.items()})
    return result


def _normalized(frames: xr.DataArray, settings: FeatureSet) -> np.ndarray:
    values, bad = frames.values, frames["bad"].values
    if settings.normalization == "log":
        return normalize.log(values, bad)
    session, block = frames["session"].values, frames["block"].values
    keys = {"participant": [np.zeros(len(bad))], "session": [session], "block": [session, block]}
    units = np.unique(np.column_stack(keys[settings.normalization_unit]), axis=0, return_inverse=True)[1]
    result = np.empty(values.shape, dtype=np.float32)
    for unit in np.unique(units):
        result[units == unit] = normalize.ecdf(values[units == unit], bad[units == unit])
    return result
