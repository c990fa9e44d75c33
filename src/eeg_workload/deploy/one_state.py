"""Warn of recordings that hold only one state. Calibrated on themselves, they would look like a mixture of classes."""

import warnings

import numpy as np

LEAST_SPREAD_OF_ONE, LEAST_SPREAD_OF_SEVERAL = 0.9, 0.65
"""A warning is given if the decision values spread less than this share of a typical participant's.

The limit is stricter for a single recording, which usually holds one state.
"""


class OneStateWarning(UserWarning):
    pass


def warn_of_one_state(values: np.ndarray, recordings: int, spreads: list[float]) -> None:
    """Warn if the decision values, or a graded bundle's index, vary too little for recordings of several classes.

    `spreads` has the standard deviation of each test participant's values. It is empty in bundles of release
    0.1.0, which warn of any single recording.
    """
    if spreads:
        least = LEAST_SPREAD_OF_ONE if recordings == 1 else LEAST_SPREAD_OF_SEVERAL
        doubtful = values.std() < least * np.median(spreads)
    else:
        doubtful = recordings == 1
    if doubtful:
        given = "This recording" if recordings == 1 else "These recordings"
        text = (
            f"{given} may hold only one state. The bundle calibrates on what it is given, and reports one state as a "
            "mixture of the classes, so the estimates would then be wrong. Give recordings of every class together, or "
            "use a bundle with `calibration: first_block`, such as that of the study recommended_live."
        )
        warnings.warn(text, OneStateWarning, stacklevel=4)
