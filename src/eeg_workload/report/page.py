"""Assemble report.html, and save its figures and tables beside it."""

import base64
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
import yaml
from matplotlib.figure import Figure

from eeg_workload.analysis.scores import chance, marks, read_scores
from eeg_workload.analysis.settings import AXES
from eeg_workload.report import facts, figures, finding
from eeg_workload.store import Ref, Work, versions
from eeg_workload.tables import read_table, write_table

TEXT_COLUMNS = ["features", "architecture", "method", "term", "factor", "at", "a", "b"]
WARNINGS = {"simulated": "SIMULATED DATA", "partial": "PARTIAL GRID"}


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
    credit: str,
) -> dict[str, Any]:
    store, (page, figure_folder, table_folder) = work.store, work.outputs
    metric, alpha = study["statistics"]["metric"], study["statistics"]["alpha"]
    cells = read_scores(store.open(scores))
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
    analyses = [
        {"name": name, "response": study["statistics"]["analyses"][name]["response"], **found}
        | {table: statistic(f"{name}/{table}").to_dict("records") for table in ("anova", "tukey")}
        for name, found in store.info(statistics).items()
    ]
    made_from = [statistics, *(ref for own in cubes.values() for ref in own.values())]
    made_from += [ref for point in points for ref in point["fits"]]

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
        n_fits=len({ref["name"] for point in points for ref in point["fits"]}),
        finding=list(finding.sentences(grid, repeated, metric.replace("_", " "), alpha)),
        cautions=list(finding.cautions(grid, training, quality)),
        sections=sections,
        grid=grid.to_dict("records"),
        analyses=analyses,
        repeated=repeated.to_dict("records"),
        paired=statistic("paired").to_dict("records"),
        training=training.to_dict("records"),
        quality=quality.to_dict("records"),
        settings=yaml.safe_dump(study, sort_keys=False, default_flow_style=None, allow_unicode=True, width=100),
        versions=facts.versions_used(store, made_from, versions()),
        credit=credit,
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
    drawn = {
        "mean": figures.by_length(grid, "mean", f"Mean {label}"),
        "variance": figures.by_length(grid, "variance", f"Variance of {label}"),
        "interaction": figures.interaction(grid, f"Variance of {label}"),
        "participants": figures.by_participant(cells, metric, label.capitalize()),
    }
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


def _number(value: float, form: str = ".3f") -> str:
    return "n/a" if pd.isna(value) else format(value, form)


def _count(value: int) -> str:
    return f"{value / 1e6:.1f} M" if value >= 995_000 else f"{value / 1e3:.0f} k" if value >= 1e4 else f"{value:,}"
