"""A component of a bundle is one architecture on one feature set. An ensemble has several."""

from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
import torch
import xarray as xr

from eeg_workload.deploy.bundle_file import Tensors, under
from eeg_workload.deploy.header import ComponentHeader
from eeg_workload.errors import UserError
from eeg_workload.features.framing import Framer, Labelling
from eeg_workload.features.person import Person
from eeg_workload.features.settings import FeatureSet
from eeg_workload.features.timeline import Row
from eeg_workload.training.classifier import Classifier, new_classifier
from eeg_workload.training.window_predictions import probabilities
from eeg_workload.training.windows import Windows


@dataclass
class Cleaned:
    """One whole recording of the new person, after cleaning."""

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

    def person(self, recordings: list[Cleaned]) -> Person:
        spans = []
        for recording in recordings:
            name = recording.row.recording
            try:
                its_spans = Framer(recording.raw, recording.info, self.features).frames_of(recording.row, Labelling())
            except UserError as error:
                raise UserError(f"{name}: {error}") from None
            if max((len(piece) for span in its_spans for piece in span), default=0) < self.length:
                raise UserError(f"{name}: is too short for a window of {self.length} frames.")
            if {str(axis): its_spans[0][0][axis].values.tolist() for axis in its_spans[0][0].dims[1:]} != self.layout:
                raise UserError(f"{name}: these features need the sampling rate of the training data.")
            spans += its_spans
        return Person(spans, self.features, self.classes)

    def cube(self, recordings: list[Cleaned]) -> xr.Dataset:
        person = self.person(recordings)
        return person.cube_by(self.frozen) if self.frozen else person.cube()

    def with_reference(self, recordings: list[Cleaned]) -> "Component":
        reference = torch.from_numpy(self.person(recordings).reference_frames()).contiguous()
        return Component(
            self.described, self.tensors | {"reference": reference}, self.length, self.classes, self.graded
        )

    def refitted(self, run: Windows, weight: float) -> "Component":
        """Return a copy that is fitted on the other people's windows and on those of a labelled calibration run.

        The run has the share `weight` of all weight. The copy no longer holds the other people's windows.
        """
        data = run
        if weight < 1:
            others = under(self.tensors, "others/")
            frames = torch.cat([others["frames"], run.frames])
            starts = torch.cat([others["starts"], len(others["frames"]) + run.starts])
            data = Windows(frames, starts, torch.cat([others["labels"], run.labels]), self.length)
            data = data.weighted(len(run), weight)
        model = self._new_model(0)
        model.prepare(data, None, by_channel=self.features.scaled_by_channel)
        model.fit_estimator(model.scaled(data))
        tensors = {name: value for name, value in self.tensors.items() if name == "reference"}
        tensors |= {f"0/{name}": value for name, value in model.weights().items()}
        return Component(self.described | {"candidates": [0]}, tensors, self.length, self.classes, self.graded)
