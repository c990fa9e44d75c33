"""The step that writes a study's statistics/."""

from pathlib import Path

import numpy as np
import pandas as pd

from eeg_workload.analysis import anova, participants
from eeg_workload.analysis.permutation import answers_of, permute_spans
from eeg_workload.analysis.scores import chance, marks, over_seeds, read_tables
from eeg_workload.analysis.settings import AXES, Analysis
from eeg_workload.analysis.statistics_settings import StatisticsInfo, StatisticsSettings
from eeg_workload.store import Store
from eeg_workload.tables import write_table


def analyze_grid(grid: pd.DataFrame, analysis: Analysis, alpha: float) -> anova.Result:
    """Run one analysis. `grid` has a row for each grid point, with the axes and the response as columns."""
    keep, notes = pd.Series(True, index=grid.index), []
    for rule in analysis.exclude:
        hit = pd.concat([grid[axis].astype(str).isin(levels) for axis, levels in rule.items()], axis=1).all(axis=1)
        what = ", ".join(f"{axis} {' or '.join(levels)}" for axis, levels in sorted(rule.items()))
        notes.append(f"Left out: {what}." if hit.any() else f"Nothing to leave out for: {what}.")
        keep &= ~hit
    axes = [axis for axis in analysis.factors or AXES if grid[axis].nunique() > 1]
    factors = [axis for axis in axes if axis != "sequence_length"]
    covariates = [axis for axis in axes if axis not in factors]
    try:
        result = anova.analyze(grid[keep], analysis.response, factors, covariates, analysis.interactions, alpha)
    except anova.TooLarge as error:
        result = anova.Result(notes=[f"No ANOVA. {error}"])
    if result.residual_df <= anova.FEW_RESIDUAL_DF:
        result.anova, result.tukey = result.anova.assign(F=np.nan, p=np.nan), result.tukey[:0]
    result.notes[:0] = notes
    return result


def write_statistics(settings: StatisticsSettings, store: Store, *, folder: Path) -> StatisticsInfo:
    """Test the scores against chance and against each other, and write the tables into `folder`."""
    classes, statistics, shared_training = settings.classes, settings.statistics, settings.shared_training
    tables, metric, alpha = read_tables(store.open(settings.scores)), statistics.metric, statistics.alpha
    every_seed = tables["scores"]
    cells = over_seeds(every_seed)
    grid = participants.grid_summary(cells, metric, chance(cells, metric, len(classes)), alpha, shared_training)
    by_seed = every_seed.groupby([*AXES, "seed"])[metric].mean()
    grid = grid.join(by_seed.groupby(AXES).std().rename("seed_sd"), on=AXES)
    spans = dict(list(tables["spans"].groupby(AXES)))
    answers = (answers_of(spans[point], classes) for point in grid[AXES].itertuples(index=False))
    grid["p_permutation"], grid["p_permutation_corrected"] = permute_spans(answers, shared_training)
    grid = grid.merge(participants.worst_conditions(tables["stress"], len(classes), alpha, shared_training), on=AXES)
    grid = grid.join(tables["other_scores"].groupby(AXES)["fixed_threshold"].mean(), on=AXES)
    grid = grid.join(pd.DataFrame.from_dict(settings.factors, orient="index"), on="features")

    repeated, paired = participants.compare_levels(cells, metric, alpha, shared_training)
    window, step = np.array([settings.frames[name] or (np.nan, np.nan) for name in cells["features"]]).T
    timed = cells.assign(seconds=window + (cells["sequence_length"] - 1) * step)
    gains = participants.gains_by_second(timed, metric, alpha, shared_training)
    for name, table in (("grid", grid), ("repeated_measures", repeated), ("paired", paired), ("gains", gains)):
        lacking = {flag: True for flag in marks(cells) if flag not in table}
        write_table(table.assign(**lacking), folder / f"{name}.tsv")

    facts: StatisticsInfo = {}
    for name, analysis in sorted(statistics.analyses.items()):
        result = analyze_grid(grid, analysis, alpha)
        result.write(folder / name, marks(cells))
        residuals = grid[AXES].join(result.residuals, how="inner")
        write_table(residuals.assign(**marks(cells)), folder / name / "residuals.tsv")
        facts[name] = {"r_squared": result.r_squared, "residual_df": result.residual_df, "notes": result.notes}
    return facts
