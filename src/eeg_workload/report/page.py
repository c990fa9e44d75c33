"""The step that writes report.html, with its figures and tables beside it."""

from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from eeg_workload.analysis.controls_settings import ControlsInfo
from eeg_workload.analysis.score_settings import ScoreInfo
from eeg_workload.analysis.scores import chance, marks, over_seeds, read_metrics, read_scores
from eeg_workload.analysis.settings import AXES
from eeg_workload.analysis.statistics import read_stress
from eeg_workload.analysis.statistics_settings import StatisticsInfo
from eeg_workload.analysis.worst_case import CLEARLY_LOWER
from eeg_workload.features.stress import AS_RECORDED
from eeg_workload.report import cautions, facts, finding, graded, methods_text, wording
from eeg_workload.report import controls as control_text
from eeg_workload.report.exhibits import Exhibits, at_point, confusion
from eeg_workload.report.figures import styled
from eeg_workload.report.inputs import ReportInfo, ReportSettings
from eeg_workload.store import Store, versions
from eeg_workload.tables import read_table

TEXT_COLUMNS = ["features", "architecture", "method", "leak", "term", "factor", "at", "a", "b"]
FURTHER_SCORES = ["accuracy", "precision", "recall", "f1", "g_mean", "auc"]


class Results:
    """The tables that the report is made from, read from the store."""

    def __init__(self, settings: ReportSettings, store: Store) -> None:
        self.settings, self.store, self.study = settings, store, settings.study
        self.scores_path = store.open(settings.scores)
        self.cells = over_seeds(read_scores(self.scores_path))
        self.cells["chance"] = chance(self.cells, self.study.statistics.metric, len(self.study.classes))
        self.stress = read_stress(self.scores_path)
        self.conditions = self.stress.pivot_table("balanced_accuracy", AXES, "condition", sort=False)
        self.grid, self.repeated = self.statistic("grid"), self.statistic("repeated_measures")
        self.best = finding.headline(self.grid)
        spans = at_point(read_metrics(self.scores_path, "spans"), self.best)
        self.confusion_shares, self.confusion_counts = confusion(spans, self.study.classes)
        self.training, self.curves = facts.training_tables(store, self.study, settings.points)
        self.quality = facts.quality_table(store, settings.cubes)
        self.fits = {ref["name"]: ref for point in settings.points for refs in point.fits for ref in refs}

    @property
    def stressed(self) -> bool:
        """True if the participants were also scored under stress conditions."""
        return len(self.conditions.columns) > 1

    def statistic(self, name: str) -> pd.DataFrame:
        return read_table(self.store.open(self.settings.statistics) / f"{name}.tsv", TEXT_COLUMNS)

    def member_weights(self) -> pd.DataFrame:
        """The mean weight of each member of the weighted ensembles, and the share of cells that dropped it."""
        if not (self.scores_path.with_name("metrics") / "weights.tsv").exists():
            return pd.DataFrame()
        weights = read_metrics(self.scores_path, "weights")
        members = weights.assign(dropped=weights["weight"] == 0).groupby([*AXES, "member"], sort=False)
        return members[["weight", "dropped"]].mean().reset_index()

    def analyses(self) -> list[dict[str, Any]]:
        """The outcome and the tables of each entry of `statistics.analyses`."""
        return [
            {"name": name, "response": self.study.statistics.analyses[name].response, **outcome}
            | {table: self.statistic(f"{name}/{table}").to_dict("records") for table in ("anova", "tukey")}
            for name, outcome in self.store.info(self.settings.statistics, StatisticsInfo).items()
        ]

    def versions(self) -> dict[str, str]:
        cubes = [ref for people in self.settings.cubes.values() for ref in people.values()]
        return facts.versions_used(self.store, [self.settings.statistics, *cubes, *self.fits.values()], versions())


