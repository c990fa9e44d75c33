"""From a model's output to a table with a row for each window. A study and a bundle share these steps."""

import numpy as np
import pandas as pd
import xarray as xr

from eeg_workload.errors import UserError
from eeg_workload.training.classifier import Classifier
from eeg_workload.training.threshold import Thresholds
from eeg_workload.training.windows import Windows


def probabilities(model: Classifier, windows: Windows) -> np.ndarray:
    result = model.logits(model.scaled(windows)).double().softmax(dim=1).numpy()
    if not np.isfinite(result).all():
        raise UserError("a model's output is NaN. Lower `learning_rate`, and look for extreme values in the features.")
    return result


def per_window(flags: np.ndarray, starts: np.ndarray, length: int) -> np.ndarray:
    """Count the flagged frames in each window."""
    return flags[starts[:, None] + np.arange(length)].sum(axis=1)


def otsu_thresholds(cube: xr.Dataset, starts: np.ndarray, length: int, answers: np.ndarray) -> Thresholds:
    """Find Otsu's thresholds in the windows that are mostly good. Bad ones look alike, and would pass for a class."""
    return Thresholds.otsu(answers[per_window(cube["bad"].values, starts, length) <= length / 2])


def window_table(cube: xr.Dataset, starts: np.ndarray, length: int, answers: np.ndarray) -> pd.DataFrame:
    """Return a row for each window, with its time, label and probabilities, in the order of the cube's frames."""
    classes, answers, starts = cube.attrs["classes"], answers[np.argsort(starts)], np.sort(starts)
    table = pd.DataFrame({name: cube[name].values[starts] for name in ("recording", "span", "onset")})
    table["end"] = cube["end"].values[starts + length - 1]
    table["bad_frames"] = per_window(cube["bad"].values, starts, length)
    table["label"] = cube["label"].values[starts]
    table["predicted"] = np.array(classes)[answers.argmax(axis=1)]
    table[[f"p_{name}" for name in classes]] = answers
    return table
