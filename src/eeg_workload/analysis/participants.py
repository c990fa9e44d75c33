"""Tables of tests whose unit is the participant. The ANOVA over grid points ignores that they share people.

`scores` has a row for each cell, and `shared` says whether their models were trained on other participants.
"""

from collections.abc import Iterable
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import pingouin as pg

from eeg_workload.analysis import inference
from eeg_workload.analysis.inference import LEAST_PEOPLE, ROUNDING, against_chance, interval, t_test
from eeg_workload.analysis.settings import AXES
from eeg_workload.analysis.worst_case import worst_case

REPEATED_COLUMNS = ["factor", "df1", "df2", "F", "p", "epsilon", "eta_squared"]
PAIRED_COLUMNS = ["factor", "a", "b", "difference", "t", "df", "p_uncorrected", "p", "hedges_g"]
PAIRED_COLUMNS += ["ci_low", "ci_high", "sd_a", "sd_b", "p_variance"]
GAIN_COLUMNS = ["features", "architecture", "method", "shortest", "longest", "gain", "ci_low", "ci_high", "p"]


def holm(p: pd.Series) -> np.ndarray:
    """Correct p-values by Holm's method. A comparison that could not be tested still counts as one."""
    return np.where(p.isna(), np.nan, pg.multicomp(p.fillna(1).to_numpy(float), method="holm")[1])


def grid_summary(
    scores: pd.DataFrame, metric: str, chance: pd.Series, alpha: float, shared: bool = True
) -> pd.DataFrame:
    """Make a row for each grid point, with its mean, spread and interval, and tests against chance and the best.

    The best is that of the points with the same calibration and kind of split: others answer another question.
    """
    rows, by_person = [], []
    keys = [key for key in (*AXES, "calibration", "leaky", "leak") if key in scores]
    for point, cells in scores.groupby(keys, sort=False):
        by_person.append(cells[metric].set_axis(cells["participant"]))
        rows.append(
            dict(zip(keys, point, strict=True)) | against_chance(cells[metric], chance[cells.index], alpha, shared)
        )
    summary = pd.DataFrame(rows).assign(p_against_best=np.nan, mean_after_choice=np.nan)
    wide = pd.concat(by_person, axis=1, ignore_index=True)

    for _, alike in summary.groupby(["calibration", "leaky"]):
        if len(alike) > 1 and len(wide) >= LEAST_PEOPLE:
            distances, df = inference.ranges_from_best(wide[alike.index].to_numpy(), shared)
            p = pd.Series([inference.range_p(distance, len(alike), df) for distance in distances], alike.index)
            others = alike.index.drop(alike["mean"].idxmax())
            summary.loc[others, "p_against_best"] = p[others]
    for _, rivals in summary.groupby(ease(summary)):
        if len(rivals) > 1:
            corrected = inference.score_of_the_pick(wide[rivals.index].to_numpy(), shared)
            summary.loc[rivals["mean"].idxmax(), "mean_after_choice"] = corrected
    return summary.assign(
        p_uncorrected=summary["p"], p=holm(summary["p"]), like_best=~(summary["p_against_best"] < alpha)
    )


def ease(grid: pd.DataFrame) -> pd.Series:
    """How easy a point's question is: 0 for a new person, 1 with their labels, and 2 or 3 with a leak."""
    return np.where(grid["leaky"], 2, 0) + (grid["calibration"] == "labelled").astype(int)


def worst_conditions(stress: pd.DataFrame, classes: int, alpha: float, shared: bool) -> pd.DataFrame:
    """Make a row for each grid point, with its balanced accuracy in the stress condition where that is lowest."""
    rows = []
    for point, cells in stress.groupby(AXES, sort=False):
        wide = cells.pivot_table("balanced_accuracy", "participant", "condition")
        worst = worst_case({condition: wide[condition] for condition in wide}, alpha, shared)
        tested = against_chance(wide[worst.condition], 1 / classes, alpha, shared)
        rows.append(
            dict(zip(AXES, point, strict=True))
            | {"worst_condition": worst.condition, "worst_clearly_lower": worst.clearly_lower}
            | {"worst_fall_p": worst.fall_p}
            | {f"worst_{key}": tested[key] for key in ("mean", "ci_low", "ci_high", "p")}
        )
    table = pd.DataFrame(rows)
    return table.assign(worst_p=holm(table["worst_p"]))


