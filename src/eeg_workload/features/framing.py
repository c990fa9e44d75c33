"""Cut the frames of a span from a cleaned recording, or from an imported array."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import mne
import numpy as np
import xarray as xr

from eeg_workload.features import artifacts
from eeg_workload.features.frames import frame_onsets
from eeg_workload.features.imported import Imported
from eeg_workload.features.settings import FeatureSet
from eeg_workload.recordings.channels import flattened, pick_sites
from eeg_workload.recordings.events import labelled_stretches, pieces


def _stamped(
    frames: xr.DataArray, onsets: np.ndarray, window: float, bad: np.ndarray, span: dict[str, Any]
) -> xr.DataArray:
    coords = {key: np.full(len(onsets), span[key]) for key in ("label", "session", "block", "recording")}
    coords |= {"onset": onsets, "end": onsets + window, "bad": bad}
    return frames.astype(np.float32).assign_coords({name: ("time", values) for name, values in coords.items()})


class Framer:
    """`info`, from the cleaning, maps the recording's clock to the samples of `raw`."""

    def __init__(self, raw: mne.io.BaseRaw, info: dict[str, Any], settings: FeatureSet) -> None:
        self.info, self.settings, self.quality = info, settings, info["quality"]
        self.channels = pick_sites(settings.channels, raw.ch_names)
        picks = [raw.ch_names.index(name) for name in self.channels]
        self.sfreq, self.signal = raw.info["sfreq"], (raw.get_data(picks).astype(np.float32) * np.float32(1e6))
        self.positions = flattened(np.array([raw.info["chs"][n]["loc"][:3] for n in picks]), head=True)
        settings.check_rate(self.sfreq)
        self.annotated = np.array([(t, t + d) for t, d, name in info["events"] if name.lower().startswith("bad")])
        threshold = settings.artifact_threshold
        self.loud = artifacts.high_variance(self.signal, self.sfreq, threshold) if threshold else np.array([])

    def frames_of(self, span: dict[str, Any], events: dict[str, str | None]) -> Iterator[xr.DataArray]:
        """One array for each labelled piece without a gap."""
        start, trim = span["onset"], self.settings.trim
        stop = self.info["stop"] if span["duration"] is None else start + span["duration"]
        stretches = [(start, stop - start, span["label"])]
        if not span["label"]:
            stretches = labelled_stretches(self.info["events"], events, start, stop)
        # A run may start or end up to half a sample inside the span.
        slack = 0.5 / self.quality["original_sfreq"]
        runs = [(time - slack, seconds + 2 * slack) for time, seconds, _ in self.info["runs"]]
        for onset, duration, label in stretches:
            for first, seconds, number in pieces(onset + trim, duration - 2 * trim, runs):
                time, _, place = self.info["runs"][number]
                first, seconds = (first, seconds) if first == onset + trim else (time, seconds - (time - first))
                onsets, window = frame_onsets(first, seconds, self.settings)
                if len(onsets):
                    yield self._frames(onsets, onsets - time + place, window, span | {"label": label})

    def _frames(self, onsets: np.ndarray, places: np.ndarray, window: float, span: dict[str, Any]) -> xr.DataArray:
        settings, samples = self.settings, min(round(window * self.sfreq), self.signal.shape[1])
        # Resampling can round the recording's length down by a sample.
        firsts = np.clip(np.round(places * self.sfreq).astype(int), 0, self.signal.shape[1] - samples)
        signal, firsts = self.signal[:, firsts[0] : firsts[-1] + samples], firsts - firsts[0]
        bad = artifacts.touching(onsets, window, self.annotated, settings.artifact_margin)
        bad |= artifacts.touching(places, window, self.loud, settings.artifact_margin)
        if limit := settings.artifact_amplitude:
            bad |= [artifacts.out_of_range(signal[:, first : first + samples], limit) for first in firsts]
        return _stamped(settings.along(signal, firsts, samples, self.sfreq, self.channels), onsets, window, bad, span)


class ImportedFramer:
    def __init__(self, path: Path, settings: Imported) -> None:
        self.settings = settings
        self.frames, positions = settings.read(path)
        self.positions = None if positions is None else flattened(positions, head=False)
        self.quality = {
            **{key: [] for key in ("interpolated", "still_noisy", "dropped", "notes")},
            **{"renamed": {}, "versions": {}, "gaps": 0, "original_sfreq": None, "simulated": False},
            **{"cleaning": "imported", "n_channels": self.frames.shape[1]},
            "seconds": settings.duration(len(self.frames)),
        }

    def frames_of(self, span: dict[str, Any], events: dict[str, str | None]) -> Iterator[xr.DataArray]:
        onsets, settings = np.arange(len(self.frames)) * self.settings.step, self.settings
        start, stop = span["onset"] + settings.trim, span["onset"] + (span["duration"] or np.inf)
        stop = min(stop, settings.duration(len(self.frames))) - settings.trim
        inside = (onsets > start - 1e-6) & (onsets + settings.window < stop + 1e-6)
        if inside.any():
            frames = self.frames[inside]
            bad = ~np.isfinite(frames.values).reshape(len(frames), -1).all(axis=1)
            yield _stamped(frames, onsets[inside], settings.window, bad, span)
