"""The tasks that turn a study's scores into its statistics and its report."""

from dataclasses import asdict
from typing import Any

from eeg_workload.pipeline.graph import Graph, Point
from eeg_workload.pipeline.task import Task
from eeg_workload.recordings.settings import Source
from eeg_workload.study.cautions import design_cautions


def add_report(graph: Graph, points: list[Point], scores: Task, controls: Task | None, folder: str) -> list[Task]:
    settings, cost, known, cube_refs = graph.settings, scores.cost, set(points), scores.settings["cubes"]
    arguments: dict[str, Any] = {
        "scores": scores.ref,
        "classes": settings.classes,
        "statistics": settings.statistics.dump(),
    }
    arguments["factors"] = {name: settings.features[name].factors() for name in cube_refs}
    statistics = Task("statistics", f"{folder}statistics", [f"{folder}statistics"], arguments, [scores], cost=cost)

    source, first = settings.recordings, settings.seed[0]
    used = [*settings.features.values(), *settings.architectures.values(), *settings.methods.values()]
    arguments = {
        "scores": scores.ref,
        "statistics": statistics.ref,
        "cubes": cube_refs,
        "points": [_training(graph, point) for point in points if point.seed == first],
        "missing": [asdict(point) for point in graph.cells if point not in known and point.seed == first],
        "study": _described(graph),
        "context": {
            "credit": source.credit if isinstance(source, Source) else "",
            "cautions": design_cautions(graph.study),
            "papers": sorted({kind.paper for kind in used} - {""}),  # type: ignore[attr-defined]
            "descriptions": {kind.kind: (type(kind).__doc__ or kind.kind).strip().splitlines()[0] for kind in used},
        },
    }
    # Of the fits it reads only the records, which the scores could not exist without.
    outputs = [f"{folder}{name}" for name in ("report.html", "figures", "tables")]
    report = Task("report", f"{folder}report", outputs, arguments, [scores, statistics], cost=cost)
    return [graph.add(task) for task in (statistics, report)]


def _training(graph: Graph, point: Point) -> dict[str, Any]:
    """The fits that a grid point needs, the curves that chose its epochs, and the models that predict."""
    settings, parts = graph.settings, graph.parts_of(point)
    members = {
        m.fit.name + str(m.best_on): m
        for own in graph.study.rounds[point.method].values()
        for r in own
        for m in r.members
    }
    curves, chosen = set(), set()
    for member in members.values() if parts == [point] else []:
        curves |= {(graph.fit(point, check.fit).name, part.name) for check in member.checks for part in check.on}
        chosen.add((graph.fit(point, member.fit).name, member.best_on.name if member.best_on else ""))
    architecture, features = settings.architectures[point.architecture], settings.features[point.features]
    return {
        "point": {key: value for key, value in asdict(point).items() if key != "seed"},
        "optimization": settings.optimization(architecture, settings.methods[point.method])
        if architecture.has_epochs
        else {},
        "candidates": architecture.candidates(),
        "latency": None if features.per_span else features.window + (point.sequence_length - 1) * features.step,
        "fits": [[graph.fit(part, fit).ref for fit in graph.study.fits[point.method].values()] for part in parts],
        "curves": sorted(curves),
        "members": sorted(chosen),
    }


def _described(graph: Graph) -> dict[str, Any]:
    """The settings as they take effect, so that writing out a default changes nothing."""
    settings, cohort = graph.settings, graph.study.cohort
    source = settings.recordings
    described = (
        {"recordings": source.model_dump(mode="json", exclude={"folder", "url"})} if isinstance(source, Source) else {}
    )
    return described | {
        "classes": settings.classes,
        "seed": settings.seed,
        "events": settings.events or {},
        "reading": settings.effective_reading.model_dump(mode="json", exclude_defaults=True),
        "preprocessing": settings.preprocessing.dump(),
        "features": {name: kind.dump() for name, kind in settings.features.items()},
        "sequence_lengths": settings.sequence_lengths,
        "architectures": {name: kind.options() for name, kind in settings.architectures.items()},
        "methods": {name: kind.resolved(cohort) for name, kind in settings.methods.items()},
        "statistics": settings.statistics.dump(),
        "report": settings.report.dump(),
    }
