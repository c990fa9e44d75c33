"""Tables of tests whose unit is the participant. The ANOVA over grid points ignores that they share people.

`scores` has a row for each cell, and `shared` says whether their models were trained on other participants.
"""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import pingouin as pg

from eeg_workload.analysis import inference
from eeg_workload.analysis.inference import LEAST_PEOPLE, ROUNDING, mean_interval, t_test
from eeg_workload.analysis.settings import AXES
from eeg_workload.analysis.worst_case import worst_case

REPEATED_COLUMNS = ["factor", "df1", "df2", "F", "p", "epsilon", "eta_squared"]
PAIRED_COLUMNS = ["factor", "a", "b", "difference", "t", "df", "p_uncorrected", "p", "hedges_g"]


def holm(p: pd.Series) -> np.ndarray:
    """Correct p-values by Holm's method. A comparison that could not be tested still counts as one."""
    return np.where(p.isna(), np.nan, pg.multicomp(p.fillna(1).to_numpy(float), method="holm")[1])


def against_chance(values: pd.Series, chance: pd.Series | float, alpha: float, shared: bool) -> dict[str, Any]:
    """Test one score for each person against chance. `p` is not corrected for other tests."""
    low, high = mean_interval(values, alpha, shared)
    return {
        "n": len(values),
        "mean": values.mean(),
        "variance": values.var(),
        "sd": values.std(),
        "ci_low": low,
        "ci_high": high,
        "chance": np.mean(chance),
        "above_chance": int((values > chance + ROUNDING).sum()),
        "p": t_test(values - chance, shared, one_sided=True)[1],
    }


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
    return summary.assign(p=holm(summary["p"]), like_best=~(summary["p_against_best"] < alpha))


def ease(grid: pd.DataFrame) -> pd.Series:
    """How easy a point's question is: 0 for a new person, 1 with their labels, and 2 or 3 with a leak."""
    return np.where(grid["leaky"], 2, 0) + (grid["calibration"] == "labelled").astype(int)


def worst_conditions(stress: pd.DataFrame, classes: int, alpha: float, shared: bool) -> pd.DataFrame:
    """Make a row for each grid point, with its balanced accuracy in the stress condition where that is lowest."""
    rows = []
    for point, cells in stress.groupby(AXES, sort=False):
        wide = cells.pivot_table("balanced_accuracy", "participant", "condition")
        worst = worst_case({condition: wide[condition] for condition in wide})
        tested = against_chance(wide[worst.condition], 1 / classes, alpha, shared)
        rows.append(
            dict(zip(AXES, point, strict=True))
            | {"worst_condition": worst.condition, "worst_clearly_lower": worst.clearly_lower}
            | {f"worst_{key}": tested[key] for key in ("mean", "ci_low", "ci_high", "p")}
        )
    table = pd.DataFrame(rows)
    return table.assign(worst_p=holm(table["worst_p"]))


def compare_levels(scores: pd.DataFrame, metric: str, shared: bool = True) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Compare each axis's levels by repeated-measures ANOVA and paired tests, on people's means over the other axes."""
    repeated, paired = [], []
    for axis in AXES:
        wide = where_all_levels_ran(scores, axis).pivot_table(metric, "participant", axis, sort=False)
        people, levels = wide.shape
        if levels < 2 or people < LEAST_PEOPLE:
            continue
        pairs = pd.DataFrame(_paired(wide[a], wide[b], shared) for a, b in combinations(wide.columns, 2))
        paired += pairs.assign(factor=axis, p=holm(pairs["p_uncorrected"])).to_dict("records")
        values = wide.to_numpy()
        eta_squared = values.mean(axis=0).var() / values.var() if values.std() > ROUNDING else np.nan
        test = inference.repeated_measures(values, shared)
        repeated.append([axis, levels - 1, (levels - 1) * (people - 1), *test, eta_squared])
    return pd.DataFrame(repeated, columns=REPEATED_COLUMNS), pd.DataFrame(paired, columns=PAIRED_COLUMNS)


def where_all_levels_ran(table: pd.DataFrame, axis: str) -> pd.DataFrame:
    """Keep the rows where every level of `axis` has a score, so that a grid with holes compares like with like."""
    others = [name for name in AXES if name != axis]
    return table[table.groupby(others)[axis].transform("nunique") == table[axis].nunique()]


def _paired(a: pd.Series, b: pd.Series, shared: bool) -> dict[str, object]:
    t, p = t_test(a - b, shared)
    varies = max(a.std(), b.std()) > ROUNDING
    return {
        "a": str(a.name),
        "b": str(b.name),
        "difference": (a - b).mean(),
        "t": t,
        "df": len(a) - 1,
        "p_uncorrected": p,
        "hedges_g": pg.compute_effsize(a, b, paired=True, eftype="hedges") if varies else np.nan,
    }
