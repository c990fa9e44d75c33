"""The last tasks: scores, statistics, the report and the model bundle."""

from dataclasses import asdict
from typing import Any

from eeg_workload.methods.plan import NEWCOMER
from eeg_workload.pipeline.graph import Graph, Point
from eeg_workload.pipeline.task import Cost, Task
from eeg_workload.recordings.settings import Source
from eeg_workload.study.cautions import design_cautions
from eeg_workload.study.study import Study

CALIBRATIONS = ("none", "unlabelled", "labelled")


def whole_graph(study: Study) -> Graph:
    graph = Graph(study)
    add_summary(graph)
    if study.settings.deploy:
        add_bundle(graph)
    return graph


def calibration(graph: Graph, point: Point) -> str:
    """The most that any step knew of the test participant."""
    method = graph.settings.methods[point.method]
    own = [graph.settings.features[part.features].calibration != "none" for part in graph.parts_of(point)]
    return CALIBRATIONS[max(CALIBRATIONS.index(method.calibration), method.by_similarity, *own)]


def add_summary(graph: Graph, points: list[Point] | None = None, folder: str = "") -> list[Task]:
    """Over the whole grid, or over `points` with the results in `folder`."""
    settings = graph.settings
    points = list(graph.cells) if points is None else points
    cells = [(point, person, task) for point in points for person, task in graph.cells[point].items()]
    known = {point: calibration(graph, point) for point in points}
    rows = [
        {"predictions": task.ref, "columns": {"participant": person, **asdict(point), "calibration": known[point]}}
        for point, person, task in cells
    ]
    cubes = {name: graph.cubes[name] for name in dict.fromkeys(point.features for point in points)}
    cube_refs = {name: {person: task.ref for person, task in own.items()} for name, own in cubes.items()}
    cost = Cost(
        30 + len(cells) / 5, len(cells) / 10 + max(t.cost.memory_mb for own in cubes.values() for t in own.values())
    )
    arguments: dict[str, Any] = {"classes": settings.classes, "cells": rows, "cubes": cube_refs}
    needs = [*(task for _, _, task in cells), *(task for own in cubes.values() for task in own.values())]
    scores = Task("score", f"{folder}scores", [f"{folder}scores.tsv", f"{folder}metrics"], arguments, needs, cost=cost)

    arguments = {"scores": scores.ref, "classes": settings.classes, "statistics": settings.statistics.dump()}
    arguments["factors"] = {name: settings.features[name].factors() for name in cubes}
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
    return [graph.add(task) for task in (scores, statistics, report)]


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


def add_bundle(graph: Graph) -> Task:
    """The chosen grid point, trained on everyone as it would be for a newcomer."""
    settings = graph.settings
    point = Point(*settings.deployable()[0], settings.seed[0])
    cells, parts = graph.cells[point], graph.parts_of(point)
    cubes = [next(iter(graph.cubes[part.features].values())) for part in parts]
    needs = dict.fromkeys([*cells.values(), *cubes])
    components = graph.components(point, settings.methods[point.method].members(graph.study.cohort, NEWCOMER), needs)
    arguments = {
        "point": asdict(point) | {"calibration": calibration(graph, point)},
        "components": [component | {"cube": cube.ref} for component, cube in zip(components, cubes, strict=True)],
        "ensemble": graph.ensemble(point),
        "cells": {person: task.ref for person, task in cells.items()},
        "reading": settings.effective_reading.dump(),
        "preprocessing": settings.preprocessing.dump(),
    }
    sources = [source for kind in graph.architectures(point) for source in kind.sources()]
    cost = Cost(30, max(task.cost.memory_mb for task in needs) * 2)
    return graph.add(Task("pack", "bundle", ["bundle.safetensors"], arguments, list(needs), sources, cost=cost))
