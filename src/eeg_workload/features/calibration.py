"""Which of a person's frames are the reference for which. Bad frames are no reference, and become 0."""

from collections import defaultdict
from collections.abc import Hashable, Iterable

import numpy as np

from eeg_workload.errors import UserError
from eeg_workload.features import normalize  # noqa: F401 (FeatureSet loads it late; this puts it in the cube's key)
from eeg_workload.features.settings import FeatureSet


class Running:
    """Normalises each frame against itself and the good frames before it."""

    def __init__(self, settings: FeatureSet) -> None:
        self.settings, self.seen = settings, 0
        self.past = np.empty(0)

    def __call__(self, frame: np.ndarray, remember: bool = True) -> np.ndarray:
        if not remember:
            return self.settings.normalize(frame[None], self.past[: self.seen] if self.seen else frame[None])[0]
        if not self.seen:
            self.past = np.empty((self.settings.memory, *frame.shape), dtype=frame.dtype)
        self.past[self.seen % len(self.past)] = frame
        self.seen += 1
        return self.settings.normalize(frame[None], self.past[: self.seen])[0]


def require_reference(count: int, settings: FeatureSet) -> None:
    if count < 2:
        what = "baseline" if settings.calibration == "baseline" else "calibration run"
        raise UserError(f"the {what} has under two frames without artifacts. Give a longer or cleaner one.")


def calibrate(values: np.ndarray, bad: np.ndarray, reference: np.ndarray, settings: FeatureSet) -> np.ndarray:
    """Normalise the frames of one unit, for `running` in order of time. `bad` and `reference` flag each frame."""
    result = np.zeros(values.shape, dtype=np.float32)
    good, usable = values[~bad], reference[~bad]
    if settings.calibration in ("baseline", "first_block"):
        require_reference(usable.sum(), settings)
    if not len(good):
        return result
    if settings.calibration == "running":
        result[~bad] = list(map(Running(settings), good, usable))
    elif settings.calibration == "none":
        result[~bad] = settings.normalize(good, None)
    else:  # a stress condition may keep only bad frames of a unit
        result[~bad] = settings.normalize(good, good[usable] if usable.any() else good)
    return result


def shares_a_recording(spans: Iterable[tuple[Hashable, str, str, bool]]) -> bool:
    """Whether a reference shares its recording with only some classes, which then resemble it whatever the load.

    Each span has its calibration unit, its recording, its label, and whether it is a reference.
    """
    references, scored = defaultdict(set), defaultdict(set)
    for unit, recording, label, is_reference in spans:
        if is_reference:
            references[unit].add(recording)
        else:
            scored[unit].add((recording, label))
    for unit, pairs in scored.items():
        sharing = {label for recording, label in pairs if recording in references[unit]}
        if sharing and sharing != {label for _, label in pairs}:
            return True
    return False
