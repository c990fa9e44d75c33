"""Cleaning that uses only the past, and so gives the same result in chunks of any size."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy import signal

from eeg_workload.preprocessing.dead import DeadWatch
from eeg_workload.preprocessing.settings import Preprocessing

NOTCH_QUALITY = 30


class CausalCleaner:
    """Runs Butterworth and notch filters forwards only, and then subtracts the reference."""

    def __init__(self, settings: Preprocessing, sfreq: float, channels: list[str], others: Sequence[str] = ()) -> None:
        """`others` are channels that are not EEG. Their rows follow the EEG's, and are only filtered."""
        settings.check_rate(sfreq)
        sections = [np.array([[1.0, 0, 0, 1, 0, 0]])]
        for hertz, kind in ((settings.highpass, "highpass"), (settings.lowpass, "lowpass")):
            if hertz:
                sections.append(signal.butter(4, hertz, kind, fs=sfreq, output="sos"))
        sections += [signal.tf2sos(*signal.iirnotch(line, NOTCH_QUALITY, sfreq)) for line in settings.lines(sfreq)]
        self.sections = np.vstack(sections)
        self.reference = [channels.index(name) for name in settings.reference_among(channels)]
        kept = settings.kept(channels)
        self.channels, self.keep = [*kept, *others], [channels.index(name) for name in kept]
        self.offset = np.zeros((len(channels), 1))
        self.state = np.zeros((len(self.sections), len(channels), 2))
        self.watch = DeadWatch(sfreq, len(channels))
        self.was_dead = np.ones((len(channels), 1), dtype=bool)
        self.dead = np.zeros(0, dtype=bool)
        """For each sample of the last chunk, this is true if dead signal spoils it."""
        self.ever_dead = np.zeros(len(channels), dtype=bool)
        unreferenced = settings.model_copy(update={"reference": "recorded"})
        self.of_others = CausalCleaner(unreferenced, sfreq, list(others)) if others else None

    def __call__(self, chunk: np.ndarray) -> np.ndarray:
        """Clean a chunk of (channels, samples). The result has a row for each of `self.channels`."""
        if not self.of_others:
            return self._clean(chunk)
        return np.vstack([self._clean(chunk[: len(self.offset)]), self.of_others(chunk[len(self.offset) :])])

    def _clean(self, chunk: np.ndarray) -> np.ndarray:
        dead, self.dead = self.watch(chunk)
        self.ever_dead |= dead.any(axis=1)
        # A channel's filters start afresh at its first sample and after dead signal, so that they meet no step.
        starts = np.hstack([self.was_dead, dead[:, :-1]]) & ~dead
        self.was_dead = dead[:, -1:]
        cleaned = np.empty(chunk.shape)
        for first, last in pairwise(sorted({0, *np.flatnonzero(starts.any(axis=0)), chunk.shape[1]})):
            fresh = starts[:, first]
            self.offset[fresh, 0], self.state[:, fresh] = chunk[fresh, first], 0
            piece = chunk[:, first:last] - self.offset
            cleaned[:, first:last], self.state = signal.sosfilt(self.sections, piece, zi=self.state)
        if not self.reference:
            return cleaned[self.keep]
        return cleaned[self.keep] - cleaned[self.reference].mean(axis=0)
