"""A component of a bundle is one architecture on one feature set. An ensemble has several."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
import torch
import xarray as xr

from eeg_workload.deploy.bundle_file import Tensors, under
from eeg_workload.deploy.header import ComponentHeader
from eeg_workload.errors import UserError
from eeg_workload.features.calibrate import require_reference
from eeg_workload.features.frames import frame_onsets
from eeg_workload.features.framing import Framer
from eeg_workload.features.person import Person
from eeg_workload.features.settings import BASELINE, FeatureSet
from eeg_workload.features.timeline import Place, Row
from eeg_workload.methods.parts import Part
from eeg_workload.preprocessing.bridging import SHORT_GAP, enough_for
from eeg_workload.recordings.counters import LEAST_GAP
from eeg_workload.recordings.events import Labelling, pieces
from eeg_workload.training.classifier import Classifier, new_classifier
from eeg_workload.training.window_predictions import probabilities
from eeg_workload.training.windows import Windows


@dataclass
class Cleaned:
    """A span of the new person, with its recording after cleaning. The spans of one recording share `raw`."""

    raw: mne.io.BaseRaw
    info: dict[str, Any]
    row: Row


class Component:
    def __init__(
        self, described: ComponentHeader, tensors: Tensors, length: int, classes: list[str], graded: bool
    ) -> None:
        self.described, self.tensors, self.length, self.classes = described, tensors, length, classes
        self.graded = graded
        self.features, self.layout = FeatureSet.load(described["features"]), described["layout"]
        self.models = [
            self._new_model(candidate).load_weights(tensors, f"{number}/")
            for number, candidate in enumerate(described["candidates"])
        ]
        reference = tensors["reference"].numpy() if "reference" in tensors else None
        self.frozen = None if reference is None else self.features.against(reference)
        """Normalises frames against the person's baseline or calibration run, once the bundle has one."""

    def _new_model(self, candidate: int) -> Classifier:
        sizes = (tuple(map(len, self.layout.values())), self.length, len(self.classes), self.graded)
        return new_classifier(self.described["architecture"], candidate, self.described["features"], *sizes)

    def __call__(self, windows: Windows) -> np.ndarray:
        return np.mean([probabilities(model, windows) for model in self.models], axis=0)

    def _frames(self, recording: Cleaned, framer: Framer) -> list[list[xr.DataArray]]:
        row = recording.row
        spans = framer.frames_of(row, Labelling())
        what = f"its span at {row.onset:g} s is" if row.onset or row.duration else "is"
        if row.label == BASELINE and BASELINE not in self.classes:  # a baseline needs frames, but no window
            if not spans:
                warnings.warn(
                    f"{row.recording}: {what} a baseline too short for a frame, and is left out.", stacklevel=2
                )
        else:
            windows = sum(max(len(piece) - self.length + 1, 0) for span in spans for piece in span)
            loss = self._loss_to_gaps(recording, windows)
            if not windows:
                short = f"{what} too short for a window of {self.length} frames. Lengthen it or leave it out."
                raise UserError(loss or short)
            if loss:
                warnings.warn(f"{row.recording}: {loss}", stacklevel=2)
        if spans and {str(axis): spans[0][0][axis].values.tolist() for axis in spans[0][0].dims[1:]} != self.layout:
            raise UserError("these features need the sampling rate of the training data.")
        return spans

    def _loss_to_gaps(self, recording: Cleaned, windows: int) -> str | None:
        """Say what gaps cost a span, in which only so many `windows` fit."""
        row, runs, trim = recording.row, recording.info["runs"], self.features.trim
        seconds = recording.info["stop"] - row.onset if row.duration is None else row.duration
        unbroken = len(frame_onsets(row.onset + trim, seconds - 2 * trim, self.features)[0]) - self.length + 1
        parts = pieces(row.onset, seconds, runs)
        edges = [
            row.onset,
            *(edge for onset, length, _ in parts for edge in (onset, onset + length)),
            row.onset + seconds,
        ]
        between = np.diff(edges)[::2]
        # At the span's ends, a small difference is only rounding.
        gaps = [gap for n, gap in enumerate(between) if 0 < n < len(parts) or gap > LEAST_GAP]
        if not gaps or windows >= unbroken:
            return None
        which = f"its span at {row.onset:g} s" if row.onset or row.duration else "it"
        advice = "They are too long for `reading.bridge_gaps`, or of unknown length."
        if short := [gap for gap in gaps if 1e-6 < gap <= SHORT_GAP]:
            advice = f"Set `reading.bridge_gaps` to {enough_for(short):g} to fill the short ones."
        return (
            f"{which} loses {unbroken - windows} of its {unbroken} windows of {self.length} frames to gaps, as none "
            f"may cross one. The gaps: {len(gaps)}, of {sum(gaps):.2f} s in all. {advice}"
        )

    def _person(self, recordings: list[Cleaned], order: Sequence[Place] = ()) -> tuple[Person, np.ndarray | None]:
        """Return the spans' frames and the channels' positions. `order` gives the spans in order of time."""
        spans, raw = [], None
        for recording in recordings:
            try:
                if recording.raw is not raw:
                    raw, framer = recording.raw, Framer(recording.raw, recording.info, self.features)
                spans += self._frames(recording, framer)
            except UserError as error:
                raise UserError(f"{recording.row.recording}: {error}") from None
        if not spans:
            require_reference(0, self.features)
        return Person(spans, self.features, self.classes, order), framer.positions

    def cube(self, recordings: list[Cleaned], order: Sequence[Place] = ()) -> xr.Dataset:
        person, positions = self._person(recordings, order)
        cube = person.cube_by(self.frozen) if self.frozen else person.cube()
        return cube.assign_attrs(reference_leaks=not self.frozen and person.reference_leaks, positions=positions)

    def with_reference(self, recordings: list[Cleaned]) -> "Component":
        reference = torch.from_numpy(self._person(recordings)[0].reference_frames()).contiguous()
        return Component(
            self.described, self.tensors | {"reference": reference}, self.length, self.classes, self.graded
        )

    def refitted(self, cube: xr.Dataset, part: Part, weight: float, seed: int) -> "Component":
        """Return a copy that is fitted on the other people's windows and on `part`, a labelled calibration run.

        The run has the share `weight` of all weight. The copy no longer holds the other people's windows.
        """
        data = run = Windows.gather([(cube, part)], self.length)
        if weight < 1:
            others = under(self.tensors, "others/")
            frames = torch.cat([others["frames"], run.frames])
            starts = torch.cat([others["starts"], len(others["frames"]) + run.starts])
            data = Windows(frames, starts, torch.cat([others["labels"], run.labels]), self.length)
            data = data.weighted(len(run), weight)
        model = self._new_model(0)
        if hasattr(model.network, "study_seed"):
            model.network.study_seed = seed
        model.prepare(data, cube.attrs["positions"], by_channel=self.features.scaled_by_channel)
        model.fit_estimator(model.scaled(data))
        tensors = {name: value for name, value in self.tensors.items() if name == "reference"}
        tensors |= {f"0/{name}": value for name, value in model.weights().items()}
        return Component(self.described | {"candidates": [0]}, tensors, self.length, self.classes, self.graded)
