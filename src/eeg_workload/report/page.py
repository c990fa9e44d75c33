"""Assemble report.html, and save its figures and tables beside it."""

import base64
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
import yaml
from matplotlib.figure import Figure

from eeg_workload.analysis.scores import chance, marks, over_seeds, read_metrics, read_scores
from eeg_workload.analysis.settings import AXES
from eeg_workload.report import detail_figures, facts, figures, finding
from eeg_workload.report.methods_text import methods_text
from eeg_workload.store import Ref, Work, versions
from eeg_workload.tables import read_table, write_table

TEXT_COLUMNS = ["features", "architecture", "method", "term", "factor", "at", "a", "b"]
MOST_SCALP_FIGURES = 4
WARNINGS = {
    "simulated": "SIMULATED DATA",
    "leaky": "INCLUDES RANDOM WINDOW SPLITS, WHICH LEAK",
    "partial": "PARTIAL GRID",
}


@dataclass
class Exhibits:
    """Saves each figure and table, with the marks that the scores carry."""

    figure_folder: Path
    table_folder: Path
    marks: dict[str, bool]

    @property
    def warning(self) -> str:
        return " · ".join(WARNINGS[mark] for mark in self.marks)

    def figure(self, name: str, figure: Figure) -> str:
        svg = figures.as_svg(figure, self.warning)
        self.figure_folder.mkdir(exist_ok=True)
        (self.figure_folder / f"{name}.svg").write_bytes(svg)
        return "data:image/svg+xml;base64," + base64.b64encode(svg).decode()

    def table(self, name: str, table: pd.DataFrame) -> None:
        write_table(table.assign(**self.marks), self.table_folder / f"{name}.tsv")


def make_report(
    work: Work,
    *,
    scores: Ref,
    statistics: Ref,
    cubes: dict[str, dict[str, Ref]],
    points: list[dict[str, Any]],
    missing: list[dict[str, Any]],
    study: dict[str, Any],
    context: dict[str, Any],
) -> dict[str, Any]:
    store, (page, figure_folder, table_folder) = work.store, work.outputs
    metric, alpha = study["statistics"]["metric"], study["statistics"]["alpha"]
    cells = over_seeds(read_scores(store.open(scores)))
    cells["chance"] = chance(cells, metric, len(study["classes"]))
    exhibits = Exhibits(figure_folder, table_folder, marks(cells) | ({"partial": True} if missing else {}))

    def statistic(name: str) -> pd.DataFrame:
        return read_table(store.open(statistics) / f"{name}.tsv", TEXT_COLUMNS)

    grid, repeated = statistic("grid"), statistic("repeated_measures")
    training, curves = facts.training_tables(store, points)
    quality = facts.quality_table(store, cubes)
    for name, table in (("training", training), ("learning_curves", curves), ("data_quality", quality)):
        exhibits.table(name, table)
    with figures.styled():
        sections = [
            _section(name, metric, exhibits, *(t[t["features"] == name] for t in (grid, cells, training, curves)))
            for name in cubes
        ]
        details = _details(store.open(scores), grid, training, study["classes"], metric, exhibits)
    analyses = [
        {"name": name, "response": study["statistics"]["analyses"][name]["response"], **found}
        | {table: statistic(f"{name}/{table}").to_dict("records") for table in ("anova", "tukey")}
        for name, found in store.info(statistics).items()
    ]
    made_from = [statistics, *(ref for own in cubes.values() for ref in own.values())]
    fits = {ref["name"]: ref for point in points for own in point["fits"] for ref in own}
    used = facts.versions_used(store, [*made_from, *fits.values()], versions())
    further = cells.groupby(AXES)[["accuracy", "precision", "recall", "f1", "g_mean", "auc"]].mean()

    worst = quality.assign(bad_share=quality.groupby(["participant", "recording"])["bad_share"].transform("max"))
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters |= {"p": finding.p_value, "number": _number, "count": _count}
    html = environment.from_string(Path(__file__).with_suffix(".html").read_text(encoding="utf-8")).render(
        study=study,
        metric=metric.replace("_", " "),
        alpha=alpha,
        marks=exhibits.marks,
        warning=exhibits.warning,
        missing=missing,
        n_participants=cells["participant"].nunique(),
        n_cells=len(cells),
        n_fits=len(fits),
        details=details,
        methods=methods_text(study, context, quality, exhibits.marks, used),
        finding=list(finding.sentences(grid, repeated, metric.replace("_", " "), alpha)),
        cautions=[*context["cautions"], *details["cautions"], *finding.cautions(grid, training, quality)],
        sections=sections,
        grid=grid.join(further, on=AXES).to_dict("records"),
        analyses=analyses,
        repeated=repeated.to_dict("records"),
        paired=statistic("paired").to_dict("records"),
        training=training.to_dict("records"),
        quality=worst.drop_duplicates(["participant", "recording"]).to_dict("records"),
        settings=yaml.safe_dump(study, sort_keys=False, default_flow_style=None, allow_unicode=True, width=100),
        versions=used,
    )
    page.write_text(html, encoding="utf-8")
    return {}


