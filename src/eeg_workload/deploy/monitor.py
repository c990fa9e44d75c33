"""Estimate workload from a signal that arrives in chunks. The memory used stays the same however long it runs."""

import warnings
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import torch

from eeg_workload.deploy.bundle import Bundle
from eeg_workload.errors import UserError, listed
from eeg_workload.features.artifacts import MOST_FILLED, out_of_range
from eeg_workload.features.calibrate import Running
from eeg_workload.features.settings import FeatureSet
from eeg_workload.preprocessing.bridging import Bridge, Joiner
from eeg_workload.preprocessing.causal import CausalCleaner
from eeg_workload.preprocessing.dead import SPOILS_UNMARKED
from eeg_workload.recordings.channels import eeg_names
from eeg_workload.training.threshold import load_index
from eeg_workload.training.windows import Windows


@dataclass(frozen=True)
class Estimate:
    end: float
    """The time at which its window ends, in seconds of signal. Dropouts that were reported count too."""
    probabilities: dict[str, float]
    bad_frames: int
    load: float | None = None
    """The index from 0 for the lowest class to 1 for the highest, or None if the bundle is not graded."""


def _looks_ahead(bundle: Bundle) -> Iterator[str]:
    """For each way in which the bundle uses later signal, say what to change in its study."""
    if not bundle.preprocessing.causal:
        yield "In `preprocessing`, set `causal: true`."
    if bundle.adapts_its_threshold:
        yield "In the method, set `threshold: fixed`, unless all features get `calibration: first_block`."
    if bundle.takes_a_baseline and any(calibration.follows_the_past for calibration in bundle.calibrations):
        yield "In `features`, do not mix `calibration: running` with `calibration: baseline`."
    for features in (component.features for component in bundle.components):
        if features.calibration.looks_ahead:
            yield "In `features`, set `calibration: first_block` or `calibration: running`."
        if features.artifact_threshold:
            yield "In `features`, set `artifact_threshold: null`. `artifact_amplitude` can mark bad frames instead."
        if features.trim:
            yield "In `features`, set `trim: 0`."
        if type(features).along is not FeatureSet.along:
            yield f"In `features`, replace the kind {features.kind}, for example by stft."


def require_causal(bundle: Bundle) -> None:
    if changes := list(dict.fromkeys(_looks_ahead(bundle))):
        refusal = (
            "This bundle cannot stream, because its estimates depend on signal that comes later. Train one from the "
            "recipe `recommended_live`: eeg-workload init DIR --study recommended_live --recordings FOLDER\n"
            "Or change your own study as follows, and make the bundle again:"
        )
        raise UserError("\n  - ".join([refusal, *changes]))


