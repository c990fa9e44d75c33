"""From one participant's cleaned recordings to their cube."""

import json
from collections.abc import Iterator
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
from eeg_workload.recordings.events import labelled_stretches, pieces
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
    events: dict[str, str | None],
) -> dict[str, Any]:
    settings = FeatureSet.load(features)
    found: dict[int, list[xr.DataArray]] = {}
    quality = []
    for name, ref in recordings.items():
        info = work.store.info(ref)
        source = Framer(read_clean(work.store.open(ref)), info, settings)
        own = {n: list(source.frames_of(span, events)) for n, span in enumerate(spans) if span["recording"] == name}
        bad = np.concatenate([piece["bad"].values for some in own.values() for piece in some])
        quality.append({"recording": name, "frames": len(bad), "bad_frames": int(bad.sum()), **info["quality"]})
        found |= own
    in_order = [piece for number in sorted(found) for piece in found[number]]
    try:
        frames = xr.concat(in_order, "time", join="exact")
    except ValueError:
        raise UserError(
            f"The recordings of participant '{participant}' have different channels. "
            "List the common ones in `preprocessing.channels`."
        ) from None
    frames = frames.assign_coords(span=("time", np.repeat(np.arange(len(in_order)), list(map(len, in_order)))))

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


class Framer:
    """Cuts frames from one cleaned recording. Its `info` maps the recording's clock to the stored samples."""

    def __init__(self, raw: mne.io.BaseRaw, info: dict[str, Any], settings: FeatureSet) -> None:
        self.info, self.settings, self.channels = info, settings, raw.ch_names
        self.sfreq, self.signal = raw.info["sfreq"], raw.get_data(units="uV")
        settings.check_rate(self.sfreq)
        self.annotated = np.array([(t, t + d) for t, d, name in info["events"] if name.lower().startswith("bad")])
        threshold = settings.artifact_threshold
        self.loud = artifacts.high_variance(self.signal, self.sfreq, threshold) if threshold else np.array([])

    def frames_of(self, span: dict[str, Any], events: dict[str, str | None]) -> Iterator[xr.DataArray]:
        """One array for each labelled piece without a gap."""
        start = span["onset"]
        stop = self.info["stop"] if span["duration"] is None else start + span["duration"]
        stretches = [(start, stop - start, span["label"])]
        if not span["label"]:
            stretches = labelled_stretches(self.info["events"], events, start, stop)
        empty = True
        for onset, duration, label in stretches:
            # A run may start or end up to half a sample inside the span.
            slack = 0.5 / self.info["quality"]["original_sfreq"]
            runs = [(time - slack, seconds + 2 * slack) for time, seconds, _ in self.info["runs"]]
            for first, seconds, number in pieces(onset, duration, runs):
                time, _, place = self.info["runs"][number]
                first, seconds = (first, seconds) if first == onset else (time, seconds - (time - first))
                onsets = frame_onsets(first, seconds, self.settings.window, self.settings.step)
                if len(onsets):
                    empty = False
                    yield self._frames(onsets, onsets - time + place, span | {"label": label})
        if empty:
            raise UserError(
                f"{span['recording']}: from {start:g} to {stop:g} s there is no labelled signal as long as one frame. "
                "Correct or remove its row in the sheet."
            )

    def _frames(self, onsets: np.ndarray, places: np.ndarray, span: dict[str, Any]) -> xr.DataArray:
        settings, samples = self.settings, round(self.settings.window * self.sfreq)
        # Resampling can round the recording's length down by a sample.
        firsts = np.clip(np.round(places * self.sfreq).astype(int), 0, self.signal.shape[1] - samples)
        views = np.lib.stride_tricks.sliding_window_view(self.signal, samples, axis=1).swapaxes(0, 1)
        parts = [
            settings.compute(views[firsts[at : at + FRAMES_AT_ONCE]], self.sfreq, self.channels)
            for at in range(0, len(firsts), FRAMES_AT_ONCE)
        ]
        coords = {key: np.full(len(onsets), span[key]) for key in ("label", "session", "block", "recording")}
        coords["onset"] = onsets
        coords["bad"] = artifacts.touching(onsets, settings.window, self.annotated, settings.artifact_margin)
        coords["bad"] |= artifacts.touching(places, settings.window, self.loud, settings.artifact_margin)
        return xr.concat(parts, "time").assign_coords({name: ("time", values) for name, values in coords.items()})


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
