"""Normalise a person's frames against their reference frames. A bad frame is never a reference, and becomes 0."""

from collections import defaultdict
from collections.abc import Hashable, Iterable

import numpy as np

from eeg_workload.errors import UserError
from eeg_workload.features.settings import FeatureSet

UNEQUAL = 1.5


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
        what = "baseline" if settings.calibration.takes_a_baseline else "calibration run"
        raise UserError(
            f"the {what} has under two frames without artifacts. Give a longer or cleaner one; "
            "`eeg-workload inspect FILE --plot eeg.png` shows a loose electrode."
        )


def calibrate(values: np.ndarray, bad: np.ndarray, reference: np.ndarray, settings: FeatureSet) -> np.ndarray:
    """Normalise the frames of one block, session or participant.

    `bad` and `reference` are masks over the frames. For a `running` calibration the frames must be in order of time.
    """
    result = np.zeros(values.shape, dtype=np.float32)
    good, usable = values[~bad], reference[~bad]
    if settings.calibration.has_a_fixed_reference:
        require_reference(usable.sum(), settings)
    if not len(good):
        return result
    if settings.calibration.follows_the_past:
        result[~bad] = list(map(Running(settings), good, usable))
    elif not settings.calibration.uses_the_person:
        result[~bad] = settings.normalize(good, None)
    else:  # a stress condition may keep only bad frames of a unit
        result[~bad] = settings.normalize(good, good[usable] if usable.any() else good)
    return result


def shares_a_recording(spans: Iterable[tuple[Hashable, str, str, float]]) -> bool:
    """Whether a reference lies only or mostly in the recordings of some classes, which then resemble it anyhow.

    Each span has its calibration unit, its recording, its label, and how much reference it is: 0 if it is scored,
    and NaN if its length is not known.
    """
    reference: dict[tuple[Hashable, str], float] = defaultdict(float)
    recordings: dict[Hashable, dict[str, set[str]]] = defaultdict(lambda: defaultdict(set))
    for unit, recording, label, amount in spans:
        if amount:
            reference[unit, recording] += amount
        else:
            recordings[unit][label].add(recording)
    for unit, by_class in recordings.items():
        shared = np.array([sum(reference[unit, name] for name in names) for names in by_class.values()])
        if shared.any() and (not shared.all() or shared.max() > UNEQUAL * shared.min()):
            return True
    return False