class Monitor:
    def __init__(self, bundle: Bundle, sfreq: float, channels: Sequence[str]) -> None:
        """`channels` names the rows of the chunks. Channels that the bundle does not use are ignored.

        A bundle that takes a baseline or a calibration run gets it first: `bundle.calibrated(recordings)`.
        """
        require_causal(bundle)
        bundle.require_ready()
        self.bundle, self.sfreq = bundle, sfreq
        called = [bundle.reading.rename.get(name, name) for name in channels]
        others = bundle.reading.other_channels
        sites = eeg_names([name for name in called if name not in others], bundle.preprocessing.montage)[0]
        rows = {name: row for row, name in enumerate(called)}  # a bundle without positions keeps the names as they are
        rows |= {sites[name]: row for row, name in enumerate(called) if name in sites}
        if missing := [name for name in (*bundle.channels, *others) if name not in rows]:
            raise UserError(
                f"The stream lacks {listed(missing)}, which the bundle needs. It has {listed(channels, 70)}."
            )
        self.rows = [rows[name] for name in (*bundle.channels, *others)]
        self.cleaner = CausalCleaner(bundle.preprocessing, sfreq, bundle.channels, others)
        features = [component.features for component in bundle.components]
        for kind in features:
            kind.check_rate(sfreq)
        self.names = [kind.choose_channels(bundle.preprocessing.kept(bundle.channels), others) for kind in features]
        self.running = [Running(kind) if kind.calibration.follows_the_past else None for kind in features]
        self.window, self.step, self.samples = features[0].window, features[0].step, round(features[0].window * sfreq)
        self.flat: set[str] = set()
        """The channels other than EEG that are dead just now."""
        self.bridge = Bridge(sfreq, bundle.reading.bridge_gaps)
        self.join = Joiner(sfreq, bundle.preprocessing.lines(sfreq))
        self.time = 0.0
        self._begin()

    def _begin(self) -> None:
        """Start afresh, so that no window reaches back to earlier samples."""
        self.start, self.received, self.frames = self.time, 0, 0
        self.buffer = np.empty((len(self.cleaner.channels), 0), dtype=np.float32)
        self.marks = np.empty((2, 0), dtype=bool)
        """For each sample in the buffer, whether it is dead and whether it is filling."""
        self.recent: deque[list[np.ndarray]] = deque(maxlen=self.bundle.length)

    def dropout(self, seconds: float) -> None:
        """Say that signal was lost, or give 0 for a break of unknown length. The calibration is kept.

        No window reaches across, unless the gap is short enough for the bundle's `reading.bridge_gaps`.
        """
        self.time += seconds
        self.bridge.lose(seconds)

    def push(self, chunk: np.ndarray) -> list[Estimate]:
        """Take (channels, samples) in volts, and return the estimates that they complete. NaN is a dropout."""
        chunk = np.asarray(chunk, dtype=float)[self.rows]
        present = np.isfinite(chunk).all(axis=0)
        estimates: list[Estimate] = []
        for piece in np.split(chunk, np.flatnonzero(np.diff(present)) + 1, axis=1) if chunk.size else []:
            if np.isfinite(piece).all():
                estimates += self._take(piece)
            else:
                self.dropout(piece.shape[1] / self.sfreq)
        return estimates

    def _take(self, piece: np.ndarray) -> Iterator[Estimate]:
        if (filled := self.bridge.resume()) is None:
            self._begin()
        self.time += piece.shape[1] / self.sfreq
        piece = self.join(piece.copy(), filled)
        self.received += piece.shape[1]
        # Rounded as a stored recording is, so that ranks come out the same.
        self.buffer = np.hstack([self.buffer, self.cleaner(piece).astype(np.float32) * np.float32(1e6)])
        self.marks = np.hstack([self.marks, [self.cleaner.dead, np.arange(piece.shape[1]) < (filled or 0)]])
        if others := self.cleaner.of_others:
            flat = {name for name, is_dead in zip(others.channels, others.was_dead[:, 0], strict=True) if is_dead}
            for name in sorted(flat - self.flat):
                warnings.warn(f"{name} is flat or stuck at {self.time:.1f} s, {SPOILS_UNMARKED}", stacklevel=2)
            self.flat = flat
        while (first := round(self.frames * self.step * self.sfreq)) + self.samples <= self.received:
            place = first - self.received + self.buffer.shape[1]
            signal, (dead, filling) = (rows[:, place : place + self.samples] for rows in (self.buffer, self.marks))
            spoilt = bool(dead.any() or filling.mean() > MOST_FILLED)
            self.recent.append([self._frame(n, signal, spoilt) for n in range(len(self.names))])
            self.frames += 1
            if len(self.recent) == self.bundle.length:
                yield self._estimate()
        self.buffer, self.marks = self.buffer[:, -self.samples :], self.marks[:, -self.samples :]

    def _frame(self, number: int, signal: np.ndarray, spoilt: bool) -> np.ndarray:
        """Compute one component's frame from the signal. Return its flattened values, and then its bad-frame flag."""
        component, names, running = self.bundle.components[number], self.names[number], self.running[number]
        features, signal = component.features, signal[[self.cleaner.channels.index(name) for name in names]]
        values = features.compute(signal[None], self.sfreq, names).values.astype(np.float32)
        if values.shape[1:] != tuple(map(len, component.layout.values())):
            raise UserError(f"These features need the rate of the training data, {self.bundle.sfreq:g} Hz.")
        eeg = signal[[name in self.bundle.channels for name in names]]
        if spoilt or (features.artifact_amplitude and len(eeg) and out_of_range(eeg, features.artifact_amplitude)):
            return np.append(np.zeros(values.size), 1)
        if running:
            return np.append(running(values[0]), 0)
        return np.append(component.frozen(values) if component.frozen else features.normalize(values, None), 0)

    def _estimate(self) -> Estimate:
        stacks = [torch.from_numpy(np.array(frames, dtype=np.float32)) for frames in zip(*self.recent, strict=True)]
        zero = torch.zeros(1, dtype=torch.long)
        answers = [
            component(Windows(stack, zero, zero, len(stack)))
            for component, stack in zip(self.bundle.components, stacks, strict=True)
        ]
        combined = self.bundle.combine(answers)
        shares = dict(zip(self.bundle.classes, self.bundle.thresholds(combined)[0].tolist(), strict=True))
        end = self.start + (self.frames - 1) * self.step + self.window
        load = load_index(combined).item() if self.bundle.graded else None
        return Estimate(end, shares, int(stacks[0][:, -1].sum()), load)
