"""Cleaning that uses only the past, and so gives the same result in chunks of any size."""

import numpy as np
from scipy import signal

from eeg_workload.preprocessing.settings import Preprocessing

NOTCH_QUALITY = 30


class CausalCleaner:
    """Butterworth and notch filters run forwards, then the reference."""

    def __init__(self, settings: Preprocessing, sfreq: float, channels: list[str]) -> None:
        sections = [np.array([[1.0, 0, 0, 1, 0, 0]])]
        for hertz, kind in ((settings.highpass, "highpass"), (settings.lowpass, "lowpass")):
            sections += [signal.butter(4, hertz, kind, fs=sfreq, output="sos")] if hertz else []
        sections += [signal.tf2sos(*signal.iirnotch(line, NOTCH_QUALITY, sfreq)) for line in settings.lines(sfreq)]
        self.sections = np.vstack(sections)
        self.reference = [channels.index(name) for name in settings.reference_among(channels)]
        self.channels = settings.kept(channels)
        self.keep = [channels.index(name) for name in self.channels]
        self.offset: np.ndarray | None = None
        self.state = np.zeros((len(self.sections), len(channels), 2))

    def __call__(self, chunk: np.ndarray) -> np.ndarray:
        """From (channels, samples) to those of `self.channels`."""
        if self.offset is None:
            self.offset = chunk[:, :1].copy()  # so that the filters do not start with a step
        cleaned, self.state = signal.sosfilt(self.sections, chunk - self.offset, zi=self.state)
        return cleaned[self.keep] - (cleaned[self.reference].mean(axis=0) if self.reference else 0)
