"""A trained model with its cleaning and features. Loading one runs no code from the file."""

import hashlib
import json
import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
import xarray as xr
from safetensors import safe_open

from eeg_workload.errors import UserError
from eeg_workload.features.extract import assemble
from eeg_workload.features.framing import Framer
from eeg_workload.features.settings import BASELINE, FeatureSet
from eeg_workload.methods.plan import Part
from eeg_workload.models.settings import Architecture
from eeg_workload.preprocessing.clean import clean_file
from eeg_workload.preprocessing.settings import Preprocessing
from eeg_workload.recordings.read import Recording, open_recording
from eeg_workload.recordings.settings import Reading
from eeg_workload.training.combine import Combination
from eeg_workload.training.fit import layout, new_classifier
from eeg_workload.training.predict import probabilities, window_table
from eeg_workload.training.windows import Windows

FORMAT, HEADER = 1, "eeg_workload"
Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]


def checksum(header: str, tensors: dict[str, torch.Tensor]) -> str:
    found = hashlib.sha256(header.encode())
    for name in sorted(tensors):
        found.update(tensors[name].numpy().tobytes())
    return found.hexdigest()


def _paths(given: Paths) -> list[Path]:
    return [Path(given)] if isinstance(given, str | os.PathLike) else list(map(Path, given))


class Component:
    """One architecture on one feature set, with the weights of all its members."""

    def __init__(
        self, own: dict[str, Any], tensors: dict[str, torch.Tensor], prefix: str, length: int, classes: int
    ) -> None:
        self.features, self.layout = FeatureSet.load(own["features"]), own["layout"]
        sizes = (tuple(map(len, self.layout.values())), length, classes)
        self.models = [
            new_classifier(own["architecture"], candidate, own["features"], *sizes).load_weights(
                tensors, f"{prefix}/{n}/"
            )
            for n, candidate in enumerate(own["candidates"])
        ]

    def __call__(self, windows: Windows) -> np.ndarray:
        return np.mean([probabilities(model, windows) for model in self.models], axis=0)


class Bundle:
    """`classes`, `channels`, `score` and `simulated` describe it; `predict` and `Monitor` use it."""

    def __init__(self, path: str | os.PathLike[str], trust: bool = False) -> None:
        """With `trust`, a bundle may name a model or feature class of an installed package, which is imported."""
        if not Path(path).is_file():
            raise UserError(f"{path}: there is no such file. The target `bundle` writes bundle.safetensors.")
        try:
            with safe_open(path, "pt") as file:
                stored, tensors = file.metadata(), {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
            header = json.loads(stored[HEADER])
            if header["format"] > FORMAT:
                raise UserError(f"{path} was written by a newer eeg-workload. Upgrade to use it.")
            if checksum(stored[HEADER], tensors) != stored["sha256"]:
                raise ValueError("its checksum is wrong")
            for own in header["components"]:
                for kind, base in ((own["architecture"]["kind"], Architecture), (own["features"]["kind"], FeatureSet)):
                    if kind not in base.registry and not trust:
                        raise UserError(f"{path} would import {kind}. If you trust that code, allow it with --trust.")
            self.classes: list[str] = header["classes"]
            self.channels: list[str] = header["channels"]
            self.score: dict[str, Any] = header["score"]
            self.simulated: bool = header["simulated"]
            self.sfreq, self.length = header["sfreq"], header["point"]["sequence_length"]
            self.reading, self.preprocessing = Reading(**header["reading"]), Preprocessing(**header["preprocessing"])
            self.combine = Combination(**header["combination"])
            sizes = self.length, len(self.classes)
            self.components = [Component(own, tensors, str(n), *sizes) for n, own in enumerate(header["components"])]
        except UserError:
            raise
        except Exception as error:  # safetensors, JSON, pydantic and torch raise all sorts
            raise UserError(
                f"{path} is no whole bundle ({str(error)[:200]}). Copy it again, or make the target `bundle`."
            ) from None

    def open(self, path: Path) -> Recording:
        recording = open_recording(path, self.reading, self.preprocessing.montage, self.channels)
        recording.require_usable()
        return recording

    def predict(self, recordings: Paths, baseline: Paths = (), stop: float | None = None) -> pd.DataFrame:
        """A row for each window of one person's recordings, in order, with a column `p_CLASS` for each class.

        The recordings calibrate each other, as one block. `stop` cuts each short; if negative, from its end.
        """
        files, rest = _paths(recordings), _paths(baseline)
        if not files or bool(rest) != any(own.features.calibration == "baseline" for own in self.components):
            raise UserError("Give one or more recordings, and a baseline only if the bundle was trained with one.")
        cleaned: list[Any] = []
        for file in [*rest, *files]:
            recording = self.open(file)
            end = None if stop is None else recording.duration + stop if stop < 0 else min(stop, recording.duration)
            if end is not None and not end > 0:
                raise UserError(
                    f"{file}: `stop` leaves nothing of its {recording.duration:g} s. Raise it or leave it out."
                )
            span = {"recording": str(file), "label": BASELINE * (len(cleaned) < len(rest)), "session": "", "block": ""}
            cleaned.append((*clean_file(recording, self.preprocessing, stop=end), span))

        found = []
        for component in self.components:
            cube = assemble(list(self._frames(cleaned, component.features)), component.features, [], None)
            if layout(cube) != component.layout:
                raise UserError(f"{files[0]}: these features need the rate of the training data, {self.sfreq:g} Hz.")
            cube.attrs["classes"] = self.classes
            windows = Windows.gather([(cube, Part(str(files[0])))], self.length)
            found.append(component(windows))
        table = window_table(cube, windows.starts.numpy(), self.length, self.combine(found)).drop(
            columns=["span", "label"]
        )
        simulated = self.simulated or any(info["quality"]["simulated"] for _, info, _ in cleaned)
        return table.assign(simulated=True) if simulated else table

    def _frames(self, cleaned: Sequence[Any], features: FeatureSet) -> Iterator[xr.DataArray]:
        for raw, info, span in cleaned:
            whole = span | {"onset": 0.0, "duration": None, "label": span["label"] or "?"}
            try:
                pieces = list(Framer(raw, info, features).frames_of(whole, {}))
            except UserError as error:
                raise UserError(f"{span['recording']}: {error}") from None
            if max(map(len, pieces), default=0) < self.length:
                raise UserError(f"{span['recording']}: is too short for a window of {self.length} frames.")
            yield from pieces
