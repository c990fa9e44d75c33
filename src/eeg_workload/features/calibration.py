"""Which of a person's frames are the reference for which. Bad frames are no reference, and become 0."""

import numpy as np

from eeg_workload.errors import UserError
from eeg_workload.features import normalize  # noqa: F401 (FeatureSet loads it late; this puts it in the cube's key)
from eeg_workload.features.settings import FeatureSet


class Running:
    """Normalises each frame against itself and the good frames before it."""

    def __init__(self, settings: FeatureSet) -> None:
        self.settings, self.seen = settings, 0
        self.past = np.empty(0)

    def __call__(self, frame: np.ndarray) -> np.ndarray:
        if not self.seen:
            self.past = np.empty((self.settings.memory, *frame.shape), dtype=frame.dtype)
        self.past[self.seen % len(self.past)] = frame
        self.seen += 1
        return self.settings.normalize(frame[None], self.past[: self.seen])[0]


def calibrate(values: np.ndarray, bad: np.ndarray, baseline: np.ndarray, settings: FeatureSet) -> np.ndarray:
    """Normalise the frames of one unit, in order of time. `bad` and `baseline` flag each frame."""
    result = np.zeros(values.shape, dtype=np.float32)
    good = values[~bad]
    reference = {"unlabelled": good, "baseline": values[baseline & ~bad]}.get(settings.calibration or "")
    if settings.calibration == "baseline" and np.sum(baseline & ~bad) < 2:
        raise UserError("the baseline has under two frames without artifacts. Give a longer or cleaner one.")
    if len(good) and settings.calibration == "running":
        result[~bad] = list(map(Running(settings), good))
    elif len(good):
        result[~bad] = settings.normalize(good, reference)
    return result
