"""The step that writes report.html and verdict.tsv, with the figures and tables beside them."""

import re
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd
from markupsafe import Markup, escape  # Jinja's own escaping

from eeg_workload.analysis.confounds import setups_by_class
from eeg_workload.analysis.scores import at_point, marks
from eeg_workload.analysis.settings import AXES
from eeg_workload.analysis.verdict_settings import Check
from eeg_workload.features.stress import AS_RECORDED
from eeg_workload.report import (
    cautions,
    detail_figures,
    facts,
    finding,
    graded,
    methods_text,
    statistics_text,
    verdict,
    wording,
)
from eeg_workload.report.evidence import LOSSES, leaks_of
from eeg_workload.report.exhibits import Exhibits
from eeg_workload.report.figures import styled
from eeg_workload.report.inputs import ReportInfo, ReportSettings
from eeg_workload.report.references import references
from eeg_workload.report.results import Results
from eeg_workload.store import Store
from eeg_workload.tables import write_table

FURTHER_SCORES = ["accuracy", "precision", "recall", "f1", "g_mean", "auc"]


def write_report(
    settings: ReportSettings,
    store: Store,
    *,
    recordings_entry: str,
    source: str,
    page: Path,
    figures: Path,
    tables: Path,
    verdict_table: Path,
) -> ReportInfo:
    """Write the page and the verdict, and fill the folders `figures` and `tables`.

    `recordings_entry` is the first entry of the study file that the page prints, and `source` says the same in words.
    """
    results = Results(settings, store)
    exhibits, checks = _exhibits(results, figures, tables), results.verdict_on(results.best)
    write_table(pd.DataFrame(checks).assign(**results.best[AXES], **exhibits.marks), verdict_table)
    sentences, warnings = _finding(results, checks, exhibits.metric), _cautions(results, exhibits)
    banners = [cautions.BANNERS[name] for name in exhibits.caveats if name in cautions.BANNERS]
    html = _template().render(
        study=settings.study,
        metric=exhibits.metric,
        alpha=results.alpha,
        shared=settings.context.shared_training,
        warning=exhibits.warning,
        banners=banners,
        missing=settings.missing,
        n_participants=results.cells["participant"].nunique(),
        best=finding.name_of(results.best, results.grid),
        finding=sentences,
        checks=checks,
        titles=verdict.TITLES,
        cautions=warnings,
        settings=recordings_entry + settings.context.study_file,
        **_comparisons(results, exhibits.metric),
        **_tables(results),
        **_methods(results, source, exhibits.caveats),
        **_pictures(results, exhibits),
    )
    page.write_text(html, encoding="utf-8")
    every_caution = [*(f"{title}. {text}" for title, text in banners), *warnings]
    return ReportInfo(finding=sentences, verdict=checks, cautions=every_caution)


def _exhibits(results: Results, figures: Path, tables: Path) -> Exhibits:
    """Find the caveats that every figure and table must carry, and save the tables that need no figure."""
    settings, caveats, columns = results.settings, leaks_of(results.cells), marks(results.cells)
    if "simulated" in columns:
        caveats.insert(0, "simulated")
    if settings.missing:
        caveats.append("partial")
        columns["partial"] = True
    exhibits = Exhibits(results.study, results.tables, results.grid, settings.points, figures, tables, caveats, columns)
    exhibits.table("training", results.training)
    exhibits.table("learning_curves", results.curves)
    exhibits.table("validation_curves", results.candidates)
    exhibits.table("data_quality", results.quality)
    exhibits.table("stress", results.conditions.reset_index())
    if settings.controls:
        keys = ["control", "calibration", "sequence_length", "method"]
        rows = [
            dict(zip(keys, key, strict=True)) | results.evidence.tested_control(str(key[0]), people)
            for key, people in results.evidence.all_controls.groupby(keys, sort=False)
        ]
        exhibits.table("controls", pd.DataFrame(rows, columns=None if rows else keys))
    return exhibits


def _finding(results: Results, checks: list[Check], metric: str) -> list[str]:
    """The sentences above the verdict."""
    best, grid, alpha = results.best, results.grid, results.alpha
    sentences = [
        finding.score(best, results.study.classes, metric, alpha),
        finding.conclusion(checks),
        finding.choice(grid),
    ]
    if (deployed := results.deployed) is not None:
        sentences.append(finding.deployed(deployed, grid, results.verdict_on(deployed), alpha))
    if results.study.graded:
        sentences += graded.sentences(at_point(results.cells, best), alpha, results.evidence.shared)
    return sentences


