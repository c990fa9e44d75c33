"""Tests whose unit is the participant. The ANOVA over grid points ignores that they share people."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import combinations

import numpy as np
import pandas as pd
import pingouin as pg
from scipy import stats

from eeg_workload.analysis.resampling import bootstrap_interval
from eeg_workload.analysis.settings import AXES

LEAST = 3
"""Participants that a test needs."""
REPEATED_COLUMNS = ["factor", "df1", "df2", "F", "p", "epsilon", "eta_squared"]
PAIRED_COLUMNS = ["factor", "a", "b", "difference", "t", "df", "p_uncorrected", "p", "hedges_g"]


@contextmanager
def _quietly() -> Iterator[None]:
    """pingouin warns about extras that are not used here, such as Bayes factors of equal scores."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield


def _t_test(differences: pd.Series, alternative: str = "two-sided") -> tuple[float, float]:
    """t and p against zero; NaN if the participants are too few or do not differ at all."""
    if len(differences) < LEAST or differences.std() < 1e-12:
        return np.nan, np.nan
    with _quietly():
        test = pg.ttest(differences, 0, alternative=alternative).iloc[0]
    return float(test["T"]), float(test["p_val"])


def _holm(p: pd.Series) -> np.ndarray:
    """A comparison that could not be tested still counts as one."""
    return np.where(p.isna(), np.nan, pg.multicomp(p.fillna(1).to_numpy(float), method="holm")[1])


def grid_summary(scores: pd.DataFrame, metric: str, chance: pd.Series, alpha: float) -> pd.DataFrame:
    """A row a grid point: mean, spread, bootstrap interval, and Holm-corrected tests against chance and the best.

    The best is that of the points with the same calibration and kind of split: others answer another question.
    """
    rows, by_person = [], []
    keys = [*AXES, "calibration", "leaky"]
    for point, cells in scores.groupby(keys, sort=False):
        values, level = cells[metric], chance[cells.index]
        by_person.append(values.set_axis(cells["participant"]))
        rows.append(
            dict(zip(keys, point, strict=True))
            | {"n": len(values), "mean": values.mean(), "variance": values.var()}
            | dict(zip(("ci_low", "ci_high"), bootstrap_interval(values.to_numpy(), alpha), strict=True))
            | {"chance": level.mean(), "above_chance": int((values > level + 1e-12).sum())}
            | {"p": _t_test(values - level, "greater")[1]}
        )
    summary = pd.DataFrame(rows).assign(p_against_best=np.nan)
    for _, alike in summary.groupby(["calibration", "leaky"]):
        best = alike["mean"].idxmax()
        if len(others := alike.index.drop(best)):
            p = pd.Series([_t_test(by_person[best] - by_person[n])[1] for n in others])
            summary.loc[others, "p_against_best"] = _holm(p)
    return summary.assign(p=_holm(summary["p"]), like_best=~(summary["p_against_best"] < alpha))


def compare_levels(scores: pd.DataFrame, metric: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """For each axis, on each person's mean over the other axes: repeated-measures ANOVA and paired tests."""
    repeated, paired = [], []
    for axis in AXES:
        wide = _shared_points(scores, axis).pivot_table(metric, "participant", axis, sort=False)
        if wide.shape[1] < 2 or len(wide) < LEAST:
            continue
        pairs = pd.DataFrame(_paired(wide, a, b) for a, b in combinations(wide.columns, 2))
        paired += pairs.assign(factor=axis, p=_holm(pairs["p_uncorrected"])).to_dict("records")
        if pairs["t"].notna().any():
            with _quietly():
                test = pg.rm_anova(wide.set_axis(range(wide.shape[1]), axis=1), correction=False).iloc[0]
            df, epsilon = (test["ddof1"], test["ddof2"]), test["eps"]
            p = stats.f.sf(test["F"], epsilon * df[0], epsilon * df[1])  # Greenhouse-Geisser
            repeated.append([axis, *df, test["F"], p, epsilon, test["ng2"]])
    return pd.DataFrame(repeated, columns=REPEATED_COLUMNS), pd.DataFrame(paired, columns=PAIRED_COLUMNS)


def _shared_points(scores: pd.DataFrame, axis: str) -> pd.DataFrame:
    """In a grid with holes, levels are compared only where all of them have a score."""
    others = ["participant", *(name for name in AXES if name != axis)]
    return scores[scores.groupby(others)[axis].transform("nunique") == scores[axis].nunique()]


def _paired(wide: pd.DataFrame, a: object, b: object) -> dict[str, object]:
    t, p = _t_test(wide[a] - wide[b])
    with _quietly():
        size = np.nan if np.isnan(t) else pg.compute_effsize(wide[a], wide[b], paired=True, eftype="hedges")
    difference = (wide[a] - wide[b]).mean()
    return {"a": str(a), "b": str(b), "difference": difference, "t": t, "df": len(wide) - 1} | {
        "p_uncorrected": p,
        "hedges_g": size,
    }
