"""Cut the frames of a row of the sheet from a cleaned recording, or from an imported array."""

import hashlib
from dataclasses import dataclass, replace
from typing import Any

import mne
import numpy as np
import xarray as xr

from eeg_workload.features import artifacts
from eeg_workload.features.frames import frame_onsets
from eeg_workload.features.imported import Imported
from eeg_workload.features.settings import FeatureSet, as_array
from eeg_workload.features.table_rows import TableRows
from eeg_workload.features.timeline import Row
from eeg_workload.recordings.channels import flattened
from eeg_workload.recordings.events import Labelling, pieces
from eeg_workload.tables import column_key


@dataclass(frozen=True)
class Piece:
    """A stretch without a gap."""

    onset: float
    seconds: float
    place: float
    """The second at which it starts in the cleaned signal, from which the gaps were removed."""


def span_pieces(
    info: dict[str, Any], row: Row, events: Labelling, settings: FeatureSet
) -> list[tuple[str, list[Piece]]]:
    """Return the label of each span of a row, with its pieces that hold a frame. `info` is the cleaning's record."""
    stop = info["stop"] if row.duration is None else row.onset + row.duration
    stretches = [(row.onset, stop - row.onset, row.label)]
    if not row.label:
        stretches = [(span.onset, span.duration, span.label) for span in events.spans(info["events"], row.onset, stop)]
    # A run may start or end up to half a sample inside the span.
    slack = 0.5 / info["quality"]["original_sfreq"]
    runs = [(time - slack, seconds + 2 * slack) for time, seconds, _ in info["runs"]]
    spans = []
    for onset, duration, label in stretches:
        start, usable = onset + settings.trim, []
        for first, seconds, number in pieces(start, duration - 2 * settings.trim, runs):
            time, _, place = info["runs"][number]
            if first != start:
                first, seconds = time, seconds - (time - first)
            if len(frame_onsets(first, seconds, settings)[0]):
                usable.append(Piece(first, seconds, first - time + place))
        if usable:
            spans.append((label, usable))
    return spans


def _with_coordinates(
    frames: xr.DataArray, onsets: np.ndarray, window: float, bad: np.ndarray, row: Row, variance: float
) -> xr.DataArray:
    """Attach each frame's time, label and origin. `variance` identifies the recording, whatever its file is called."""
    same = {"label": row.label, "session": row.session, "block": row.block, "recording": row.recording}
    coords = {name: np.full(len(onsets), value) for name, value in (same | {"recording_variance": variance}).items()}
    coords |= {"onset": onsets, "end": onsets + window, "bad": bad}
    return frames.astype(np.float32).assign_coords({name: ("time", values) for name, values in coords.items()})


