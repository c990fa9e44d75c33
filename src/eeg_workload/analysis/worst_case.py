"""Which stress condition is the worst, and whether the score clearly falls under it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from eeg_workload.analysis.inference import t_test
from eeg_workload.features.stress import AS_RECORDED, CONDITIONS

LEAST_FALL = 0.03
"""A smaller fall in mean balanced accuracy does not matter, however steady it is."""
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
    fall_p: float
    """The p of a one-sided paired t test of the fall from the recorded score. It is NaN for too few people."""
    clearly_lower: bool


def worst_case(scores: Mapping[str, ArrayLike], alpha: float, shared: bool) -> WorstCase:
    """Find the lowest condition, from each one's balanced accuracy for each person.

    A condition with a clear fall goes before one without, and a tie goes to `as_recorded`.
    """
    cases, recorded = [], np.asarray(scores[AS_RECORDED], float)
    for name in (name for name in CONDITIONS if name in scores):
        values = np.asarray(scores[name], float)
        p = t_test(recorded - values, shared, one_sided=True)[1]
        clear = p < alpha and round(recorded.mean() - values.mean(), 9) >= LEAST_FALL
        cases.append(WorstCase(name, float(values.mean()), p, bool(clear)))
    return min(cases, key=lambda case: (not case.clearly_lower, round(case.mean, 9)))
