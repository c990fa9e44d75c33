"""Relate one cell's index `load` to the level and to the person's ratings."""

import math

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from eeg_workload.analysis.score_settings import Rated
from eeg_workload.features.timeline import SLACK


def rank_correlation(first: ArrayLike, second: ArrayLike) -> float:
    """Return Spearman's correlation, or NaN if either variable is constant apart from rounding."""
    ranks = pd.DataFrame({"first": np.asarray(first, float), "second": np.asarray(second, float)}).round(12).rank()
    return math.nan if ranks.nunique().min() < 2 else float(ranks["first"].corr(ranks["second"]))


def load_by_level(predictions: pd.DataFrame) -> pd.DataFrame:
    return predictions.groupby("label")["load"].agg(windows="size", load="mean").reset_index()


def load_by_rating(predictions: pd.DataFrame, rows: list[Rated]) -> pd.DataFrame:
    """Return the mean index of each rated row of the sheet. A window belongs to the last row that began before it."""
    sheet = pd.DataFrame(map(vars, rows)).astype({"onset": float, "rating": float}).sort_values("onset")
    # A window's onset may be rounded to just before that of its row.
    windows = predictions[["recording", "load"]].assign(time=predictions["onset"] + SLACK).sort_values("time")
    matched = pd.merge_asof(windows, sheet, left_on="time", right_on="onset", by="recording")
    return matched.groupby(["recording", "onset", "rating"])["load"].agg(windows="size", load="mean").reset_index()
