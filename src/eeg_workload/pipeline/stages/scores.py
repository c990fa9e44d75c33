"""The stages that score the cells, score the controls and test the scores."""

from collections.abc import Iterable
from dataclasses import asdict

from eeg_workload.analysis.controls_settings import MOST_FOLDS, ControlCubes, ControlRound, ControlsSettings
from eeg_workload.analysis.score_settings import Cell, Columns, Rated, ScoreSettings
from eeg_workload.analysis.statistics_settings import StatisticsSettings
from eeg_workload.analysis.verdict_settings import Circumstances
from eeg_workload.features.control_spectra import ControlSpectra
from eeg_workload.features.timeline import Place
from eeg_workload.methods.plan import whole
from eeg_workload.pipeline.costs import Cost
from eeg_workload.pipeline.graph import Graph, once
from eeg_workload.pipeline.job import Job
from eeg_workload.pipeline.points import Point, points_of
from eeg_workload.pipeline.stage import Stage
from eeg_workload.pipeline.stages.cells import cells_of, combining
from eeg_workload.pipeline.stages.cubes import OTHER_ORDER, add_cube, cubes_of
from eeg_workload.study.cautions import reference_leaks
from eeg_workload.study.study import Study
from eeg_workload.tables import parse_number

OTHER_CELLS = "the grid or the participants changed"
Finished = tuple[Point, ...] | None
"""The grid points of a partial report, or None for the whole grid."""


def folder_for(finished: Finished) -> str:
    return "" if finished is None else "partial/"


def _orders(study: Study) -> dict[str, list[Place]]:
    return {person: list(study.cohort.order(person)) for person in study.people}


def ratings_of(study: Study) -> dict[str, list[Rated]] | None:
    """The ratings reach only the job that scores, so that changing one trains and predicts nothing again."""
    if not study.settings.graded or not any(span.ratings for span in study.spans):
        return None
    rated: dict[str, list[Rated]] = {person: [] for person in study.people}
    for person, spans in study.people.items():
        for row, span in zip(study.cohort.rows[person], spans, strict=True):
            stretches = [(r.onset, parse_number(r.text) if r.text else None) for r in span.ratings]
            rated[person] += [Rated(row.recording, *stretch) for stretch in stretches or [(row.onset, None)]]
    return rated


def _weighed_members(graph: Graph, point: Point) -> tuple[str, ...]:
    ensemble = combining(graph, point)
    if not ensemble or ensemble.combine != "weighted":
        return ()
    return tuple(f"{part.architecture} on {part.features}" for part in point.components(graph.settings))


def scoring(graph: Graph, points: Iterable[Point]) -> tuple[ScoreSettings, list[Job]]:
    """Return the settings with which these points are scored, and the jobs whose results they name."""
    study, settings = graph.study, graph.settings
    cells, needs, feature_sets = [], [], []
    for point in points:
        known, fixed = point.knows_of_the_person(settings), point.with_a_fixed_reference(settings)
        members = _weighed_members(graph, point)
        for person, job in cells_of(graph, point).items():
            cells.append(Cell(job.ref, Columns(participant=person, **asdict(point), calibration=known), fixed, members))
            needs.append(job)
        feature_sets += [point.features, *fixed]
    cubes = {name: cubes_of(graph, name) for name in feature_sets}
    scored = ScoreSettings(
        classes=settings.classes,
        cells=cells,
        cubes={name: {person: job.ref for person, job in people.items()} for name, people in cubes.items()},
        leaking=tuple(name for name in cubes if reference_leaks(study, settings.features[name])),
        stress=settings.stress,
        orders=_orders(study),
        graded=settings.graded,
        ratings=ratings_of(study),
    )
    return scored, [*needs, *(job for people in cubes.values() for job in people.values())]


@once
def plan_scores(graph: Graph, finished: Finished) -> Job:
    settings, needs = scoring(graph, finished or points_of(graph.settings))
    cells = len(settings.cells)
    return graph.add(
        SCORE,
        settings,
        needs=needs,
        cost=Cost(4 + cells / 50, cells / 10 + max(job.cost.memory_mb for job in needs[cells:])),
        sources=[source for name in settings.cubes for source in graph.settings.features[name].sources()],
        folder=folder_for(finished),
    )


SCORE = Stage(
    rule="score",
    noun="scores",
    outputs=("scores.tsv", "metrics", "stress.tsv"),
    sentences={
        "cells": OTHER_CELLS,
        "cells.columns.calibration": "",
        "cells.calibrated_by": "",
        "cells.members": "",
        "cubes": OTHER_CELLS,
        "ratings": "the sheet's ratings changed",
        "orders": OTHER_ORDER,
        "event_order": "",  # earlier releases had this in place of `orders`
    },
)


