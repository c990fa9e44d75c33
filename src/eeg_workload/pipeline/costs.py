"""Estimate the time and memory of each job. The constants were measured on the machine of docs/performance.md."""

import math
import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

from eeg_workload.features.frames import seconds_needed
from eeg_workload.features.settings import FeatureSet
from eeg_workload.methods.parts import Part
from eeg_workload.models.settings import Architecture, Shape
from eeg_workload.preprocessing.settings import PREP_FROM
from eeg_workload.recordings.companions import recording_files
from eeg_workload.recordings.sources import Simulated
from eeg_workload.store import read_json
from eeg_workload.study.study import Study

JOB_SECONDS = 0.1
"""The seconds that it takes to start a job, read its inputs and publish its result."""
PRODUCTS_A_SECOND = 3.5e10
"""The multiplications a second that one core sustains in a large model."""
PRODUCTS_WITH_AVX512 = 8e10
"""The same for a network on a processor with AVX-512."""
IMAGE_VALUE_SECONDS = 8e-8
"""The least that one pass takes for each pixel of a window. Narrow networks wait for memory, not for arithmetic."""
PREP_SECONDS = 6e-5
"""The seconds that PREP takes for each second of signal and each pair of channels."""
ASSUMED_GPU_SPEEDUP = 20
TYPICAL_BYTES_A_SECOND = 700
"""The bytes that a second of one channel takes in a file, at 16 bits and between 250 and 500 Hz."""
MB = 1e6


@dataclass(frozen=True)
class Cost:
    """What a job roughly needs on one core. These figures size and group jobs, and change no result."""

    seconds: float = 10
    memory_mb: float = 0
    disk_mb: float = 0
    gpu_saves: float = 0
    """The seconds that a GPU would save."""
    products: float = 0
    """A network's multiplications. They set its threads, which change the rounding, so no machine may affect them."""

    def __add__(self, other: "Cost") -> "Cost":
        """The cost of running both in turn."""
        return Cost(self.seconds + other.seconds, max(self.memory_mb, other.memory_mb), self.disk_mb + other.disk_mb)


def gpu_file() -> Path:
    """The file in which `eeg-workload doctor` notes the GPU's speed."""
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state", "eeg-workload", "gpu.json")


def measured_gpu_speedup() -> float | None:
    """How many times faster than one core the GPU was, or None if that was never measured."""
    return (read_json(gpu_file()) or {}).get("speedup")


@cache
def has_avx512() -> bool:
    """True if this machine has AVX-512. Planning cannot ask torch, and takes a cluster's nodes to be like this one."""
    facts = Path("/proc/cpuinfo")
    return facts.exists() and "avx512bw" in facts.read_text()


def _count_in(montage: str | None) -> int | None:
    """Guess the number of channels from a montage's name, as most caps have their size in it."""
    match = re.search(r"(?<!\d)(\d{2,3})(?!\d)", montage or "")
    return int(match[1]) if match else None


def seen_shape(features: FeatureSet, channels: int, length: int, classes: int) -> Shape:
    """The shape of the input that a network gets from these features."""
    maps = features.image()
    frame = (3 * (1 + maps.enhanced), maps.size, maps.size) if maps else features.frame_shape(channels)
    return Shape(frame, length, classes)


