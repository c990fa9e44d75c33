"""The report's figures and tables, part by part. Each is also saved beside the page."""

import base64
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from eeg_workload.analysis.inference import ROUNDING
from eeg_workload.analysis.scores import Tables, at_point
from eeg_workload.analysis.settings import AXES
from eeg_workload.analysis.worst_case import IN_WORDS
from eeg_workload.features.stress import AS_RECORDED
from eeg_workload.report import check_figures, detail_figures, facts, figures, finding, graded
from eeg_workload.report.cautions import WATERMARKS
from eeg_workload.report.evidence import Evidence
from eeg_workload.report.inputs import Described, TrainedPoint
from eeg_workload.report.wording import alike
from eeg_workload.settings import Kind
from eeg_workload.tables import write_table

MOST_OF_A_KIND = 4
"""A figure that is drawn for each feature set or grid point is shown only for this many of the best."""
LEAST_CHANNELS = 4
"""The fewest channels from which a map of the scalp is drawn."""
CONTROLS = {
    "time": "The time alone",
    "bad_frames": "Bad and lost frames alone",
    "muscle": "Muscle alone (30 Hz and up)",
    "eyes": "Eyes alone (1 to 3 Hz)",
    "theta_alpha": "Theta and alpha alone (4 to 13 Hz)",
    "sham": "Sham (start against end of one class)",
}


