"""Which stress condition is the worst, and whether a score must be stated with it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from eeg_workload.features.stress import AS_RECORDED, CONDITIONS

CLEARLY_LOWER = 0.03
"""A fall in mean balanced accuracy of this size is reported. A test would miss large falls among few people."""
IN_WORDS = {
    "as_recorded": "as recorded",
    "equal_shares": "with equal class shares",
    "reversed_shares": "with the class shares reversed",
    "reversed_order": "with the spans in reversed order",
}


@dataclass(frozen=True)
class WorstCase:
    condition: str
    mean: float
    clearly_lower: bool


def worst_case(scores: Mapping[str, ArrayLike]) -> WorstCase:
    """Find the worst condition, from each one's balanced accuracy for each person. A tie goes to `as_recorded`."""
    means = {name: float(np.mean(np.asarray(scores[name]))) for name in CONDITIONS if name in scores}
    worst = min(means, key=lambda name: round(means[name], 9))
    return WorstCase(worst, means[worst], round(means[AS_RECORDED] - means[worst], 9) >= CLEARLY_LOWER)