class Costs:
    """Estimates costs from the sheet and the files' sizes. Measured spans and a known `channels` improve them."""

    def __init__(self, study: Study, channels: int | None = None) -> None:
        self.study, self.gpu_speedup = study, measured_gpu_speedup() or ASSUMED_GPU_SPEEDUP
        source, cleaning = study.settings.recordings, study.settings.preprocessing
        self.known_channels = channels or (
            len(cleaning.channels)
            if isinstance(cleaning.channels, list)
            else _count_in(cleaning.channels) or _count_in(cleaning.montage)
        )
        if isinstance(source, Simulated):
            self.known_channels = self.known_channels or _count_in(source.montage) or 19
        if study.table:
            self.known_channels = len(next(iter(study.table.people.values())).columns)
        self.bytes = {file: self._size(file) for file in {span.file for span in study.spans}}
        self.seconds = dict.fromkeys(study.people, 0.0)
        self.file_seconds = dict.fromkeys(self.bytes, 0.0)
        for span in study.spans:
            seconds = span.duration or self.bytes[span.file] / (TYPICAL_BYTES_A_SECOND * self.channels)
            self.seconds[span.participant] += seconds
            self.file_seconds[span.file] += seconds

    def _size(self, file: Path) -> float:
        source = self.study.settings.recordings
        if isinstance(source, Simulated):
            seconds = source.seconds * len(self.study.settings.classes)
            return 3 * (_count_in(source.montage) or 19) * source.sfreq * seconds
        if self.study.table:  # a cube's job reads the whole table, whose text takes far more room in memory
            return 3 * self.study.table.file.stat().st_size
        return sum(path.stat().st_size for path in recording_files(file)) if file.exists() else 3 * MB

    @cached_property
    def channels(self) -> int:
        guesses = [self.bytes[s.file] / s.stop / TYPICAL_BYTES_A_SECOND for s in self.study.spans if s.stop]
        return self.known_channels or min(128, max(8, round(min(guesses, default=32))))

    def recording(self, *files: Path, cleaning: bool = True) -> Cost:
        """The cost of simulating or cleaning. A sample grows from two bytes to eight, and PREP holds a dozen copies."""
        sizes, settings = [self.bytes[file] / MB for file in files], self.study.settings.preprocessing
        seconds = JOB_SECONDS + 0.07 * sum(sizes)
        large_cap = settings.bad_channels == "auto" and not settings.causal and (self.known_channels or 0) >= PREP_FROM
        if cleaning and (large_cap or settings.bad_channels == "prep"):
            seconds += PREP_SECONDS * self.channels**2 * sum(self.file_seconds[file] for file in files)
        return Cost(seconds, 50 * max(sizes), 2 * sum(sizes))

    def _frames(self, features: FeatureSet, parts: Iterable[Part]) -> float:
        return sum(len(p.take) / p.folds * self.seconds[p.participant] for p in parts) / features.step

    def windows(self, features: FeatureSet, length: int, parts: Iterable[Part]) -> float:
        """No window crosses the end of a span, so short spans hold far fewer windows than frames."""
        needed, count = seconds_needed(length, features), 0.0
        for part in parts:
            spans = len(self.study.people[part.participant])
            further = 0 if features.per_span else max(0, self.seconds[part.participant] - spans * needed)
            count += len(part.take) / part.folds * (spans + further / features.step)
        return count

    def _cube_mb(self, features: FeatureSet, parts: Iterable[Part]) -> float:
        return 4 * self._frames(features, parts) * math.prod(features.frame_shape(self.channels)) / MB

    def cube(self, features: FeatureSet, person: str) -> Cost:
        signal = max(self.bytes[span.file] for span in self.study.people[person]) / MB
        size = self._cube_mb(features, [Part(person)])
        spectra = self.seconds[person] * self.channels / features.signal_a_second
        pairs = features.seconds_a_pair * self._frames(features, [Part(person)]) * self.channels**2
        return Cost(JOB_SECONDS + spectra + pairs, 10 * signal + 14 * size, size)

    def network(
        self,
        features: FeatureSet,
        length: int,
        architecture: Architecture,
        parts: Iterable[Part],
        passes: float,
        batch: int | None,
        validation: Sequence[Part] = (),
    ) -> Cost:
        """The cost of `passes` forward passes over the parts.

        A training pass counts as three, and after each one the parts of `validation` are scored. `batch` is the batch
        size in training, and None for scoring.
        """
        parts, of_images = list(parts), features.image() is not None
        shape = seen_shape(features, self.channels, length, len(self.study.settings.classes))
        parameters, products = architecture.effort(shape)
        values = length * shape.inputs
        per_value = max(architecture.seconds_a_value, IMAGE_VALUE_SECONDS if of_images else 0)
        windows = passes * (self.windows(features, length, parts) + self.windows(features, length, validation) / 3)
        rate = PRODUCTS_WITH_AVX512 if architecture.has_epochs and has_avx512() else PRODUCTS_A_SECOND
        arithmetic = windows * (products / rate + values * per_value)
        python = JOB_SECONDS + windows * 2e-6 * length  # which a GPU does not speed up

        # Training holds every layer's output for the backward pass; scoring holds a few, of fewer windows.
        activations = 16 * values + products / (100 if of_images else 25)
        if batch is None:
            working = 8 * parameters + min(128, max(1, 2**22 // values)) * activations / 4
        else:
            working = 48 * parameters + batch * activations
        memory = architecture.copies_in_memory(length) * self._cube_mb(features, [*parts, *validation]) + working / MB
        saved = arithmetic * (1 - 1 / self.gpu_speedup)
        return Cost(arithmetic + python, memory, 4 * parameters / MB, saved, windows * products)