class Framer:
    def __init__(
        self, raw: mne.io.BaseRaw, info: dict[str, Any], settings: FeatureSet, span_seconds: float | None = None
    ) -> None:
        """`info` is the record of the cleaning. With `per_span`, `span_seconds` is the length of every frame."""
        self.info, self.settings, self.quality, self.span_seconds = info, settings, info["quality"], span_seconds
        eeg = raw.ch_names[: raw.get_channel_types().count("eeg")]  # any other channels come after the EEG
        self.channels = settings.choose_channels(eeg, raw.ch_names[len(eeg) :])
        self.eeg_rows = [row for row, name in enumerate(self.channels) if name in eeg]
        picks = [raw.ch_names.index(name) for name in self.channels]
        every_channel = raw.get_data().astype(np.float32) * np.float32(1e6)
        self.sfreq, self.signal = raw.info["sfreq"], every_channel[picks]
        self.variance, self.positions = float(every_channel[: len(eeg)].var()), None
        places = np.array([raw.info["chs"][picks[row]]["loc"][:3] for row in self.eeg_rows])
        if self.eeg_rows and (on_the_scalp := flattened(places, head=True)) is not None:
            self.positions = np.full((len(picks), 2), np.nan)
            self.positions[self.eeg_rows] = on_the_scalp
        settings.check_rate(self.sfreq)
        self.annotated = np.array([(t, t + d) for t, d, name in info["events"] if name.lower().startswith("bad")])
        self.dead = info.get("dead", [])
        threshold = settings.artifact_threshold if self.eeg_rows else None
        self.loud = (
            artifacts.high_variance(self.signal[self.eeg_rows], self.sfreq, threshold, self.dead) if threshold else ()
        )

    def frames_of(self, row: Row, events: Labelling) -> list[list[xr.DataArray]]:
        """Return the frames of each labelled span, as one array for each piece between gaps."""
        spans = []
        for label, usable in span_pieces(self.info, row, events, self.settings):
            if self.span_seconds:
                usable = [replace(max(usable, key=lambda piece: piece.seconds), seconds=self.span_seconds)]
            spans.append([self._frames(piece, replace(row, label=label)) for piece in usable])
        return spans

    def _frames(self, piece: Piece, row: Row) -> xr.DataArray:
        settings = self.settings
        onsets, window = frame_onsets(piece.onset, piece.seconds, settings)
        places, samples = onsets - piece.onset + piece.place, min(round(window * self.sfreq), self.signal.shape[1])
        # Resampling can round the recording's length down by a sample.
        firsts = np.clip(np.round(places * self.sfreq).astype(int), 0, self.signal.shape[1] - samples)
        # Dead signal is looked for in the frames' own samples, without a margin, as the live monitor does.
        bad = artifacts.touching(firsts / self.sfreq, samples / self.sfreq, self.dead, margin=0)
        filled = artifacts.share_within(firsts / self.sfreq, samples / self.sfreq, self.info.get("bridged", []))
        bad |= filled > artifacts.MOST_FILLED
        signal, firsts = self.signal[:, firsts[0] : firsts[-1] + samples], firsts - firsts[0]
        bad |= artifacts.touching(onsets, window, self.annotated, settings.artifact_margin)
        bad |= artifacts.touching(places, window, self.loud, settings.artifact_margin)
        if self.eeg_rows and (limit := settings.artifact_amplitude):
            bad |= [artifacts.out_of_range(signal[self.eeg_rows, first : first + samples], limit) for first in firsts]
        frames = settings.along(signal, firsts, samples, self.sfreq, self.channels)
        if "bridged" in self.info:
            frames = frames.assign_coords(bridged=("time", filled))
        return _with_coordinates(frames, onsets, window, bad, row, self.variance)


class ImportedFramer:
    def __init__(
        self, settings: Imported, frames: xr.DataArray, positions: np.ndarray | None, places: list[int] | None = None
    ) -> None:
        """`places` has the number of steps before each frame, if the frames do not simply follow one another."""
        self.settings, self.frames = settings, frames
        self.places = np.arange(len(frames)) if places is None else np.array(places)
        self.positions = None if positions is None else flattened(positions, head=False)
        self.variance = float(np.nan_to_num(self.frames.values, posinf=0, neginf=0).var(dtype=float))
        self.quality: dict[str, Any] = {
            **{key: [] for key in ("interpolated", "still_noisy", "dropped", "notes")},
            **{"renamed": {}, "versions": {}, "gaps": 0, "original_sfreq": None, "simulated": False},
            **{"cleaning": "imported", "n_channels": self.frames.shape[1]},
            "seconds": settings.duration(len(self.frames)),
        }

    @classmethod
    def of_rows(cls, values: np.ndarray, table: TableRows, recording: str, settings: Imported) -> "ImportedFramer":
        """`values` are a recording's rows of the table. The feature set's `channels` pick among its columns."""
        columns = list(map(column_key, settings.channels or table.columns))
        picked = settings.transformed(values[:, list(map(table.columns.index, columns))])
        framer = cls(settings, as_array(picked, channel=columns), None, [place for _, place in table.rows[recording]])
        # Features that were scaled beforehand have one variance in all recordings, so it cannot tell these apart.
        framer.variance = float(int(hashlib.sha256(values.tobytes()).hexdigest()[:12], 16))
        return framer

    def frames_of(self, row: Row, events: Labelling) -> list[list[xr.DataArray]]:
        onsets, settings = self.places * self.settings.step, self.settings
        start, stop = row.onset + settings.trim, row.onset + (row.duration or np.inf)
        stop = min(stop, settings.duration(self.places[-1] + 1)) - settings.trim
        inside = (onsets > start - 1e-6) & (onsets + settings.window < stop + 1e-6)
        if not inside.any():
            return []
        frames = self.frames[inside]
        bad = ~np.isfinite(frames.values).reshape(len(frames), -1).all(axis=1)
        frames = _with_coordinates(frames, onsets[inside], settings.window, bad, row, self.variance)
        edges = [0, *np.flatnonzero(np.diff(self.places[inside]) > 1) + 1, len(frames)]
        return [[frames[piece] for piece in map(slice, edges, edges[1:])]]
