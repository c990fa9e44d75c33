"""The last tasks: scores, controls and the model bundle."""

from dataclasses import asdict
from typing import Any

from eeg_workload.features.control_spectra import ControlSpectra
from eeg_workload.methods.personalised import Personalised
from eeg_workload.methods.plan import NEWCOMER
from eeg_workload.pipeline.costs import Costs
from eeg_workload.pipeline.graph import Graph, Point
from eeg_workload.pipeline.reporting import add_report
from eeg_workload.pipeline.task import Cost, Task
from eeg_workload.study.cautions import design_of, labelled_by_events, reference_leaks
from eeg_workload.study.study import Study
from eeg_workload.training.references import stored


def whole_graph(study: Study, any_code: bool = False, costs: Costs | None = None) -> Graph:
    graph = Graph(study, any_code, costs)
    add_summary(graph)
    if study.settings.deploy:
        add_bundle(graph)
    return graph


def calibration(graph: Graph, point: Point) -> str:
    """The most that any step knew of the test participant."""
    method = graph.settings.methods[point.method]
    if method.calibration == "labelled":
        return "labelled"
    calibrated = any(kind.calibration != "none" for kind in graph.feature_sets(point).values())
    return "unlabelled" if calibrated or method.by_similarity or method.threshold == "otsu" else "none"


def _with_a_fixed_reference(graph: Graph, point: Point) -> list[str]:
    return [name for name, kind in graph.feature_sets(point).items() if kind.has_a_fixed_reference]


def add_summary(graph: Graph, points: list[Point] | None = None, folder: str = "") -> list[Task]:
    """Over the whole grid, or over `points` with the results in `folder`."""
    study, settings = graph.study, graph.settings
    points = list(graph.cells) if points is None else points
    cells, needs = [], []
    for point in points:
        known, fixed = calibration(graph, point), _with_a_fixed_reference(graph, point)
        for person, task in graph.cells[point].items():
            columns = {"participant": person, **asdict(point), "calibration": known}
            cells.append({"predictions": task.ref, "columns": columns, "calibrated_by": fixed})
            needs.append(task)
    names = dict.fromkeys(name for point in points for name in (point.features, *_with_a_fixed_reference(graph, point)))
    cubes = [task for name in names for task in graph.cubes[name].values()]
    arguments: dict[str, Any] = {
        "classes": settings.classes,
        "cells": cells,
        "cubes": {name: {person: task.ref for person, task in graph.cubes[name].items()} for name in names},
        "leaking": [name for name in names if reference_leaks(study, settings.features[name])],
        "stress": settings.stress,
    }
    if labelled_by_events(study):
        orders = {person: study.cohort.order(person) for person in study.people}
        arguments["event_order"] = {"design": asdict(design_of(study)), "orders": orders}
    cost = Cost(4 + len(cells) / 50, len(cells) / 10 + max(task.cost.memory_mb for task in cubes))
    outputs = [f"{folder}{name}" for name in ("scores.tsv", "metrics", "stress.tsv")]
    scores = graph.add(Task("score", f"{folder}scores", outputs, arguments, [*needs, *cubes], cost=cost))
    controls = add_controls(graph) if settings.controls and not folder else None
    return [scores, *add_report(graph, points, scores, controls, folder)]


def add_controls(graph: Graph) -> Task:
    """Once without a calibration and once with one, as far as the study has such feature sets."""
    study, sets = graph.study, {}
    needs: list[Task] = []
    for name, features in graph.settings.features.items():
        known = "none" if features.calibration == "none" else "unlabelled"
        if known in sets:
            continue
        cubes = graph.cubes[name]
        if spectra := ControlSpectra.like(features):
            cubes = {person: graph.cube_tasks.of(f"controls@{known}", spectra, person) for person in study.people}
        refs = {person: task.ref for person, task in cubes.items()}
        sets[known] = {"calibration": known, "cubes": refs, "spectra": spectra is not None}
        needs += cubes.values()
    lengths = graph.settings.sequence_lengths
    orders = {person: study.cohort.order(person) for person in study.people}
    size = sum(task.cost.disk_mb for task in needs)
    cost = Cost(5 + size * len(lengths) * min(len(study.people), 40) / 60, 12 * size)
    arguments = {"sets": list(sets.values()), "lengths": lengths, "orders": orders}
    return graph.add(Task("controls", "controls", ["controls.tsv"], arguments, needs, cost=cost))


def add_bundle(graph: Graph) -> Task:
    """The chosen grid point, trained on everyone as it would be for a newcomer."""
    settings = graph.settings
    point = Point(*settings.deployable()[0], settings.seed[0])
    method, cells, someone = settings.methods[point.method], graph.cells[point], next(iter(graph.study.people))
    needs = dict.fromkeys(cells.values())
    personalised = isinstance(method, Personalised)
    members = [] if personalised else method.predictors(graph.study.cohort, NEWCOMER)
    # What a named source knows of its own files must not overrule what a new person's files state.
    reading = settings.effective_reading.dump()
    if_unstated = {key: reading[key] for key in ("sfreq", "unit", "names") if not getattr(settings.reading, key)}
    arguments = {
        "point": asdict(point) | {"calibration": calibration(graph, point)},
        "components": stored(graph.components(point, members, someone, needs)),
        "ensemble": stored(graph.ensemble(point)),
        "cells": {person: task.ref for person, task in cells.items()},
        "reading": reading | dict.fromkeys(if_unstated),
        "if_unstated": if_unstated,
        "preprocessing": settings.preprocessing.dump(),
        "threshold": method.threshold,
        "stress": settings.stress,
    }
    fixed = _with_a_fixed_reference(graph, point)
    if personalised or fixed:
        cubes = [graph.cubes[part.features] for part in graph.parts_of(point)]
        needs |= {task: None for people in cubes for task in people.values()}
        arguments["cubes"] = [[task.ref for task in people.values()] for people in cubes]
    if isinstance(method, Personalised):
        arguments["personalising"] = {"weight": method.weight, "seconds": method.seconds}
    sources = [source for kind in graph.architectures(point) for source in kind.sources()]
    cost = Cost(3, max(task.cost.memory_mb for task in needs) * 2)
    return graph.add(Task("pack", "bundle", ["bundle.safetensors"], arguments, list(needs), sources, cost=cost))
