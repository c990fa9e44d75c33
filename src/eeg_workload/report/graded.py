"""What the report says and draws about the index `load` of a graded study.

`cells` has a row for each participant at one grid point. A correlation is blank where the index or the rating never
changes.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from eeg_workload.analysis.inference import interval
from eeg_workload.report.figures import MOST_NAMES, WIDTH, look, panels
from eeg_workload.report.wording import counted, interval_in_words


def _mean_in_words(correlations: pd.Series, alpha: float, shared: bool) -> str:
    if len(correlations) < 2:
        return f"{correlations.mean():.2f}"
    low, high = np.clip(interval(correlations, alpha, shared), -1, 1)
    return f"{correlations.mean():.2f} on average ({interval_in_words(low, high, alpha)})"


def sentences(cells: pd.DataFrame, alpha: float, shared: bool) -> list[str]:
    """State how well the index follows the level and, if the sheet has any, the ratings."""
    with_level = cells["rank_correlation"]
    mean = _mean_in_words(with_level.fillna(0), alpha, shared)
    texts = [f"Within a person, the rank correlation of the load index with the level was {mean}."]
    if constant := int(with_level.isna().sum()):
        texts[0] += f" The index was constant for {counted(constant, 'participant')}, which counts as 0."
    if "rating_correlation" not in cells:
        return texts
    with_rating = cells["rating_correlation"].dropna()
    if with_rating.empty:
        return [*texts, "The index cannot be related to the ratings, as nobody's scored spans differ in both."]
    text = f"With a person's own ratings it was {_mean_in_words(with_rating, alpha, shared)}"
    if len(with_rating) < len(cells):
        text += f", for the {len(with_rating)} of {len(cells)} participants whose scored spans differ in both"
    return [*texts, f"{text}. Where the ratings follow the level, that may show no more than the level does."]


def falling_levels(loads: pd.DataFrame, alpha: float) -> Iterator[str]:
    """Warn where people's index clearly falls from one level to the next. `loads` is as for `by_level`."""
    for lower, higher in pairwise(loads.columns):
        rises = (loads[higher] - loads[lower]).dropna()
        if len(rises) > 2 and interval(rises, alpha, False)[1] < 0:
            yield f"The load index is lower for '{higher}' than for '{lower}'. Check the order of `classes`."


def _beside_the_correlations(correlations: pd.Series, label: str) -> tuple[Figure, Any]:
    """Make a figure with everyone's correlation on the right. Return it with its empty left panel."""
    figure, (left, right) = panels(2, height=3.2, sharey=False)
    figure.set_figwidth(WIDTH)
    ordered = correlations.dropna().sort_values()
    right.plot(range(len(ordered)), ordered, linestyle="", **look(0))
    right.axhline(0, color="#777", linestyle="--", linewidth=1)
    names = [str(name)[-12:] for name in ordered.index]
    if len(names) <= MOST_NAMES:
        right.set_xticks(range(len(names)), names, rotation=90, fontsize=8 if len(names) <= 30 else 5)
    right.set(xlabel="Participant", ylabel=label, ylim=(-1.05, 1.05))
    right.grid(axis="x", visible=False)
    return figure, left


def by_level(loads: pd.DataFrame, cells: pd.DataFrame) -> Figure:
    """Draw a line for each participant. `loads` has a row for each of them, and a column for each level."""
    correlations = cells.set_index("participant")["rank_correlation"]
    figure, ax = _beside_the_correlations(correlations, "Rank correlation with the level")
    places = range(loads.shape[1])
    ax.plot(
        places, loads.to_numpy().T, color=look(0)["color"], linewidth=0.8, alpha=max(0.25, min(0.8, 8 / len(loads)))
    )
    ax.plot(places, loads.mean(), color="black", linewidth=2.2, marker="o")
    crowded = loads.shape[1] * max(map(len, loads.columns)) > 50
    ax.set_xticks(places, loads.columns, rotation=45 if crowded else 0)
    ax.set(xlabel="Level", ylabel="Mean load index")
    return figure


def by_rating(rated: pd.DataFrame, cells: pd.DataFrame) -> Figure:
    """Draw a dot for each rated row of the sheet, measured from the means of its participant."""
    correlations = cells.set_index("participant")["rating_correlation"]
    figure, ax = _beside_the_correlations(correlations, "Rank correlation with the rating")
    centred = rated[["rating", "load"]] - rated.groupby("participant")[["rating", "load"]].transform("mean")
    ax.plot(centred["rating"], centred["load"], linestyle="", alpha=0.4, markeredgewidth=0, **look(0))
    ax.set(xlabel="Rating, from the person's mean", ylabel="Load index, from the person's mean")
    return figure