def _cautions(results: Results, exhibits: Exhibits) -> list[str]:
    """What else a reader must know before quoting the result, each said once."""
    study, context = results.study, results.settings.context
    recorded = results.grid.join(results.conditions, on=AXES)[AS_RECORDED]
    texts = [
        *cautions.otsu_losses(results.grid, recorded),
        *cautions.lost_signal(results.evidence.table("signal")),
        *setups_by_class(results.setups()),
        *context.cautions,
        *(context.design.cautions(results.evidence.people, study.classes) if context.design else []),
        *(graded.falling_levels(exhibits.loads_by_level(), results.alpha) if study.graded else []),
        *finding.uneven_recall(pd.Series(np.diag(results.confusion_shares), study.classes)),
        *cautions.unequal_classes(results.confusion_counts.sum(axis=1)),
        *cautions.calibrations(study),
        *cautions.training_and_data(study, results.training, results.quality),
    ]
    return list(dict.fromkeys(texts))


def _comparisons(results: Results, metric: str) -> dict[str, list[str]]:
    statistics, alpha = results.statistics, results.alpha
    means = finding.comparisons(results.grid, statistics["repeated_measures"], alpha)
    return {
        "comparisons": [*means, *finding.gain(statistics["gains"], metric, alpha)],
        "variances": list(finding.variances(statistics["paired"], alpha)),
    }


def _tables(results: Results) -> dict[str, Any]:
    """The rows of the page's tables, under the names that page.html uses."""
    further = results.cells.groupby(AXES)[FURTHER_SCORES].mean().join(results.conditions)
    if results.study.graded:  # a constant index counts as no correlation
        further = further.join(results.cells.fillna({"rank_correlation": 0}).groupby(AXES)["rank_correlation"].mean())
    recording, signal = ["participant", "recording"], results.evidence.table("signal")
    worst_share = results.quality.groupby(recording)["bad_share"].transform("max")
    by_class = signal.groupby("label").agg({"seconds": "sum", "usable_seconds": "sum"} | dict.fromkeys(LOSSES, "mean"))
    tables = results.statistics | {
        "grid": results.grid.join(further, on=AXES),
        "training": results.training,
        "weights": results.member_weights(),
        "quality": results.quality.assign(bad_share=worst_share).drop_duplicates(recording),
        "assumptions": facts.assumptions(results.quality.drop_duplicates(recording)),
        "signal": signal,
        "signal_by_class": by_class.reindex(results.study.classes).reset_index(),
    }
    rows = {name: table.to_dict("records") for name, table in tables.items()}
    return rows | {"tried": list(results.conditions.columns.drop(AS_RECORDED))}


def _methods(results: Results, source: str, caveats: list[str]) -> dict[str, Any]:
    """The methods text with its references and the versions of the libraries, under the names that page.html uses."""
    study, evidence, used = results.study, results.evidence, results.versions()
    responses = [analysis["response"] for analysis in results.analyses if analysis["tested"]]
    paragraphs = methods_text.paragraphs(
        study,
        source,
        results.settings.points,
        evidence=evidence,
        quality=results.quality,
        training=results.training,
        caveats=caveats,
        tests=[
            list(statistics_text.checks(evidence, finding.name_of(results.best, results.grid))),
            list(statistics_text.statistics(study, evidence, results.statistics, responses)),
        ],
        versions=used,
    )
    cited = references(study, results.settings.context.credit, paragraphs)
    return {"methods": paragraphs, "references": cited, "versions": used}


def _pictures(results: Results, exhibits: Exhibits) -> dict[str, Any]:
    """Draw and save every figure, and return them under the names that page.html uses."""
    cells, training, names = results.cells, results.training, results.grid["features"].unique()
    with styled():
        sections = [exhibits.feature_set(name, training, results.curves, results.candidates) for name in names]
        pictures = exhibits.whole_grid(cells, training, results.deployed)
        pictures |= exhibits.errors(results.confusion_shares, results.confusion_counts)
        pictures |= exhibits.load(cells)
        pictures["checks"] = exhibits.checks(results.evidence)
        analyses = list(map(dict, results.analyses))
        for analysis in (analysis for analysis in analyses if analysis["tested"]):
            residuals = detail_figures.residuals(analysis["residuals"])
            analysis["picture"] = exhibits.figure(f"residuals_{analysis['name']}", residuals)
        further = {
            "by_class": exhibits.by_class(),
            "transfer": exhibits.transfer(),
            "confusions": exhibits.confusions(),
        }
    return {"sections": sections, "pictures": pictures, "analyses": analyses} | further


def _template() -> jinja2.Template:
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters |= {"p": wording.p_value, "counted": wording.counted, "number": _number, "count": _count}
    environment.filters |= {"prose": _prose, "named": wording.named}
    return environment.from_string(Path(__file__).with_suffix(".html").read_text(encoding="utf-8"))


def _prose(text: str) -> Markup:
    """Set what stands between backticks apart. The text is escaped first, so that a name cannot become markup."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text))))


def _number(value: float, form: str = ".3f") -> str:
    return "n/a" if pd.isna(value) else format(value, form)


def _count(value: int) -> str:
    if value >= 995_000:
        return f"{value / 1e6:.1f} M"
    return f"{value / 1e3:.0f} k" if value >= 1e4 else f"{value:,}"
