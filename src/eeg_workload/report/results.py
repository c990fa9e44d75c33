"""The tables that the report is made from, read from the store."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import pandas as pd

from eeg_workload.analysis.scores import at_point, chance, over_seeds, read_tables
from eeg_workload.analysis.settings import AXES
from eeg_workload.analysis.statistics_settings import StatisticsInfo
from eeg_workload.analysis.verdict_settings import Check
from eeg_workload.features.cube_settings import CubeInfo
from eeg_workload.features.stress import AS_RECORDED
from eeg_workload.report import facts, finding, verdict
from eeg_workload.report.evidence import Evidence, conditions_tried
from eeg_workload.report.exhibits import confusion
from eeg_workload.report.inputs import ReportSettings
from eeg_workload.store import Store, versions
from eeg_workload.tables import read_table

TEXT_COLUMNS = ["features", "architecture", "method", "leak", "term", "factor", "at", "a", "b"]


class Results:
    def __init__(self, settings: ReportSettings, store: Store) -> None:
        self.settings, self.store, self.study = settings, store, settings.study
        self.alpha, self.tables = self.study.statistics.alpha, read_tables(store.open(settings.scores))
        self.cells = over_seeds(self.tables["scores"])
        self.cells["chance"] = chance(self.cells, self.study.statistics.metric, len(self.study.classes))
        self.statistics = {name: self._statistic(name) for name in ("grid", "repeated_measures", "paired", "gains")}
        self.grid = self.statistics["grid"]
        self.circumstances = {tuple(point.levels.values()): point.circumstances for point in settings.points}
        self.best = finding.headline(self.grid)
        """The row of the grid that the finding is about."""
        self.evidence = self._evidence_on(self.best)
        self.confusion_shares, self.confusion_counts = confusion(self.evidence.table("spans"), self.study.classes)
        self.training, self.curves, self.candidates = facts.training_tables(store, self.study, settings.points)
        self.quality = facts.quality_table(store, settings.cubes)

    def _statistic(self, name: str) -> pd.DataFrame:
        return read_table(self.store.open(self.settings.statistics) / f"{name}.tsv", TEXT_COLUMNS)

    def _evidence_on(self, point: pd.Series) -> Evidence:
        return Evidence(self.tables, dict(point[AXES]), self.circumstances[tuple(point[AXES])], self.store)

    def verdict_on(self, point: pd.Series) -> list[Check]:
        evidence = self.evidence if point.name == self.best.name else self._evidence_on(point)
        return [
            verdict.chance(evidence, dict(point), len(self.grid), self.study.statistics.metric),
            *verdict.checks(evidence),
        ]

    @property
    def deployed(self) -> pd.Series | None:
        """The row of the grid point to deploy, unless it is the best one or is unfinished."""
        if not self.settings.deployed:
            return None
        others = at_point(self.grid, self.settings.deployed.levels).drop(self.best.name, errors="ignore")
        return others.iloc[0] if len(others) else None

    @cached_property
    def conditions(self) -> pd.DataFrame:
        """Each grid point's mean balanced accuracy as recorded, and in those stress conditions that apply to it."""
        means = {}
        for point, rows in self.tables["stress"].groupby(AXES, sort=False):
            tried = [AS_RECORDED, *conditions_tried(rows, self.circumstances[point])]
            means[point] = rows.groupby("condition")["balanced_accuracy"].mean()[tried]
        return pd.DataFrame(list(means.values()), pd.MultiIndex.from_tuples(list(means), names=AXES))

    def setups(self) -> Iterator[tuple[str, str, float, dict[str, str]]]:
        """Yield each scored span for `setups_by_class`. Imported features and earlier releases' cubes note no setup."""
        setups = {
            (person, record["recording"]): record.get("setup", {})
            for person, cube in self.settings.cubes[self.best["features"]].items()
            for record in self.store.info(cube, CubeInfo)["recordings"]
        }
        for _, span in self.tables["spans_in_time"].iterrows():
            yield span["participant"], span["label"], span["frames"], setups[span["participant"], span["recording"]]

    def member_weights(self) -> pd.DataFrame:
        """The mean weight of each member of the weighted ensembles, and the share of cells that dropped it."""
        if (weights := self.tables.get("weights")) is None:
            return pd.DataFrame()
        members = weights.assign(dropped=weights["weight"] == 0).groupby([*AXES, "member"], sort=False)
        return members[["weight", "dropped"]].mean().reset_index()

    @cached_property
    def analyses(self) -> list[dict[str, Any]]:
        """The outcome and the tables of each entry of `statistics.analyses`."""
        analyses = []
        for name, outcome in self.store.info(self.settings.statistics, StatisticsInfo).items():
            anova, tukey, residuals = (self._statistic(f"{name}/{table}") for table in ("anova", "tukey", "residuals"))
            analyses.append(
                {"name": name, "response": self.study.statistics.analyses[name].response, **outcome}
                | {"anova": anova.to_dict("records"), "tukey": tukey.to_dict("records"), "residuals": residuals}
                | {"tested": anova["p"].notna().any()}
            )
        return analyses

    def versions(self) -> dict[str, str]:
        cubes = [ref for people in self.settings.cubes.values() for ref in people.values()]
        fits = {ref["name"]: ref for point in self.settings.points for refs in point.fits for ref in refs}
        return facts.versions_used(self.store, [self.settings.statistics, *cubes, *fits.values()], versions())
