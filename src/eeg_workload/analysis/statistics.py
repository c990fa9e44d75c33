"""The statistics of a study, and of any table."""

from pathlib import Path
from typing import Any

import pandas as pd

from eeg_workload.analysis import anova, participants
from eeg_workload.analysis.resampling import permutation_p
from eeg_workload.analysis.scores import FLAGS, chance, marks, over_seeds, read_metrics, read_scores
from eeg_workload.analysis.settings import AXES, Analysis, Statistics
from eeg_workload.errors import UserError
from eeg_workload.store import Ref, Work
from eeg_workload.tables import column_key, parse_number, read_rows, write_table


def analyze_grid(grid: pd.DataFrame, analysis: Analysis, alpha: float) -> anova.Result:
    """`grid` has a row a grid point, with the axes and the response as columns."""
    keep, notes = pd.Series(True, index=grid.index), []
    for rule in analysis.exclude:
        hit = pd.concat([grid[axis].astype(str).isin(levels) for axis, levels in rule.items()], axis=1).all(axis=1)
        what = ", ".join(f"{axis} {' or '.join(levels)}" for axis, levels in sorted(rule.items()))
        notes.append(f"Left out: {what}." if hit.any() else f"Nothing to leave out for: {what}.")
        keep &= ~hit
    axes = [axis for axis in analysis.factors or AXES if grid[axis].nunique() > 1]
    factors = [axis for axis in axes if axis != "sequence_length"]
    covariates = [axis for axis in axes if axis not in factors]
    result = anova.analyze(grid[keep], analysis.response, factors, covariates, analysis.interactions, alpha)
    result.notes[:0] = notes
    return result


def write_result(result: anova.Result, folder: Path, flags: dict[str, bool]) -> None:
    write_table(result.anova.assign(**flags), folder / "anova.tsv")
    write_table(result.tukey.assign(**flags), folder / "tukey.tsv")


def study_statistics(
    work: Work, *, scores: Ref, classes: list[str], statistics: dict[str, Any], factors: dict[str, dict[str, str]]
) -> dict[str, Any]:
    settings, folder, path = Statistics.model_validate(statistics), work.outputs[0], work.store.open(scores)
    table = over_seeds(every_seed := read_scores(path))
    grid = participants.grid_summary(
        table, settings.metric, chance(table, settings.metric, len(classes)), settings.alpha
    )
    by_seed = every_seed.groupby([*AXES, "seed"])[settings.metric].mean()
    grid = grid.join(by_seed.groupby(AXES).std().rename("seed_sd"), on=AXES)
    spans = dict(list(read_metrics(path, "spans").groupby(AXES)))
    grid["p_permutation"] = [permutation_p(spans[point], classes) for point in grid[AXES].itertuples(index=False)]
    grid = grid.join(pd.DataFrame.from_dict(factors, orient="index"), on="features")
    repeated, paired = participants.compare_levels(table, settings.metric)
    for name, part in (("grid", grid), ("repeated_measures", repeated), ("paired", paired)):
        write_table(part.assign(**{k: v for k, v in marks(table).items() if k not in part}), folder / f"{name}.tsv")

    facts = {}
    for name, analysis in sorted(settings.analyses.items()):
        result = analyze_grid(grid, analysis, settings.alpha)
        write_result(result, folder / name, marks(table))
        facts[name] = {"r_squared": result.r_squared, "residual_df": result.residual_df, "notes": result.notes}
    return facts


def analyze_table(
    path: Path, response: str, factors: list[str], covariates: list[str], interactions: bool, alpha: float, out: Path
) -> anova.Result:
    names = [response, *factors, *covariates]
    if len(set(map(column_key, names))) < len(names):
        raise UserError("A column is named twice. Give each as the response, a factor or a covariate.")
    rows, problems = read_rows(path, names), []
    columns: dict[str, list[str | float]] = {name: [] for name in names}
    for number, row in rows:
        for name in names:
            text = row[column_key(name)]
            try:
                if not text:
                    raise ValueError("the cell is empty. Fill it in or remove the row.")
                columns[name].append(text if name in factors else parse_number(text))
            except ValueError as error:
                problems.append(f"{path}, row {number}, column '{name}': {error}")
    if problems:
        raise UserError(*problems)
    result = anova.analyze(pd.DataFrame(columns), response, factors, covariates, interactions, alpha)
    write_result(result, out, {f: True for f in FLAGS if any(row.get(f, "").casefold() == "true" for _, row in rows)})
    return result
