"""Rough time and memory of each task, from the sheet and file sizes alone."""

import math
import re
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path

from eeg_workload.features.settings import FeatureSet
from eeg_workload.methods.plan import Part
from eeg_workload.models.settings import Architecture, Shape
from eeg_workload.pipeline.task import Cost
from eeg_workload.recordings.companions import recording_files
from eeg_workload.recordings.settings import Simulated
from eeg_workload.study.study import Study

PRODUCTS_A_SECOND = 2e10
"""Multiplications that one core sustains in training. The cores that were measured did 1.1e10 to 3.5e10."""
GPU_SPEEDUP = 20
"""Assumed, not measured. A job that runs out of time resumes with twice as much."""
TYPICAL_BYTES_A_SECOND = 500
"""Of one channel at 250 Hz and 16 bits: a low guess, so that the estimates err high."""
MB = 1e6


def _count_in(montage: str | None) -> int | None:
    """Most caps have their size in their name."""
    match = re.search(r"(?<!\d)(\d{2,3})(?!\d)", montage or "")
    return int(match[1]) if match else None


class Costs:
    def __init__(self, study: Study) -> None:
        self.study = study
        self.bytes = {file: self._size(file) for file in {span.file for span in study.spans}}
        self.seconds = {
            person: sum(s.duration or self.bytes[s.file] / (TYPICAL_BYTES_A_SECOND * self.channels) for s in spans)
            for person, spans in study.people.items()
        }

    def _size(self, file: Path) -> float:
        source = self.study.settings.recordings
        if isinstance(source, Simulated):
            seconds = source.seconds * len(self.study.settings.classes)
            return 3 * (_count_in(source.montage) or 19) * source.sfreq * seconds
        return sum(path.stat().st_size for path in recording_files(file)) if file.exists() else 3 * MB

    @cached_property
    def channels(self) -> int:
        settings = self.study.settings.preprocessing
        if isinstance(settings.channels, list):
            return len(settings.channels)
        guesses = [self.bytes[s.file] / s.stop / TYPICAL_BYTES_A_SECOND for s in self.study.spans if s.stop]
        guess = min(128, max(8, round(min(guesses, default=32))))
        return _count_in(settings.channels) or _count_in(settings.montage) or guess

    def recording(self, *files: Path) -> Cost:
        """Simulating or cleaning. Two stored bytes become eight, and PREP holds a dozen copies."""
        sizes = [self.bytes[file] / MB for file in files]
        return Cost((2 if self.channels >= 32 else 0.3) * sum(sizes), 50 * max(sizes), 2 * sum(sizes))

    def _frames(self, features: FeatureSet, parts: Iterable[Part]) -> float:
        return sum(len(p.take) / p.folds * self.seconds[p.participant] for p in parts) / features.step

    def _cube_mb(self, features: FeatureSet, parts: Iterable[Part]) -> float:
        return 4 * self._frames(features, parts) * math.prod(features.frame_shape(self.channels)) / MB

    def cube(self, features: FeatureSet, person: str) -> Cost:
        signal = max(self.bytes[span.file] for span in self.study.people[person]) / MB
        size = self._cube_mb(features, [Part(person)])
        return Cost(0.5 + self.seconds[person] * self.channels / 3000, 10 * signal + 14 * size, size)

    def network(
        self,
        features: FeatureSet,
        length: int,
        architecture: Architecture,
        parts: Iterable[Part],
        passes: float,
        batch: int,
    ) -> Cost:
        """`passes` forward passes over the parts. A training pass counts as three."""
        parts = list(parts)
        frame, maps = features.frame_shape(self.channels), features.image()
        shape = Shape(
            (3 * (1 + maps.enhanced), maps.size, maps.size) if maps else frame, length, len(self.study.settings.classes)
        )
        parameters, products = architecture.effort(shape)
        windows = passes * self._frames(features, parts)
        # Small networks are bound by Python, which a GPU does not speed up.
        arithmetic, python = windows * products / PRODUCTS_A_SECOND, 0.2 + windows * 2e-6 * length
        activations = batch * (16 * length * shape.inputs + products / 25)
        copies = (
            1.5 if architecture.has_epochs else 8 * length if getattr(architecture, "summary", "") == "flatten" else 8
        )
        memory = copies * self._cube_mb(features, parts) + (48 * parameters + activations) / MB
        return Cost(arithmetic + python, memory, 4 * parameters / MB, arithmetic * (1 - 1 / GPU_SPEEDUP))
