"""Type III ANOVA with centred covariates, and Tukey's test on its least-squares means."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import patsy
from scipy.stats import studentized_range
from statsmodels.formula.api import ols
from statsmodels.stats.anova import anova_lm

from eeg_workload.errors import UserError
from eeg_workload.tables import write_table

ANOVA_COLUMNS = ["term", "df", "sum_sq", "F", "p"]
TUKEY_COLUMNS = ["factor", "at", "a", "b", "difference", "se", "t", "p", "ci_low", "ci_high"]
RESIDUAL_COLUMNS = ["fitted", "residual"]
FEW_RESIDUAL_DF = 3
"""With no more residual degrees of freedom than this, the error is little more than a guess."""
MOST_VALUES = 12
"""A covariate with more values than this is compared at its quartiles."""
MOST_LEVELS, MOST_COMPARISONS, MOST_COEFFICIENTS, MOST_DESIGN_VALUES = 100, 10_000, 2_000, 50_000_000


class TooLarge(UserError):
    """Raised for an analysis that would take too long."""


@dataclass
class Result:
    anova: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=ANOVA_COLUMNS))
    tukey: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=TUKEY_COLUMNS))
    r_squared: float | None = None
    residual_df: int = 0
    notes: list[str] = field(default_factory=list)
    residuals: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=RESIDUAL_COLUMNS))
    """A row for each observation, with the index of the table."""

    def write(self, folder: Path, flags: dict[str, bool]) -> None:
        write_table(self.anova.assign(**flags), folder / "anova.tsv")
        write_table(self.tukey.assign(**flags), folder / "tukey.tsv")


def analyze(
    table: pd.DataFrame,
    response: str,
    factors: Sequence[str],
    covariates: Sequence[str] = (),
    interactions: bool | Sequence[str] = False,
    alpha: float = 0.05,
) -> Result:
    """Run the ANOVA and Tukey's test, or raise TooLarge.

    Terms that the table is too small to test are left out, and the result's notes say so.
    """
    varying = [name for name in (*factors, *covariates) if table[name].nunique() > 1]
    notes = [f"`{name}` has one level and is left out." for name in (*factors, *covariates) if name not in varying]
    if not varying:
        return Result(notes=["Too small for an ANOVA: nothing has two levels to compare."])
    if table[response].isna().any():
        return Result(notes=["Too small for this ANOVA: one participant has no variance."])
    pairs = list(combinations(varying, 2))
    if not isinstance(interactions, bool):
        pairs = [pair for pair in pairs if set(pair) in [set(term.split(":")) for term in interactions]]
    elif not interactions:
        pairs = []

    design = _Design(table, [n for n in varying if n in factors], [n for n in varying if n in covariates])
    design.require_bearable(pairs)
    values = table[response].to_numpy(float)
    model = design.fit(values, pairs)
    if model is None and pairs:
        notes.append("Too few observations to estimate interactions, so only main effects are tested.")
        pairs, model = [], design.fit(values, [])
    if model is None:
        return Result(notes=["Too small for an ANOVA: the terms are confounded or leave no degrees of freedom."])
    if model.ssr <= 1e-20 * np.sum(values**2):
        return Result(notes=["No ANOVA: the observations leave no residual variation to test against."])

    rows = anova_lm(model, typ=3).drop(["Intercept", "Residual"])
    terms = [":".join(design.names[part] for part in term.split(":")) for term in rows.index]
    columns = [terms, rows["df"].astype(int), rows["sum_sq"], rows["F"], rows["PR(>F)"]]
    anova = pd.DataFrame(dict(zip(ANOVA_COLUMNS, map(list, columns), strict=True)))
    tukey = [
        {"factor": factor, "at": label} | row
        for factor in design.levels
        for label, at in design.places(factor, pairs)
        for row in _tukey(model, design.means(model, factor, at), alpha)
    ]
    residuals = pd.DataFrame(np.column_stack([model.fittedvalues, model.resid]), table.index, RESIDUAL_COLUMNS)
    df = int(model.df_resid)
    if df <= FEW_RESIDUAL_DF:
        notes.append(
            f"The error has only {df} degree{'s' * (df > 1)} of freedom, so draw no conclusion from this ANOVA."
        )
    return Result(anova, pd.DataFrame(tukey, columns=TUKEY_COLUMNS), model.rsquared, df, notes, residuals)


class _Design:
    """Builds the model's formula. It uses x0, x1 ... and level numbers, so that no name of a user's can break it."""

    def __init__(self, table: pd.DataFrame, factors: list[str], covariates: list[str]) -> None:
        self.levels = {name: list(table[name].unique()) for name in factors}
        self.covariates = {name: table[name].to_numpy(float) for name in covariates}
        self.alias = {name: f"x{number}" for number, name in enumerate([*factors, *covariates])}
        self.terms = {name: f"C({x}, Sum)" if name in factors else x for name, x in self.alias.items()}
        self.names = {term: name for name, term in self.terms.items()}
        columns = {name: pd.factorize(table[name])[0] for name in factors}
        columns |= {name: values - values.mean() for name, values in self.covariates.items()}
        self.data = pd.DataFrame(columns).rename(columns=self.alias)

    def require_bearable(self, pairs: list[tuple[str, str]]) -> None:
        """Raise TooLarge if the model would be too large. Its size is counted before anything is built."""
        counts = {name: len(levels) for name, levels in self.levels.items()}
        if many := [name for name in counts if counts[name] > MOST_LEVELS]:
            raise TooLarge(
                f"'{many[0]}' has {counts[many[0]]:,} levels, and a factor may have at most {MOST_LEVELS}. "
                "Group its levels, or use it as a covariate if it is a number."
            )
        widths = {name: counts[name] - 1 if name in counts else 1 for name in self.terms}
        coefficients = 1 + sum(widths.values()) + sum(widths[a] * widths[b] for a, b in pairs)
        if coefficients >= len(self.data):  # then the interactions are left out
            pairs, coefficients = [], 1 + sum(widths.values())
        comparisons = sum(math.comb(counts[name], 2) * len(self.places(name, pairs)) for name in counts)
        for count, limit, what in (
            (comparisons, MOST_COMPARISONS, "pairwise comparisons"),
            (coefficients, MOST_COEFFICIENTS, "coefficients"),
            (coefficients * len(self.data), MOST_DESIGN_VALUES, "values in its design matrix"),
        ):
            if count > limit:
                raise TooLarge(
                    f"The ANOVA would have {count:,} {what}, and may have at most {limit:,}. "
                    "Use fewer factors or levels, or no interactions."
                )

    def fit(self, response: np.ndarray, pairs: list[tuple[str, str]]) -> Any:
        """Fit the model. Returns None if some term cannot be estimated or tested."""
        terms = [*self.terms.values(), *(f"{self.terms[a]}:{self.terms[b]}" for a, b in pairs)]
        model = ols("y ~ " + " + ".join(terms), self.data.assign(y=response))
        rows, columns = model.exog.shape
        return model.fit() if columns < rows and np.linalg.matrix_rank(model.exog) == columns else None

    def places(self, factor: str, pairs: list[tuple[str, str]]) -> list[tuple[str, dict[str, float]]]:
        """List where a factor's levels are compared: overall, and along each covariate that it interacts with."""
        places: list[tuple[str, dict[str, float]]] = [("", {})]
        for name, values in self.covariates.items():
            if (factor, name) in pairs:
                points = np.unique(values)
                for point in points if len(points) <= MOST_VALUES else np.percentile(values, [25, 50, 75]):
                    label = f"{point:.10g}" if len(self.covariates) == 1 else f"{name}={point:.10g}"
                    places.append((label, {name: point - values.mean()}))
        return places

    def means(self, model: Any, factor: str, at: dict[str, float]) -> dict[Any, np.ndarray]:
        """For each level, the weights on the coefficients that give its least-squares mean."""
        columns = dict.fromkeys(self.levels, 0) | {factor: range(len(self.levels[factor]))}
        grid = pd.DataFrame(columns | {name: at.get(name, 0.0) for name in self.covariates})
        specification = getattr(model.model.data, "model_spec", None) or model.model.data.design_info
        rows = np.array(patsy.dmatrix(specification, grid.rename(columns=self.alias)))
        other_factors = {self.terms[name] for name in self.levels if name != factor}
        for term, place in specification.term_name_slices.items():
            if other_factors & set(term.split(":")):
                rows[:, place] = 0  # a sum-to-zero contrast averages to zero over its levels
        return dict(zip(self.levels[factor], rows, strict=True))


@cache
def _critical_t(alpha: float, groups: int, df: float) -> float:
    return studentized_range.ppf(1 - alpha, groups, df) / math.sqrt(2)


def _tukey(model: Any, means: dict[Any, np.ndarray], alpha: float) -> list[dict[str, Any]]:
    rows = []
    for a, b in combinations(means, 2):
        test = model.t_test(means[a] - means[b])
        difference, se, t = test.effect.item(), test.sd.item(), test.tvalue.item()
        p = studentized_range.sf(abs(t) * math.sqrt(2), len(means), model.df_resid)
        reach = _critical_t(alpha, len(means), model.df_resid) * se
        rows.append(
            {"a": a, "b": b, "difference": difference, "se": se, "t": t, "p": p}
            | {"ci_low": difference - reach, "ci_high": difference + reach}
        )
    return rows
