"""The stage that writes the report."""

from dataclasses import fields
from pathlib import Path

import yaml
from pydantic import TypeAdapter

from eeg_workload.pipeline.graph import Graph
from eeg_workload.pipeline.job import Job
from eeg_workload.pipeline.points import Point, deployed_point, points_of
from eeg_workload.pipeline.reasons import other_code_cautions
from eeg_workload.pipeline.stage import Stage
from eeg_workload.pipeline.stages.cells import cells_of
from eeg_workload.pipeline.stages.cubes import cubes_of
from eeg_workload.pipeline.stages.fits import fit_of
from eeg_workload.pipeline.stages.scores import (
    OTHER_CELLS,
    Finished,
    circumstances,
    folder_for,
    plan_controls,
    plan_scores,
    plan_statistics,
)
from eeg_workload.recordings.sources import Simulated, Source
from eeg_workload.report.inputs import Context, Described, GridPoint, ReportSettings, TrainedPoint
from eeg_workload.study.cautions import design_cautions, design_of, labelled_by_events
from eeg_workload.study.effective import effective_settings


def plan_report(graph: Graph, finished: Finished = None) -> Job:
    """With `finished`, the report covers only those grid points, and goes into a folder of its own."""
    settings, source = graph.settings, graph.settings.recordings
    scores, statistics = plan_scores(graph, finished), plan_statistics(graph, finished)
    controls = None if finished else plan_controls(graph)
    grid = [point for point in points_of(settings) if point.seed == settings.seed[0]]
    points = [point for point in grid if not finished or point in finished]
    feature_sets = dict.fromkeys(name for point in points for name in point.feature_sets(settings))

    effective = effective_settings(graph.study)
    context = Context(
        study_file=yaml.safe_dump(effective, sort_keys=False, default_flow_style=None, allow_unicode=True, width=100),
        credit=source.credit if isinstance(source, Source) else "",
        design=design_of(graph.study) if labelled_by_events(graph.study) else None,
        cautions=[*other_code_cautions(graph.jobs.values()), *design_cautions(graph.study)],
        shared_training=statistics.settings.shared_training,
    )
    report = ReportSettings(
        scores=scores.ref,
        statistics=statistics.ref,
        cubes={name: {person: job.ref for person, job in cubes_of(graph, name).items()} for name in feature_sets},
        points=[_trained(graph, point, controls) for point in points],
        missing=[_levels(point) for point in grid if finished and point not in finished],
        study=TypeAdapter(Described).validate_python(
            {field.name: effective[field.name] for field in fields(Described)}
        ),
        context=context,
        controls=controls.ref if controls else None,
        deployed=_levels(deployed_point(settings)) if settings.deploy and len(grid) > 1 else None,
    )
    # Where the data lie is no part of the key, so that moving a study reruns nothing.
    place = source.dump() if isinstance(source, Source) else str(source.absolute())
    predicted = (job for point in points for job in cells_of(graph, point).values())
    entry = yaml.safe_dump({"recordings": place}, sort_keys=False, allow_unicode=True)
    return graph.add(
        REPORT,
        report,
        # Of the fits and the cubes it reads only the records, which the scores could not exist without.
        needs=[scores, statistics, *([controls, *predicted] if controls else [])],
        cost=scores.cost,
        sources=[source for kind in report.study.kinds() for source in kind.sources()],
        unkeyed={"recordings_entry": entry, "source": _source_in_words(source)},
        study_keys={"study": "", "deployed": "deploy"},
        folder=folder_for(finished),
    )


REPORT = Stage(
    rule="report",
    noun="report",
    outputs=("report.html", "figures", "tables", "verdict.tsv"),
    plan=plan_report,
    sentences={
        "cubes": OTHER_CELLS,
        "points": "",
        "controls": "",
        "context": "",
        "context.cautions": "the cautions about the study changed",
    },
)


def _source_in_words(source: Path | Source) -> str:
    if isinstance(source, Path):
        return f"the recordings {'in the BIDS folder' if source.is_dir() else 'listed in'} `{source.absolute().name}`"
    if isinstance(source, Simulated):
        return "the simulator of eeg-workload"
    options = source.dump()
    return source.credit.rstrip(".") or f"`{Path(options.get('file') or options.get('dataset') or source.kind).name}`"


def _levels(point: Point) -> GridPoint:
    return GridPoint(point.features, point.architecture, point.sequence_length, point.method)


def _trained(graph: Graph, point: Point, controls: Job | None) -> TrainedPoint:
    """Name the fits that a grid point needs, the curves that chose its epochs, and the weights that predict."""
    study, parts = graph.study, point.components(graph.settings)
    curves, predicting = set(), set()
    if parts == [point]:  # an ensemble has no models of its own
        rounds = [tested for cell in study.rounds[point.method].values() for tested in cell]
        predictors = {(p.fit.name, p.best_on.name if p.best_on else ""): p for r in rounds for p in r.predictors}
        for (_, best_on), predictor in predictors.items():
            for check in predictor.checks:
                curves |= {(fit_of(graph, point, check.fit).name, part.name) for part in check.on}
            predicting.add((fit_of(graph, point, predictor.fit).name, best_on))
    architecture = study.settings.architectures[point.architecture]
    optimization = study.settings.optimization(architecture, study.settings.methods[point.method])
    return TrainedPoint(
        **vars(_levels(point)),
        feature_sets=list(point.feature_sets(study.settings)),
        optimization=optimization if architecture.has_epochs else {"resample": optimization["resample"]},
        fits=[[fit_of(graph, part, fit).ref for fit in study.fits[point.method].values()] for part in parts],
        curves=sorted(curves),
        predictors=sorted(predicting),
        circumstances=circumstances(graph, point, controls),
    )