def compare_levels(
    scores: pd.DataFrame, metric: str, alpha: float = 0.05, shared: bool = True
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Compare each axis's levels by repeated-measures ANOVA and paired tests, on people's means over the other axes.

    If holes in the grid leave an axis without a fair comparison, each point is also compared with the best.
    """
    repeated, paired, uncompared = [], [], False
    if scores["participant"].nunique() < LEAST_PEOPLE:
        return pd.DataFrame(columns=REPEATED_COLUMNS), pd.DataFrame(columns=PAIRED_COLUMNS)
    for axis in varying_axes(scores):
        wide = where_all_levels_ran(scores, axis).pivot_table(metric, "participant", axis, sort=False)
        people, levels = wide.shape
        if levels < 2:
            uncompared = True
            continue
        paired += _paired(axis, wide, combinations(wide.columns, 2), alpha, shared)
        values = wide.to_numpy()
        eta_squared = values.mean(axis=0).var() / values.var() if values.std() > ROUNDING else np.nan
        test = inference.repeated_measures(values, shared)
        repeated.append([axis, levels - 1, (levels - 1) * (people - 1), *test, eta_squared])
    if uncompared:
        names = scores[varying_axes(scores)].astype(str).agg(", ".join, axis=1)
        wide = scores.pivot_table(metric, "participant", names, sort=False)
        best = wide.mean().idxmax()
        paired += _paired("combination", wide, ((best, other) for other in wide.columns.drop(best)), alpha, shared)
    return pd.DataFrame(repeated, columns=REPEATED_COLUMNS), pd.DataFrame(paired, columns=PAIRED_COLUMNS)


def varying_axes(table: pd.DataFrame) -> list[str]:
    """The axes that tell grid points apart. Where each architecture has one feature set, that is part of it."""
    its_own = table.groupby("architecture")["features"].nunique().max() == 1
    return [axis for axis in AXES if table[axis].nunique() > 1 and not (axis == "features" and its_own)]


def where_all_levels_ran(table: pd.DataFrame, axis: str) -> pd.DataFrame:
    """Keep the rows where every level of `axis` has a score, so that a grid with holes compares like with like."""
    if not (others := [name for name in varying_axes(table) if name != axis]):
        return table
    return table[table.groupby(others)[axis].transform("nunique") == table[axis].nunique()]


def _paired(
    factor: str, wide: pd.DataFrame, pairs: Iterable[tuple[Any, Any]], alpha: float, shared: bool
) -> list[dict[Any, Any]]:
    """Test the means and the variances of some pairs of columns. Each kind of p has Holm's correction."""
    rows = []
    for a, b in ((wide[first], wide[second]) for first, second in pairs):
        t, p = t_test(a - b, shared)
        low, high = interval(a - b, alpha, shared)
        varies = max(a.std(), b.std()) > ROUNDING
        rows.append(
            {"factor": factor, "a": str(a.name), "b": str(b.name), "difference": (a - b).mean()}
            | {"t": t, "df": len(a) - 1, "p_uncorrected": p, "ci_low": low, "ci_high": high}
            | {"hedges_g": pg.compute_effsize(a, b, paired=True, eftype="hedges") if varies else np.nan}
            | {"sd_a": a.std(), "sd_b": b.std(), "p_variance": inference.variance_test(a, b)}
        )
    table = pd.DataFrame(rows)
    return table.assign(p=holm(table["p_uncorrected"]), p_variance=holm(table["p_variance"])).to_dict("records")


def gains_by_second(scores: pd.DataFrame, metric: str, alpha: float, shared: bool) -> pd.DataFrame:
    """Fit each person's score by a line over the `seconds` in a window, and test the people's slopes.

    There is a row for each feature set, architecture and method. If there are several, a first row with blank names
    has each person's mean slope over all of them.
    """
    models, slopes = ["features", "architecture", "method"], {}
    for model, cells in scores.dropna(subset="seconds").groupby(models, sort=False):
        wide = cells.pivot_table(metric, "seconds", "participant")
        if len(wide) > 1:
            slopes[(*model, wide.index.min(), wide.index.max())] = np.polyfit(wide.index, wide, 1)[0]
    if len(slopes) > 1:
        reach = min(key[-2] for key in slopes), max(key[-1] for key in slopes)
        slopes = {("", "", "", *reach): np.mean(list(slopes.values()), axis=0)} | slopes
    rows = [
        (*key, people.mean(), *interval(people, alpha, shared), t_test(people, shared)[1])
        for key, people in slopes.items()
    ]
    return pd.DataFrame(rows, columns=GAIN_COLUMNS)
