"""The tasks that turn a study's scores into its statistics and its report."""

from dataclasses import fields
from typing import Any

import yaml

from eeg_workload.analysis.settings import AXES
from eeg_workload.models.settings import OPTIMIZATION_DEFAULTS
from eeg_workload.pipeline.graph import Graph, Point
from eeg_workload.pipeline.reasons import other_code_cautions
from eeg_workload.pipeline.task import Task
from eeg_workload.recordings.sources import Source
from eeg_workload.report.inputs import Described
from eeg_workload.study.cautions import design_cautions
from eeg_workload.study.settings import StudySettings
from eeg_workload.study.study import Study


def add_report(graph: Graph, points: list[Point], scores: Task, controls: Task | None, folder: str) -> list[Task]:
    settings, cost = graph.settings, scores.cost
    shared_training = _shares_training(graph.study)
    arguments: dict[str, Any] = {
        "scores": scores.ref,
        "classes": settings.classes,
        "statistics": settings.statistics.dump(),
        "factors": {name: settings.features[name].factors() for name in scores.settings["cubes"]},
        "shared_training": shared_training,
    }
    name = f"{folder}statistics"
    statistics = graph.add(Task("statistics", name, [name], arguments, [scores], cost=cost))

    source, first_seed, finished = settings.recordings, settings.seed[0], set(points)
    effective = effective_settings(graph.study)
    feature_sets = dict.fromkeys(name for point in points for name in graph.feature_sets(point))
    arguments = {
        "scores": scores.ref,
        "statistics": statistics.ref,
        "controls": controls.ref if controls else None,
        "cubes": {name: {person: task.ref for person, task in graph.cubes[name].items()} for name in feature_sets},
        "points": [_training(graph, point) for point in points if point.seed == first_seed],
        "missing": [_levels(point) for point in graph.cells if point not in finished and point.seed == first_seed],
        "study": {field.name: effective[field.name] for field in fields(Described)},
        "context": {
            "study_file": _as_yaml(effective),
            "credit": source.credit if isinstance(source, Source) else "",
            "cautions": [*other_code_cautions(graph.tasks.values()), *design_cautions(graph.study)],
            "shared_training": shared_training,
        },
    }
    if settings.deploy and len(settings.grid()) > 1:
        arguments["deployed"] = _levels(Point(*settings.deployable()[0], first_seed))
    # Where the data lie is no part of the key, so that moving a study reruns nothing.
    place = source.dump() if isinstance(source, Source) else str(source.absolute())
    placement = {"recordings_entry": yaml.safe_dump({"recordings": place}, sort_keys=False, allow_unicode=True)}
    # Of the fits it reads only the records, which the scores could not exist without.
    needs = [scores, statistics, controls] if controls else [scores, statistics]
    outputs = [f"{folder}{name}" for name in ("report.html", "figures", "tables")]
    report = Task("report", f"{folder}report", outputs, arguments, needs, placement=placement, cost=cost)
    return [statistics, graph.add(report)]


def _as_yaml(values: dict[str, Any]) -> str:
    return yaml.safe_dump(values, sort_keys=False, default_flow_style=None, allow_unicode=True, width=100)


def _levels(point: Point) -> dict[str, Any]:
    return {axis: getattr(point, axis) for axis in AXES}


def _shares_training(study: Study) -> bool:
    """Whether some model is trained on other people than the one that it is tested on."""
    return any(
        part.participant != person
        for cells in study.rounds.values()
        for person, rounds in cells.items()
        for test_round in rounds
        for member in test_round.predictors
        for part in member.fit.train
    )


def _training(graph: Graph, point: Point) -> dict[str, Any]:
    """The fits that a grid point needs, the curves that chose its epochs, and the models that predict."""
    settings, parts = graph.settings, graph.parts_of(point)
    curves, predicting = set(), set()
    if parts == [point]:  # an ensemble has no models of its own
        rounds = [test_round for cell in graph.study.rounds[point.method].values() for test_round in cell]
        members = {(m.fit.name, m.best_on.name if m.best_on else ""): m for r in rounds for m in r.predictors}
        for (_, best_on), member in members.items():
            curves |= {(graph.fit(point, check.fit).name, part.name) for check in member.checks for part in check.on}
            predicting.add((graph.fit(point, member.fit).name, best_on))
    architecture = settings.architectures[point.architecture]
    optimization = settings.optimization(architecture, settings.methods[point.method])
    return _levels(point) | {
        "feature_sets": list(graph.feature_sets(point)),
        "optimization": optimization if architecture.has_epochs else {"resample": optimization["resample"]},
        "fits": [[graph.fit(part, fit).ref for fit in graph.study.fits[point.method].values()] for part in parts],
        "curves": sorted(curves),
        "members": sorted(predicting),
    }


def _training_section(settings: StudySettings) -> dict[str, Any]:
    """Without `epochs` if the methods have different defaults, and without `device`, which changes no result."""
    defaults = {method.default_epochs for method in settings.methods.values()}
    epochs = {"epochs": defaults.pop()} if len(defaults) == 1 else {}
    return epochs | OPTIMIZATION_DEFAULTS | settings.training.overrides()


def effective_settings(study: Study) -> dict[str, Any]:
    """The study file that has the same effect, but for `recordings`. Writing out a default changes nothing in it."""
    settings = study.settings
    training = _training_section(settings)
    architectures = {
        name: kind.options()
        | kind.model_dump(include={"features"}, exclude_none=True)
        | {key: value for key, value in kind.overrides().items() if value != training.get(key)}
        for name, kind in settings.architectures.items()
    }
    overridden = {key for entry in architectures.values() for key in entry}
    methods = {
        name: kind.resolved(study.cohort)
        | {
            key: value
            for key, value in kind.overrides().items()
            if key in overridden or value != ({"epochs": kind.default_epochs} | training)[key]
        }
        for name, kind in settings.methods.items()
    }
    return {
        "classes": settings.classes,
        "seed": settings.seed,
        "events": settings.events,
        "join_trials": settings.join_trials,
        "reading": settings.effective_reading.model_dump(mode="json", exclude_defaults=True),
        "preprocessing": settings.preprocessing.dump(),
        "features": {name: kind.dump() for name, kind in settings.features.items()},
        "sequence_lengths": settings.sequence_lengths,
        "architectures": architectures,
        "methods": methods,
        "training": training | settings.training.model_dump(include={"mixed_precision", "repeatable"}),
        "stress": settings.stress,
        "controls": settings.controls,
        "statistics": settings.statistics.dump(),
        "report": settings.report.dump(),
    }