def confusion(spans: pd.DataFrame, classes: list[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return one grid point's confusion matrix twice: as the participants' mean shares, and as windows per seed."""
    counts = spans.pivot_table("windows", ["label", "participant"], "predicted", "sum", fill_value=0)
    counts = counts.reindex(columns=classes, fill_value=0)
    shares = counts.div(counts.sum(axis=1), axis=0).groupby("label").mean()
    return shares.reindex(classes), counts.groupby("label").sum().reindex(classes) / spans["seed"].nunique()


def _families(kinds: dict[str, Any], amount: str) -> dict[str, str]:
    """For each name, the names of all that differ from it only in the setting `amount`."""

    def without_amount(kind: Kind) -> str:
        return str({key: value for key, value in kind.dump().items() if key != amount})

    families = alike({name: without_amount(kind) for name, kind in kinds.items()}).values()
    return {name: "/".join(names) for names in families for name in names}


@dataclass
class Exhibits:
    study: Described
    tables: Tables
    grid: pd.DataFrame
    points: list[TrainedPoint]
    figure_folder: Path
    table_folder: Path
    caveats: list[str]
    """The keys of WATERMARKS that apply to every figure and table, such as `simulated`."""
    marks: dict[str, bool]
    """The columns that state those caveats in every saved table."""

    @property
    def warning(self) -> str:
        return " · ".join(WATERMARKS[name] for name in self.caveats)

    @property
    def metric(self) -> str:
        return self.study.statistics.metric.replace("_", " ")

    @property
    def best(self) -> pd.Series:
        return finding.headline(self.grid)

    def figure(self, name: str, figure: Figure) -> str:
        svg = figures.as_svg(figure, self.warning)
        self.figure_folder.mkdir(exist_ok=True)
        (self.figure_folder / f"{name}.svg").write_bytes(svg)
        return "data:image/svg+xml;base64," + base64.b64encode(svg).decode()

    def table(self, name: str, table: pd.DataFrame) -> None:
        write_table(table.assign(**self.marks), self.table_folder / f"{name}.tsv")

    def feature_set(
        self, name: str, training: pd.DataFrame, curves: pd.DataFrame, candidates: pd.DataFrame
    ) -> dict[str, Any]:
        """Make the figures and the table of one feature set. The table is laid out as Table 2 of Hefron et al. 2018."""
        grid, training, curves, candidates = (
            table[table["features"] == name] for table in (self.grid, training, curves, candidates)
        )
        costs, sizes = facts.relative_costs(training), training.groupby("architecture", sort=False)["parameters"]
        columns = ["calibration", "mean", "variance", "sd", "n", "worst_condition", "worst_mean", "parameters"]
        means = grid.merge(training, on=AXES)[[*AXES, *columns]]
        self.table(f"{name}_means", means.assign(relative_cost=means["method"].map(costs)))

        drawn = {}
        if grid["sequence_length"].nunique() > 1:
            drawn["mean"] = figures.by_length(grid, "mean", f"Mean {self.metric}")
        if grid["sequence_length"].nunique() > 1 and grid["n"].min() > 1:
            drawn["variance"] = figures.by_length(grid, "variance", f"Variance of {self.metric}")
            if grid["method"].nunique() > 1:
                drawn["interaction"] = figures.interaction(grid, f"Variance of {self.metric}")
        if len(curves) and curves["epoch"].max() > 1:
            drawn["learning_curves"] = figures.learning_curves(curves)
        if len(candidates):
            drawn["validation_curves"] = figures.validation_curves(candidates)

        methods = []
        for method, points in grid.groupby("method", sort=False):
            rows = [
                (length, {point["architecture"]: point for point in row.to_dict("records")}, row["mean"].max())
                for length, row in points.groupby("sequence_length")
            ]
            methods.append((method, costs[method], rows))
        return {
            "name": name,
            "calibration": ", ".join(grid["calibration"].unique()),
            "architectures": [(architecture, counts.min(), counts.max()) for architecture, counts in sizes],
            "other_features": {
                point.architecture: point.feature_sets
                for point in self.points
                if point.features == name and point.feature_sets != [name]
            },
            "methods": methods,
            "cost_unit": costs.index[0],
            "any_fall": grid["worst_clearly_lower"].any(),
            "any_otsu": grid["fixed_threshold"].notna().any(),
            "figures": {kind: self.figure(f"{name}_{kind}", figure) for kind, figure in drawn.items()},
        }

    def whole_grid(self, cells: pd.DataFrame, training: pd.DataFrame, deployed: pd.Series | None) -> dict[str, str]:
        label = f"Mean {self.metric}"
        shown = {"the best" if len(self.grid) > 1 else "score": at_point(cells, self.best)}
        if deployed is not None:
            shown["to deploy"] = at_point(cells, deployed)
        metric = self.study.statistics.metric
        drawn = {"participants": figures.by_participant(cells, shown, metric, self.metric.capitalize())}
        if len(self.grid) > 1:
            drawn["ranking"] = figures.ranking(self.grid, label)
            drawn["trade_offs"] = detail_figures.trade_offs(self.grid.merge(training, on=AXES), label)
        if len(amounts := self._calibration_amounts(cells)):
            self.table("calibration", amounts[[*AXES, "calibration_seconds", "mean", "sd", "ci_low", "ci_high"]])
            drawn["calibration"] = check_figures.by_calibration(amounts, label)
        return {name: self.figure(name, figure) for name, figure in drawn.items()}

    def _calibration_amounts(self, cells: pd.DataFrame) -> pd.DataFrame:
        """The grid points with a calibration run, if they have several amounts of it."""
        seconds = cells.groupby(AXES)["calibration_seconds"].mean().round(1)
        points = self.grid.join(seconds, on=AXES).dropna(subset="calibration_seconds")
        if points["calibration_seconds"].nunique() < 2:
            return pd.DataFrame()
        levels = pd.DataFrame(
            {
                "features": points["features"].map(_families(self.study.features, "calibration_seconds")),
                "architecture": points["architecture"],
                "method": points["method"].map(_families(self.study.methods, "seconds")),
                "sequence_length": points["sequence_length"],
            }
        )
        return points.assign(series=figures.short_names(levels))

    def errors(self, shares: pd.DataFrame, counts: pd.DataFrame) -> dict[str, str]:
        """Draw the confusion matrix, the ROC curve and the scalp pattern of the best grid point."""
        roc, pattern = (at_point(self.tables[name], self.best) for name in ("roc", "patterns"))
        drawn = {"errors": detail_figures.errors(shares, counts, roc)}
        if len(pattern) and pattern["channel"].nunique() >= LEAST_CHANNELS:
            limits = self.study.features[self.best["features"]].describe_bands()
            drawn["pattern"] = detail_figures.scalp(pattern, None, "Correlation", limits)
        return {name: self.figure(name, figure) for name, figure in drawn.items()}

    def loads_by_level(self) -> pd.DataFrame:
        """The mean index at the best point, with a row for each participant and a column for each level."""
        levels = at_point(self.tables["load"], self.best)
        return levels.pivot_table("load", "participant", "label").reindex(columns=self.study.classes)

    def load(self, cells: pd.DataFrame) -> dict[str, str]:
        """Draw the best grid point's index against the level, and against any ratings."""
        if not self.study.graded:
            return {}
        cells = at_point(cells, self.best)
        drawn = {"load": graded.by_level(self.loads_by_level(), cells)}
        if "rating_correlation" in cells and cells["rating_correlation"].notna().any():
            rated = at_point(self.tables["ratings"], self.best)
            over_seeds = rated.groupby(["participant", "recording", "onset", "rating"])["load"].mean().reset_index()
            drawn["ratings"] = graded.by_rating(over_seeds, cells)
        return {name: self.figure(name, figure) for name, figure in drawn.items()}

    def by_class(self) -> list[tuple[str, str, str]]:
        """Draw each class's mean features. Return the feature set, the kind of figure and the picture of each."""
        pictures = []
        for name in self.grid.sort_values("mean", ascending=False)["features"].unique()[:MOST_OF_A_KIND]:
            kind, drawn = self.study.features[name], {}
            spectra, maps, images, matrices = (
                table[table["features"] == name]
                for table in (self.tables[f"class_{what}"] for what in ("spectra", "maps", "images", "matrices"))
            )
            if len(spectra):
                drawn["spectra"] = detail_figures.spectra(
                    spectra, logarithmic=spectra["value"].min() > 0 and kind.normalization == "none"
                )
            if len(maps) and maps["channel"].nunique() >= LEAST_CHANNELS:
                drawn["maps"] = detail_figures.scalp(maps, "label", "SD", kind.describe_bands())
                for style, values in images.groupby("map", sort=False) if len(images) else []:
                    drawn[f"{style}_maps"] = detail_figures.scalp(values, "label", "Mean input", kind.describe_bands())
            if len(matrices) and matrices["channel"].nunique() > 1:
                drawn["matrices"] = detail_figures.matrices(matrices)
            pictures += [(name, what, self.figure(f"{name}_class_{what}", drawn[what])) for what in drawn]
        return pictures

    def checks(self, evidence: Evidence) -> str:
        """Draw the score in each stress condition that applies, above the controls. Return '' if there are neither."""
        rows = [
            {"name": f"The model {IN_WORDS[name]}", "kind": "result"} | evidence.tested(evidence.conditions[name])
            for name in (AS_RECORDED, *evidence.tried)
        ]
        for words, scores in (
            ("with the fixed threshold", evidence.fixed_threshold),
            ("on clean windows", evidence.on_clean_windows),
        ):
            if len(scores) and abs(scores.mean() - evidence.score["mean"]) > ROUNDING:
                rows.append({"name": f"The model {words}", "kind": "result"} | evidence.tested(scores))
        idle = {"time": not evidence.circumstances.order_known, "bad_frames": not evidence.has_losses}
        for name, words in CONTROLS.items():
            if (control := evidence.control(name)) and not idle.get(name):
                rows.append({"name": words, "kind": "control"} | control)
        return self.figure("checks", check_figures.beside_the_result(pd.DataFrame(rows))) if len(rows) > 1 else ""

    def confusions(self) -> list[dict[str, Any]]:
        """Save every grid point's confusion matrix in one table, and return each with its point's name."""
        shown, rows = [], []
        spans = dict(list(self.tables["spans"].groupby(AXES)))
        for name, (_, point) in zip(figures.short_names(self.grid), self.grid.iterrows(), strict=True):
            shares, counts = confusion(spans[tuple(point[AXES])], self.study.classes)
            shown.append({"name": name, "rows": list(shares.itertuples())})
            both = pd.DataFrame({"share": shares.stack(), "windows": counts.stack()})
            rows.append(both.reset_index().assign(**point[AXES]))
        self.table("confusions", pd.concat(rows)[[*AXES, "label", "predicted", "share", "windows"]])
        return shown

    def transfer(self) -> list[tuple[str, str]]:
        """Draw the transfer between tasks for the best grid points that measured it. Return names and pictures."""
        scores = self.tables["transfer"]
        if scores.empty:
            return []
        by_person = scores.groupby([*AXES, "trained_on", "tested_on", "participant"])["balanced_accuracy"].mean()
        means = by_person.groupby([*AXES, "trained_on", "tested_on"]).agg(mean="mean", sd="std", n="size")
        self.table("transfer", means.reset_index())
        points = self.grid.merge(scores[AXES].drop_duplicates()).nlargest(MOST_OF_A_KIND, "mean")
        return [
            (
                finding.name_of(point, self.grid),
                self.figure(f"transfer_{number}", check_figures.transfer(at_point(scores, point))),
            )
            for number, (_, point) in enumerate(points.iterrows(), start=1)
        ]
