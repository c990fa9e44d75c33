"""The last three tasks: scores, statistics and the report."""

from dataclasses import asdict
from typing import Any

from eeg_workload.methods.plan import Check
from eeg_workload.pipeline.graph import Graph, Point
from eeg_workload.pipeline.task import Cost, Task
from eeg_workload.recordings.settings import Source


def add_summary(graph: Graph, points: list[Point] | None = None, folder: str = "") -> list[Task]:
    """Over the whole grid, or over `points` with the results in `folder`."""
    settings = graph.settings
    points = list(graph.cells) if points is None else points
    cells = [(point, person, task) for point in points for person, task in graph.cells[point].items()]
    rows = [
        {
            "predictions": task.ref,
            "columns": {"participant": person, **asdict(point)}
            | {"calibration": settings.features[point.features].calibration},
        }
        for point, person, task in cells
    ]
    cost = Cost(30 + len(cells) / 10, len(cells) / 10)
    arguments: dict[str, Any] = {"classes": settings.classes, "cells": rows}
    needs = [task for _, _, task in cells]
    scores = Task("score", f"{folder}scores", [f"{folder}scores.tsv"], arguments, needs, cost=cost)

    arguments = {"scores": scores.ref, "n_classes": len(settings.classes), "statistics": settings.statistics.dump()}
    statistics = Task("statistics", f"{folder}statistics", [f"{folder}statistics"], arguments, [scores], cost=cost)

    cubes = {name: graph.cubes[name] for name in dict.fromkeys(point.features for point in points)}
    source = settings.recordings
    arguments = {
        "scores": scores.ref,
        "statistics": statistics.ref,
        "cubes": {name: {person: task.ref for person, task in own.items()} for name, own in cubes.items()},
        "points": [_training(graph, point) for point in points],
        "missing": [asdict(point) for point in graph.cells if point not in set(points)],
        "study": _described(graph),
        "credit": source.credit if isinstance(source, Source) else "",
    }
    # Of cubes and fits it reads only the records, which the scores could not exist without.
    outputs = [f"{folder}{name}" for name in ("report.html", "figures", "tables")]
    report = Task("report", f"{folder}report", outputs, arguments, [scores, statistics], cost=cost)
    return [graph.add(task) for task in (scores, statistics, report)]


def _training(graph: Graph, point: Point) -> dict[str, Any]:
    """The fits that a grid point needs, the curves that chose its epochs, and the models that predict."""
    fits = graph.fits[point]
    members = [member for cell in graph.study.members[point.method].values() for member in cell]
    curves = set()
    for member in members:
        checks = [Check(member.fit, (member.best_on,))] if member.best_on else member.fit.tuned_by
        curves |= {(fits[check.fit.name].name, part.name) for check in checks for part in check.on}
    architecture, method = (graph.settings.architectures[point.architecture], graph.settings.methods[point.method])
    return {
        "point": asdict(point),
        "optimization": graph.settings.optimization(architecture, method),
        "fits": [task.ref for task in fits.values()],
        "curves": sorted(curves),
        "members": sorted({(fits[m.fit.name].name, m.best_on.name if m.best_on else "") for m in members}),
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


def whole_graph(graph: Graph) -> Graph:
    add_summary(graph)
    return graph
