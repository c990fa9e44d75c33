"""The step that writes a study's statistics/."""

from pathlib import Path

import pandas as pd

from eeg_workload.analysis import anova, participants
from eeg_workload.analysis.permutation import permutation_p
from eeg_workload.analysis.scores import chance, marks, over_seeds, read_metrics, read_scores
from eeg_workload.analysis.settings import AXES, Analysis
from eeg_workload.analysis.statistics_settings import StatisticsInfo, StatisticsSettings
from eeg_workload.features.stress import AS_RECORDED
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
    result.notes[:0] = notes
    return result


def read_stress(scores: Path) -> pd.DataFrame:
    """Read stress.tsv beside `scores`. Release 0.1.0 wrote none, and then the scores stand for `as_recorded`."""
    path = scores.with_name("stress.tsv")
    return read_scores(path) if path.exists() else read_scores(scores).assign(condition=AS_RECORDED)


def write_statistics(settings: StatisticsSettings, store: Store, *, folder: Path) -> StatisticsInfo:
    """Test the scores against chance and against each other, and write the tables into `folder`."""
    classes, statistics, shared_training = settings.classes, settings.statistics, settings.shared_training
    path, metric, alpha = store.open(settings.scores), statistics.metric, statistics.alpha
    every_seed = read_scores(path)
    cells = over_seeds(every_seed)
    grid = participants.grid_summary(cells, metric, chance(cells, metric, len(classes)), alpha, shared_training)
    by_seed = every_seed.groupby([*AXES, "seed"])[metric].mean()
    grid = grid.join(by_seed.groupby(AXES).std().rename("seed_sd"), on=AXES)
    spans = dict(list(read_metrics(path, "spans").groupby(AXES)))
    points = grid[AXES].itertuples(index=False)
    grid["p_permutation"] = [permutation_p(spans[point], classes, shared_training) for point in points]
    grid = grid.merge(participants.worst_conditions(read_stress(path), len(classes), alpha, shared_training), on=AXES)
    grid = grid.join(pd.DataFrame.from_dict(settings.factors, orient="index"), on="features")

    repeated, paired = participants.compare_levels(cells, metric, shared_training)
    for name, table in (("grid", grid), ("repeated_measures", repeated), ("paired", paired)):
        lacking = {flag: True for flag in marks(cells) if flag not in table}
        write_table(table.assign(**lacking), folder / f"{name}.tsv")

    facts: StatisticsInfo = {}
    for name, analysis in sorted(statistics.analyses.items()):
        result = analyze_grid(grid, analysis, alpha)
        result.write(folder / name, marks(cells))
        facts[name] = {"r_squared": result.r_squared, "residual_df": result.residual_df, "notes": result.notes}
    return facts
