"""The step that writes report.html, with its figures and tables beside it."""

from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from eeg_workload.analysis.scores import chance, marks, over_seeds, read_metrics, read_scores
from eeg_workload.analysis.settings import AXES
from eeg_workload.analysis.statistics import read_stress
from eeg_workload.analysis.worst_case import CLEARLY_LOWER
from eeg_workload.features.stress import AS_RECORDED
from eeg_workload.report import cautions, facts, figures, finding, methods_text, wording
from eeg_workload.report import controls as control_text
from eeg_workload.report.exhibits import Exhibits, at_point, confusion
from eeg_workload.report.inputs import Context, Described, GridPoint, TrainedPoint
from eeg_workload.settings import typed
from eeg_workload.store import Ref, Store, Work, versions
from eeg_workload.tables import read_table

TEXT_COLUMNS = ["features", "architecture", "method", "leak", "term", "factor", "at", "a", "b"]
FURTHER_SCORES = ["accuracy", "precision", "recall", "f1", "g_mean", "auc"]


@typed
def make_report(
    work: Work,
    *,
    scores: Ref,
    statistics: Ref,
    cubes: dict[str, dict[str, Ref]],
    points: list[TrainedPoint],
    missing: list[GridPoint],
    study: Described,
    context: Context,
    controls: Ref | None = None,
    deployed: GridPoint | None = None,
    recordings_entry: str = "",
) -> dict[str, Any]:
    """`recordings_entry` is that of the printed study file."""
    store, (page, figure_folder, table_folder) = work.store, work.outputs
    path, alpha = store.open(scores), study.statistics.alpha

    def statistic(name: str) -> pd.DataFrame:
        return read_table(store.open(statistics) / f"{name}.tsv", TEXT_COLUMNS)

    cells, stress = over_seeds(read_scores(path)), read_stress(path)
    cells["chance"] = chance(cells, study.statistics.metric, len(study.classes))
    grid, repeated = statistic("grid"), statistic("repeated_measures")
    training, curves = facts.training_tables(store, study, points)
    quality = facts.quality_table(store, cubes)
    conditions = stress.pivot_table("balanced_accuracy", AXES, "condition", sort=False)
    fits = {ref["name"]: ref for point in points for refs in point.fits for ref in refs}
    made_from = [statistics, *(ref for people in cubes.values() for ref in people.values()), *fits.values()]
    used = facts.versions_used(store, made_from, versions())

    caveats, flags = cautions.leaks_of(cells), marks(cells)
    if "simulated" in flags:
        caveats.insert(0, "simulated")
    if missing:
        caveats.append("partial")
        flags["partial"] = True
    exhibits = Exhibits(study, path, grid, points, figure_folder, table_folder, caveats, flags)
    for name, table in (("training", training), ("learning_curves", curves), ("data_quality", quality)):
        exhibits.table(name, table)
    exhibits.table("stress", conditions.reset_index())

    best = exhibits.best
    shares, counts = confusion(at_point(read_metrics(path, "spans"), best), study.classes)
    result = conditions.loc[tuple(best[AXES]), AS_RECORDED]
    beside, control_notes = _controls(store, controls, exhibits, result)
    sentences = [finding.score(grid, exhibits.metric, alpha)]
    if stressed := len(conditions.columns) > 1:
        leans = any(study.leans_on_scored_frames(point) for point in points if point.levels == dict(best[AXES]))
        sentences.append(finding.stress(grid, alpha, leans, counts.sum(axis=1)))
    sentences += [
        finding.verdict(grid, alpha, context.shared_training),
        *finding.uneven_recall(pd.Series(np.diag(shares), study.classes)),
        *control_text.sentences(beside, alpha),
        *finding.comparisons(grid, repeated, alpha),
    ]
    if deployed:
        sentences += finding.deployed(grid, deployed.levels, exhibits.metric)
    warnings = [
        *context.cautions,
        *store.info(scores).get("cautions", []),
        *cautions.unequal_classes(counts.sum(axis=1)),
        *cautions.calibrations(study, points),
        *cautions.training_and_data(study, training, quality),
    ]
    warnings = list(dict.fromkeys(warnings))
    banners = [cautions.BANNERS[name] for name in caveats if name in cautions.BANNERS]

    with figures.styled():
        sections = [exhibits.feature_set(name, cells, training, curves) for name in grid["features"].unique()]
        pictures = exhibits.whole_grid(cells, training) | exhibits.errors(shares, counts)
        pictures["checks"] = exhibits.checks(stress, beside, context.shared_training)
        by_class, transfer = exhibits.by_class(), exhibits.transfer()
    analyses = [
        {"name": name, "response": study.statistics.analyses[name].response, **outcome}
        | {table: statistic(f"{name}/{table}").to_dict("records") for table in ("anova", "tukey")}
        for name, outcome in store.info(statistics).items()
    ]
    methods = methods_text.paragraphs(
        study,
        context,
        points,
        quality=quality,
        training=training,
        caveats=caveats,
        controls=list(beside["control"]),
        factors=list(repeated["factor"]),
        grid_anovas=[analysis["response"] for analysis in analyses if analysis["anova"]],
        versions=used,
    )
    worst_share = quality.groupby(["participant", "recording"])["bad_share"].transform("max")
    html = _template().render(
        study=study,
        metric=exhibits.metric,
        alpha=alpha,
        shared=context.shared_training,
        warning=exhibits.warning,
        banners=banners,
        missing=missing,
        n_participants=cells["participant"].nunique(),
        n_fits=len(fits),
        best=finding.name_of(best, grid),
        finding=sentences,
        cautions=warnings,
        sections=sections,
        pictures=pictures,
        by_class=by_class,
        transfer=transfer,
        stressed=stressed,
        clearly_lower=CLEARLY_LOWER,
        controls=beside.to_dict("records"),
        control_notes=control_notes,
        grid=grid.join(cells.groupby(AXES)[FURTHER_SCORES].mean().join(conditions), on=AXES).to_dict("records"),
        analyses=analyses,
        repeated=repeated.to_dict("records"),
        paired=statistic("paired").to_dict("records"),
        training=training.to_dict("records"),
        quality=quality.assign(bad_share=worst_share).drop_duplicates(["participant", "recording"]).to_dict("records"),
        methods=methods,
        references=methods_text.references(study, context, quality),
        settings=recordings_entry + context.study_file,
        versions=used,
    )
    page.write_text(html, encoding="utf-8")
    return {"finding": sentences, "cautions": [*(f"{title}. {text}" for title, text in banners), *warnings]}


def _controls(store: Store, ref: Ref | None, exhibits: Exhibits, result: float) -> tuple[pd.DataFrame, list[str]]:
    """Those with the length and calibration of the headline, whose balanced accuracy is `result`, and their notes."""
    if ref is None:
        return pd.DataFrame(columns=control_text.COLUMNS), []
    study, best, info = exhibits.study, exhibits.best, store.info(ref)
    summary = control_text.summary(read_scores(store.open(ref)), len(study.classes), study.statistics.alpha)
    exhibits.table("controls", summary)
    calibration = "unlabelled" if study.features[best["features"]].calibration.uses_the_person else "none"
    beside = summary[(summary["calibration"] == calibration) & (summary["sequence_length"] == best["sequence_length"])]
    return control_text.explained(beside, result, study.statistics.alpha, info["sham_class"]), info["notes"]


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