def _section(
    name: str,
    metric: str,
    exhibits: Exhibits,
    grid: pd.DataFrame,
    cells: pd.DataFrame,
    training: pd.DataFrame,
    curves: pd.DataFrame,
) -> dict[str, Any]:
    """What the report shows for one feature set. Its table is Table 2 of Hefron et al. 2018."""
    label, costs = metric.replace("_", " "), facts.relative_costs(training)
    architectures = list(grid["architecture"].unique())
    means = grid.pivot_table("mean", ["method", "sequence_length"], "architecture", sort=False)[architectures]
    means = means.sort_index(key=lambda level: level.map(list(costs.index).index) if level.name == "method" else level)
    main = grid.merge(training, on=AXES)[[*AXES, "calibration", "mean", "variance", "parameters"]]
    exhibits.table(f"{name}_means", main.assign(relative_cost=main["method"].map(costs)))
    drawn = {"participants": figures.by_participant(cells, metric, label.capitalize())}
    if grid["sequence_length"].nunique() > 1:
        drawn["mean"] = figures.by_length(grid, "mean", f"Mean {label}")
    if grid["sequence_length"].nunique() > 1 and grid["n"].min() > 1:
        drawn["variance"] = figures.by_length(grid, "variance", f"Variance of {label}")
        if grid["method"].nunique() > 1:
            drawn["interaction"] = figures.interaction(grid, f"Variance of {label}")
    if len(curves):
        drawn["learning_curves"] = figures.learning_curves(curves)
    sizes = training.groupby("architecture")["parameters"]
    return {
        "name": name,
        "calibration": ", ".join(grid["calibration"].unique()),
        "architectures": [(a, sizes.min()[a], sizes.max()[a]) for a in architectures],
        "methods": [
            (method, costs[method], [(length, list(row), row.max()) for (_, length), row in rows.iterrows()])
            for method, rows in means.groupby("method", sort=False)
        ],
        "figures": {kind: exhibits.figure(f"{name}_{kind}", figure) for kind, figure in drawn.items()},
    }


def _details(
    scores: Path, grid: pd.DataFrame, training: pd.DataFrame, classes: list[str], metric: str, exhibits: Exhibits
) -> dict[str, Any]:
    """Figures of the whole grid, of its headline point, and of each feature set's classes."""
    best, label = finding.headline(grid), f"Mean {metric.replace('_', ' ')}"
    spans, roc, pattern = (
        table[(table[AXES] == best[AXES]).all(axis=1)]
        for table in (read_metrics(scores, name) for name in ("spans", "roc", "patterns"))
    )
    drawn = {"errors": detail_figures.errors(spans, roc, classes)}
    if len(grid) > 1:
        drawn["ranking"] = figures.ranking(grid, label)
        drawn["trade_offs"] = detail_figures.trade_offs(grid.merge(training, on=AXES), label)
    if len(pattern) and pattern["channel"].nunique() > 3:
        drawn["pattern"] = detail_figures.scalp(pattern, None, "Correlation")
    by_class = []
    shown = grid.sort_values("mean", ascending=False)["features"].unique()[:MOST_SCALP_FIGURES]
    for kind in ("class_maps", "class_matrices"):
        for name, own in read_metrics(scores, kind).groupby("features", sort=False):
            if name in shown and own["channel"].nunique() > 3:
                maps = kind == "class_maps"
                figure = detail_figures.scalp(own, "label", "SD") if maps else detail_figures.matrices(own)
                by_class.append((name, maps, exhibits.figure(f"{name}_{kind}", figure)))
    found = {name: exhibits.figure(name, figure) for name, figure in drawn.items()}
    cautions = list(finding.unequal_classes(spans.groupby("label")["windows"].sum()))
    return found | {
        "by_class": by_class,
        "cautions": cautions,
        "best": finding.name_of(best, grid["features"].nunique() > 1),
    }


def _number(value: float, form: str = ".3f") -> str:
    return "n/a" if pd.isna(value) else format(value, form)


def _count(value: int) -> str:
    return f"{value / 1e6:.1f} M" if value >= 995_000 else f"{value / 1e3:.0f} k" if value >= 1e4 else f"{value:,}"