def write_report(
    settings: ReportSettings, store: Store, *, page: Path, figures: Path, tables: Path, recordings_entry: str
) -> ReportInfo:
    """Write the page, and fill the folders `figures` and `tables`.

    `recordings_entry` is the first entry of the study file that the page prints: it says where the recordings lie.
    """
    results = Results(settings, store)
    exhibits = _exhibits(results, figures, tables)
    controls, control_notes = _controls(results, exhibits)
    sentences, warnings = _finding(results, controls, exhibits.metric), _cautions(results)
    if results.study.graded:
        warnings += graded.falling_levels(exhibits.loads_by_level(), results.study.statistics.alpha)
    banners = [cautions.BANNERS[name] for name in exhibits.caveats if name in cautions.BANNERS]
    html = _template().render(
        study=settings.study,
        metric=exhibits.metric,
        alpha=settings.study.statistics.alpha,
        shared=settings.context.shared_training,
        warning=exhibits.warning,
        banners=banners,
        missing=settings.missing,
        n_participants=results.cells["participant"].nunique(),
        n_fits=len(results.fits),
        best=finding.name_of(results.best, results.grid),
        finding=sentences,
        cautions=warnings,
        stressed=results.stressed,
        clearly_lower=CLEARLY_LOWER,
        controls=controls.to_dict("records"),
        control_notes=control_notes,
        settings=recordings_entry + settings.context.study_file,
        **_tables(results),
        **_methods(results, controls, exhibits.caveats),
        **_pictures(results, controls, exhibits),
    )
    page.write_text(html, encoding="utf-8")
    return {"finding": sentences, "cautions": [*(f"{title}. {text}" for title, text in banners), *warnings]}


def _exhibits(results: Results, figures: Path, tables: Path) -> Exhibits:
    """Find the caveats that every figure and table must carry, and save the tables that need no figure."""
    caveats, columns = cautions.leaks_of(results.cells), marks(results.cells)
    if "simulated" in columns:
        caveats.insert(0, "simulated")
    if results.settings.missing:
        caveats.append("partial")
        columns["partial"] = True
    points = results.settings.points
    exhibits = Exhibits(results.study, results.scores_path, results.grid, points, figures, tables, caveats, columns)
    exhibits.table("training", results.training)
    exhibits.table("learning_curves", results.curves)
    exhibits.table("data_quality", results.quality)
    exhibits.table("stress", results.conditions.reset_index())
    return exhibits


def _controls(results: Results, exhibits: Exhibits) -> tuple[pd.DataFrame, list[str]]:
    """Save all controls as a table. Return those with the best point's length and calibration, and their notes."""
    if (ref := results.settings.controls) is None:
        return pd.DataFrame(columns=control_text.COLUMNS), []
    study, best, info = results.study, results.best, results.store.info(ref, ControlsInfo)
    summary = control_text.summary(read_scores(results.store.open(ref)), len(study.classes), study.statistics.alpha)
    exhibits.table("controls", summary)
    calibration = "unlabelled" if study.features[best["features"]].calibration.uses_the_person else "none"
    beside = summary[(summary["calibration"] == calibration) & (summary["sequence_length"] == best["sequence_length"])]
    result = results.conditions.loc[tuple(best[AXES]), AS_RECORDED]
    return control_text.explained(beside, result, study.statistics.alpha, info["sham_class"]), info["notes"]


def _finding(results: Results, controls: pd.DataFrame, metric: str) -> list[str]:
    """The sentences that state the result."""
    settings, study, grid, alpha = results.settings, results.study, results.grid, results.study.statistics.alpha
    sentences, shared = [finding.score(grid, metric, alpha)], settings.context.shared_training
    if results.stressed:
        levels = dict(results.best[AXES])
        leans = any(study.leans_on_scored_frames(point) for point in settings.points if point.levels == levels)
        sentences.append(finding.stress(grid, alpha, leans, results.confusion_counts.sum(axis=1)))
    sentences += [
        finding.verdict(grid, alpha, shared),
        *finding.uneven_recall(pd.Series(np.diag(results.confusion_shares), study.classes)),
        *(graded.sentences(at_point(results.cells, results.best), alpha, shared) if study.graded else []),
        *control_text.sentences(controls, alpha),
        *finding.comparisons(grid, results.repeated, alpha),
    ]
    if settings.deployed:
        sentences += finding.deployed(grid, settings.deployed.levels, metric)
    return sentences


