"""The last tasks: scores, statistics, the report and the model bundle."""

from dataclasses import asdict
from typing import Any

from eeg_workload.methods.plan import NEWCOMER
from eeg_workload.pipeline.graph import Graph, Point
from eeg_workload.pipeline.reporting import add_report
from eeg_workload.pipeline.task import Cost, Task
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

    return [graph.add(scores), *add_report(graph, points, scores, None, folder)]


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