@once
def _own_splits(graph: Graph) -> dict[str, list[ControlRound]]:
    """The rounds of each method that does not simply test a whole person on models of other people."""
    splits: dict[str, list[ControlRound]] = {}
    for name, cells in graph.study.rounds.items():
        rounds = [(person, one) for person in cells for one in cells[person] if not one.trained_on]
        if all(one.test == whole(person) for person, one in rounds):
            continue
        splits[name] = []
        for person, one in rounds:
            parts = dict.fromkeys(part for predictor in one.predictors for part in predictor.fit.train)
            listed = tuple(part for part in parts if part.participant == person or part != whole(part.participant))
            splits[name].append(ControlRound(one.test, listed, everyone_else=len(listed) < len(parts)))
    return splits


@once
def plan_controls(graph: Graph) -> Job | None:
    """The controls run once without a calibration and once with one, as far as the study has such feature sets."""
    if not graph.settings.controls:
        return None
    study, lengths = graph.study, graph.settings.sequence_lengths
    sets: dict[str, ControlCubes] = {}
    needs: list[Job] = []
    for name, features in graph.settings.features.items():
        known = "unlabelled" if features.calibration.uses_the_person else "none"
        spectra = ControlSpectra.like(features, graph.settings.features.values())
        if known in sets and (sets[known].spectra or not spectra):
            continue
        cubes = cubes_of(graph, name)
        if spectra:
            cubes = {person: add_cube(graph, f"controls@{known}", spectra, person) for person in study.people}
        sets[known] = ControlCubes(known, {person: job.ref for person, job in cubes.items()}, spectra is not None)
        needs += cubes.values()
    size, splits = sum(job.cost.disk_mb for job in needs), _own_splits(graph)
    fits = len(lengths) * min(len(study.people), MOST_FOLDS) * (1 + len(splits))
    return graph.add(
        CONTROLS,
        ControlsSettings(list(sets.values()), lengths, _orders(study), splits, graph.settings.order == "sheet"),
        needs=needs,
        cost=Cost(5 + size * fits / 60, 12 * size),
        study_keys={"lengths": "sequence_lengths"},
    )


CONTROLS = Stage(
    rule="controls",
    noun="controls",
    outputs=("controls.tsv", "controls_by_method.tsv", "time_errors.tsv"),
    plan=plan_controls,
    sentences={
        "sets": "the feature sets or the participants changed",
        "orders": "the participants' spans changed",
        "splits": "the methods changed",
        "order_known": "`order` changed",
    },
)


@once
def shares_training(graph: Graph) -> bool:
    """True if some model is trained on other people than the one that it is tested on."""
    return any(
        part.participant != person
        for cells in graph.study.rounds.values()
        for person, rounds in cells.items()
        for tested in rounds
        for predictor in tested.predictors
        for part in predictor.fit.train
    )


@once
def plan_statistics(graph: Graph, finished: Finished) -> Job:
    scores, settings = plan_scores(graph, finished), graph.settings
    kinds = {name: settings.features[name] for name in scores.settings.cubes}
    factors = {name: kind.factors() for name, kind in kinds.items()}
    frames = {name: None if kind.per_span else (kind.window, kind.step) for name, kind in kinds.items()}
    return graph.add(
        STATISTICS,
        StatisticsSettings(scores.ref, settings.classes, settings.statistics, factors, frames, shares_training(graph)),
        needs=[scores],
        cost=scores.cost,
        folder=folder_for(finished),
    )


STATISTICS = Stage(
    rule="statistics",
    noun="statistics",
    outputs=("statistics",),
    sentences={"factors": "", "frames": "", "shared_training": ""},
)


def circumstances(graph: Graph, point: Point, controls: Job | None) -> Circumstances:
    """Collect what the verdict on a grid point must know beside its scores."""
    settings = graph.settings
    method, calibrations = settings.methods[point.method], point.calibrations(settings)
    return Circumstances(
        classes=settings.classes,
        alpha=settings.statistics.alpha,
        shared=shares_training(graph),
        order_known=settings.order == "sheet",
        controls=controls.ref if controls else None,
        predictions=[(person, job.ref) for person, job in cells_of(graph, point).items() if controls],
        calibrated=settings.features[point.features].calibration.uses_the_person,
        leans=method.leans_on_scored_frames(calibrations),
        follows_the_past=any(calibration.follows_the_past for calibration in calibrations),
        keeps_apart=method.keeps_apart,
        has_its_own_split=point.method in _own_splits(graph),
    )