def _cautions(results: Results) -> list[str]:
    """What a reader must know before quoting the result, each said once."""
    texts = [
        *results.settings.context.cautions,
        *results.store.info(results.settings.scores, ScoreInfo).get("cautions", []),
        *cautions.unequal_classes(results.confusion_counts.sum(axis=1)),
        *cautions.calibrations(results.study, results.settings.points),
        *cautions.training_and_data(results.study, results.training, results.quality),
    ]
    return list(dict.fromkeys(texts))


def _tables(results: Results) -> dict[str, Any]:
    """The rows of the page's tables, under the names that page.html uses."""
    further = results.cells.groupby(AXES)[FURTHER_SCORES].mean().join(results.conditions)
    if results.study.graded:  # a constant index counts as no correlation
        further = further.join(results.cells.fillna({"rank_correlation": 0}).groupby(AXES)["rank_correlation"].mean())
    recording = ["participant", "recording"]
    worst_share = results.quality.groupby(recording)["bad_share"].transform("max")
    tables = {
        "grid": results.grid.join(further, on=AXES),
        "repeated": results.repeated,
        "paired": results.statistic("paired"),
        "training": results.training,
        "weights": results.member_weights(),
        "quality": results.quality.assign(bad_share=worst_share).drop_duplicates(recording),
    }
    return {name: table.to_dict("records") for name, table in tables.items()} | {"analyses": results.analyses()}


def _methods(results: Results, controls: pd.DataFrame, caveats: list[str]) -> dict[str, Any]:
    """The methods text with its references and the versions of the libraries, under the names that page.html uses."""
    study, context, used = results.study, results.settings.context, results.versions()
    paragraphs = methods_text.paragraphs(
        study,
        context,
        results.settings.points,
        quality=results.quality,
        training=results.training,
        caveats=caveats,
        controls=list(controls["control"]),
        factors=list(results.repeated["factor"]),
        grid_anovas=[analysis["response"] for analysis in results.analyses() if analysis["anova"]],
        versions=used,
        rated="rating_correlation" in results.cells,
    )
    references = methods_text.references(study, context, results.quality)
    return {"methods": paragraphs, "references": references, "versions": used}


def _pictures(results: Results, controls: pd.DataFrame, exhibits: Exhibits) -> dict[str, Any]:
    """Draw and save every figure, and return them under the names that page.html uses."""
    cells, training, names = results.cells, results.training, results.grid["features"].unique()
    with styled():
        sections = [exhibits.feature_set(name, cells, training, results.curves) for name in names]
        pictures = exhibits.whole_grid(cells, training)
        pictures |= exhibits.errors(results.confusion_shares, results.confusion_counts)
        pictures |= exhibits.load(cells)
        pictures["checks"] = exhibits.checks(results.stress, controls, results.settings.context.shared_training)
        by_class, transfer = exhibits.by_class(), exhibits.transfer()
    return {"sections": sections, "pictures": pictures, "by_class": by_class, "transfer": transfer}


def _template() -> jinja2.Template:
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters |= {"p": wording.p_value, "counted": wording.counted, "number": _number, "count": _count}
    return environment.from_string(Path(__file__).with_suffix(".html").read_text(encoding="utf-8"))


def _number(value: float, form: str = ".3f") -> str:
    return "n/a" if pd.isna(value) else format(value, form)


def _count(value: int) -> str:
    if value >= 995_000:
        return f"{value / 1e6:.1f} M"
    return f"{value / 1e3:.0f} k" if value >= 1e4 else f"{value:,}"
