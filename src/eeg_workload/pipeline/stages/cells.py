"""The stage that predicts one cell: one test participant at one point of the grid."""

import math
from dataclasses import replace

from eeg_workload.methods.parts import Part, Selection
from eeg_workload.methods.plan import Predictor
from eeg_workload.pipeline.graph import Graph, once
from eeg_workload.pipeline.job import Job
from eeg_workload.pipeline.points import Point, points_of
from eeg_workload.pipeline.stage import Stage
from eeg_workload.pipeline.stages.cubes import cubes_of, stressed_cube_of
from eeg_workload.pipeline.stages.fits import bare_architecture, fit_of, stored_checks
from eeg_workload.training.predict_settings import (
    Combining,
    PredictSettings,
    StoredComponent,
    StoredPredictor,
    StoredRound,
)

OTHER_STRESS = "other stress conditions apply"


def plan_cells(graph: Graph) -> None:
    for point in points_of(graph.settings):
        cells_of(graph, point)


PREDICT = Stage(
    rule="predict",
    noun="cell",
    outputs=("predictions/{features}/{length}/{architecture}/{method}/{participant}.tsv",),
    plan=plan_cells,
    group_by=("features", "length", "architecture"),
    sentences={
        "rounds": "other fits predict them",
        "rounds.test": "other frames are tested",
        "rounds.components.architecture": "",  # its fits give that reason, with the name of the architecture
        "rounds.components.stressed": OTHER_STRESS,
        "stress": OTHER_STRESS,
        "calibration_run": "the calibration run changed",
    },
    slow_imports=("zarr",),
)


@once
def cells_of(graph: Graph, point: Point) -> dict[str, Job]:
    """For each participant, the job that predicts them at this point."""
    return {person: _add_cell(graph, point, person) for person in graph.study.people}


def combining(graph: Graph, point: Point) -> Combining | None:
    settings = graph.settings.architectures[point.architecture].ensemble_settings()
    return Combining(**settings) if settings else None


def components_of(
    graph: Graph, point: Point, predictors: list[Predictor], person: str
) -> tuple[list[StoredComponent], list[Job]]:
    """Name the stored fits behind a method's `predictors`, for each architecture that predicts at this point.

    Returns the components, and the jobs whose results they name.
    """
    method, is_an_ensemble = graph.settings.methods[point.method], combining(graph, point) is not None
    components, needs = [], []
    for part in point.components(graph.settings):
        cubes, stored = cubes_of(graph, part.features), []
        needs.append(cubes[person])
        for predictor in predictors:
            needs.append(fit := fit_of(graph, part, predictor.fit))
            stored.append(entry := StoredPredictor(fit.ref, predictor.best_on.name if predictor.best_on else None))
            if is_an_ensemble:
                entry.checks = stored_checks(graph, part, predictor.checks)
                needs += [fit_of(graph, part, check.fit) for check in predictor.checks]
            if method.by_similarity:
                needs.append(trained_on := cubes[predictor.fit.train[0].participant])
                entry.like = trained_on.ref
        components.append(StoredComponent(bare_architecture(graph, part.architecture), cubes[person].ref, stored))
    return components, needs


def _calibration_run(graph: Graph, point: Point, person: str) -> Part | None:
    """The part of a person's first block that is used: with its labels if any is, and otherwise as a reference."""
    for part in graph.study.rounds[point.method][person][0].predictors[0].fit.train[-1:]:
        if part.participant == person and part.only:
            return part
    kinds = point.feature_sets(graph.settings).values()
    amounts = [kind.calibration_seconds for kind in kinds if kind.calibration.takes_the_first_block]
    if not amounts:
        return None
    seconds = max(amounts, key=lambda amount: amount or math.inf)
    return Part(person, only=Selection.of("first-block", graph.study.cohort.first_block(person)[0], seconds))


def _add_cell(graph: Graph, point: Point, person: str) -> Job:
    study, length = graph.study, point.sequence_length
    method, parts = study.settings.methods[point.method], point.components(study.settings)
    stressed = [stressed_cube_of(graph, part.features, person) for part in parts]
    rounds, costs, needs = [], [], [job for job in stressed if job]
    for tested in study.rounds[point.method][person]:
        components, its_needs = components_of(graph, point, tested.predictors, person)
        needs += its_needs
        for component, part, cube in zip(components, parts, stressed, strict=True):
            component.stressed = cube.ref if cube else None
            features, passes = study.settings.features[part.features], len(tested.predictors) * (3 if cube else 1)
            costs.append(graph.costs.network(features, length, component.architecture, [tested.test], passes, None))
        rounds.append(StoredRound(point.seeded(tested.test), components, tested.task, tested.trained_on))

    settings = PredictSettings(
        length=length,
        rounds=rounds,
        ensemble=combining(graph, point),
        threshold=method.threshold,
        stress=study.settings.stress and (any(stressed) or method.by_similarity or method.threshold == "otsu"),
        calibration_run=_calibration_run(graph, point, person),
        graded=study.settings.graded,
    )
    return graph.add(
        PREDICT,
        settings,
        point.wildcards | {"method": point.method, "participant": person},
        suffix=point.seed_suffix(study.settings),
        needs=needs,
        cost=replace(sum(costs[1:], costs[0]), disk_mb=0.1),
        sources=[source for component in rounds[0].components for source in component.architecture.sources()],
        study_keys={
            "ensemble": f"architectures.{point.architecture}",
            "threshold": f"methods.{point.method}.threshold",
        },
    )
