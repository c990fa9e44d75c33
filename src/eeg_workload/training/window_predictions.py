"""From a model's output to a table with a row for each window. A study and a bundle share these steps."""

import numpy as np
import pandas as pd
import xarray as xr

from eeg_workload.errors import UserError
from eeg_workload.training.classifier import Classifier
from eeg_workload.training.threshold import Thresholds, load_index
from eeg_workload.training.windows import Windows

CERTAIN = 30
"""In a graded study, a logit's distance below the highest grows only logarithmically beyond this. The probabilities
change by less than 1e-13, but none underflows to 0, which would give all such windows the same index."""


def probabilities(model: Classifier, windows: Windows) -> np.ndarray:
    logits = model.logits(model.scaled(windows)).double()
    if model.shape.graded:
        below = logits.amax(dim=1, keepdim=True) - logits
        logits = -below.where(below < CERTAIN, CERTAIN * (1 + (below / CERTAIN).log()))
    result = logits.softmax(dim=1).numpy()
    if not np.isfinite(result).all():
        raise UserError("a model's output is NaN. Lower `learning_rate`, and look for extreme values in the features.")
    return result


def per_window(flags: np.ndarray, starts: np.ndarray, length: int) -> np.ndarray:
    """Count the flagged frames in each window."""
    return flags[starts[:, None] + np.arange(length)].sum(axis=1)


def otsu_thresholds(cube: xr.Dataset, starts: np.ndarray, length: int, answers: np.ndarray, graded: bool) -> Thresholds:
    """Find Otsu's thresholds in the windows that are mostly good. Bad ones look alike, and would pass for a class."""
    return Thresholds.otsu(answers[per_window(cube["bad"].values, starts, length) <= length / 2], graded)


def window_table(
    cube: xr.Dataset, starts: np.ndarray, length: int, answers: np.ndarray, thresholds: Thresholds, graded: bool
) -> pd.DataFrame:
    """Return a row for each window, with its time, label and probabilities, in the order of the cube's frames.

    The thresholds shift the probabilities. They leave the index `load` of a graded study as it is.
    """
    classes, answers, starts = cube.attrs["classes"], answers[np.argsort(starts)], np.sort(starts)
    shifted = thresholds(answers)
    table = pd.DataFrame({name: cube[name].values[starts] for name in ("recording", "span", "onset")})
    table["end"] = cube["end"].values[starts + length - 1]
    table["bad_frames"] = per_window(cube["bad"].values, starts, length)
    table["label"] = cube["label"].values[starts]
    table["predicted"] = np.array(classes)[shifted.argmax(axis=1)]
    table[[f"p_{name}" for name in classes]] = shifted
    return table.assign(load=load_index(answers)) if graded else table
