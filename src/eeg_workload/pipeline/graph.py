"""The tasks of a study from its cubes to its cells."""

import math
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

from eeg_workload.features.settings import FeatureSet
from eeg_workload.methods.parts import Part, Selection
from eeg_workload.methods.plan import Check, Fit, Predictor
from eeg_workload.models.settings import Architecture, Ensemble
from eeg_workload.naming import path_safe
from eeg_workload.pipeline.costs import Costs
from eeg_workload.pipeline.cubes import Cubes
from eeg_workload.pipeline.task import Task
from eeg_workload.store import Store, file_digest
from eeg_workload.study.study import Study
from eeg_workload.training.fit_settings import StoredCheck
from eeg_workload.training.predict_settings import Combining, StoredComponent, StoredPredictor, StoredRound
from eeg_workload.training.references import stored

_checksum = cache(file_digest)


@dataclass(frozen=True)
class Point:
    """A point of the grid, with one seed. With a test participant it is a cell."""

    features: str
    sequence_length: int
    architecture: str
    method: str
    seed: int

    @property
    def folder(self) -> str:
        """Shared by all methods, as their fits are."""
        return f"{self.features}/{self.sequence_length}/{self.architecture}"


def _seeded(part: Part, point: Point) -> Part:
    return replace(part, seed=point.seed) if part.split == "random" else part


class Graph:
    def __init__(self, study: Study, any_code: bool = False, costs: Costs | None = None) -> None:
        """With `any_code`, a stored result counts as current whatever code made it."""
        self.study, self.settings, self.any_code = study, study.settings, any_code
        self.store, self.costs = Store(study.settings.output), costs or Costs(study)
        self.tasks: dict[str, Task] = {}
        """By name, each after those that it needs."""
        self.cube_tasks = Cubes(study, self.store, self.costs, self.add)
        self.cubes = {
            name: {person: self.cube_tasks.of(name, kind, person) for person in study.people}
            for name, kind in self.settings.features.items()
        }
        self.stressed = {
            name: {person: self.cube_tasks.stressed(name, kind, person) for person in study.people}
            for name, kind in self.settings.features.items()
        }
        self.fits: dict[Point, dict[str, Task]] = {}
        """For each point, the fits that it needs by their names in the method's plan."""
        self.cells: dict[Point, dict[str, Task]] = {}
        points = [Point(*levels, seed) for levels in self.settings.grid() for seed in self.settings.seed]
        for point in points:
            self.cells[point] = {person: self._cell(point, person) for person in study.people}

    def add(self, task: Task) -> Task:
        if self.any_code and task.name not in self.tasks:
            task.accept_other_code(self.store)
        return self.tasks.setdefault(task.name, task)

    def parts_of(self, point: Point) -> list[Point]:
        """The points whose fits predict for this one: itself, or an ensemble's members."""
        return [
            Point(features, point.sequence_length, name, point.method, point.seed)
            for features, name in self.settings.components(point.features, point.architecture)
        ]

    def _seed_suffix(self, point: Point) -> str:
        return "" if point.seed == self.settings.seed[0] else f".seed-{point.seed}"

    def fit(self, point: Point, fit: Fit) -> Task:
        planned = self.fits.setdefault(point, {})
        if fit.name not in planned:
            planned[fit.name] = self._new_fit(point, fit)
        return planned[fit.name]

    def _new_fit(self, point: Point, fit: Fit) -> Task:
        architecture, method = self.settings.architectures[point.architecture], self.settings.methods[point.method]
        optimization = self.settings.optimization(architecture, method)
        usual = self.settings.optimization(architecture, method, by_method=False)
        changed = "".join(f".{key}-{value}" for key, value in sorted(optimization.items()) if value != usual[key])
        rule, top = ("fit", "fits") if architecture.has_epochs else ("estimate", "estimates")
        name = f"{top}/{point.folder}/{fit.name}{changed.replace('+', '')}{self._seed_suffix(point)}"
        if name in self.tasks and self.tasks[name].settings["optimization"] == optimization:
            return self.tasks[name]
        if name in self.tasks:  # another family of methods, with other default epochs, trains on the same data
            name += f".epochs-{optimization['epochs']}"

        parts = (*fit.train, *fit.validate)
        cubes = {part.participant: self.cubes[point.features][part.participant] for part in parts}
        settings: dict[str, Any] = {
            "architecture": architecture.options(),
            "length": point.sequence_length,
            "optimization": optimization,
            "seed": " ".join(map(str, [point.seed, point.sequence_length, *(part.name for part in fit.train)])),
            "cubes": {person: task.ref for person, task in cubes.items()},
            "train_on": [_seeded(part, point).dump() for part in fit.train],
            "validate_on": [_seeded(part, point).dump() for part in fit.validate],
            "keep_best": fit.keeps_best,
            "tuned_by": stored(self._checks(point, fit.tuned_by)),
            "mixed_precision": self.settings.training.mixed_precision and architecture.has_epochs,
        }
        if self.settings.training.repeatable and architecture.has_epochs:
            settings["repeatable"] = True
        if fit.last_weight:
            settings["last_weight"] = fit.last_weight
        candidates = 1 if fit.tuned_by else math.prod(map(len, architecture.grid.values()))
        epochs = min(optimization["epochs"], 3 * optimization.get("patience", 0) or math.inf)  # if it stops early
        passes = 3 * epochs * optimization["resample"] * candidates
        features = self.settings.features[point.features]
        task = Task(
            rule,
            name,
            [f"fits/{name.partition('/')[2]}.safetensors"],
            settings,
            [*cubes.values(), *(self.fit(point, check.fit) for check in fit.tuned_by)],
            architecture.sources(),
            checksums=[_checksum(Path(file).absolute()) for file in architecture.files()],
            placement={"device": self.settings.training.device},
            cost=self.costs.network(
                features, point.sequence_length, architecture, parts, passes, optimization.get("batch_size", 128)
            ),
        )
        return self.add(task)

    def _checks(self, point: Point, checks: tuple[Check, ...]) -> list[StoredCheck]:
        return [StoredCheck(self.fit(point, check.fit).ref, [part.name for part in check.on]) for check in checks]

    def components(
        self, point: Point, members: list[Predictor], person: str, needs: dict[Task, None]
    ) -> list[StoredComponent]:
        """What `members` come to for each architecture that predicts `person` at `point`. Adds to `needs`."""
        method, combined = self.settings.methods[point.method], self.ensemble(point)
        components = []
        for part in self.parts_of(point):
            needs[self.cubes[part.features][person]] = None
            described = []
            for member in members:
                needs[task := self.fit(part, member.fit)] = None
                entry = StoredPredictor(task.ref, member.best_on.name if member.best_on else None)
                if combined:
                    entry.checks = self._checks(part, member.checks)
                    needs |= {self.fit(part, check.fit): None for check in member.checks}
                if method.by_similarity:
                    needs[cube := self.cubes[part.features][member.fit.train[0].participant]] = None
                    entry.like = cube.ref
                described.append(entry)
            architecture = self.settings.architectures[part.architecture]
            components.append(StoredComponent(architecture, self.cubes[part.features][person].ref, described))
        return components

    def ensemble(self, point: Point) -> Combining | None:
        architecture = self.settings.architectures[point.architecture]
        if not isinstance(architecture, Ensemble):
            return None
        return Combining(architecture.combine, architecture.select, architecture.top)

    def architectures(self, point: Point) -> list[Architecture]:
        return [self.settings.architectures[part.architecture] for part in self.parts_of(point)]

    def feature_sets(self, point: Point) -> dict[str, FeatureSet]:
        return {part.features: self.settings.features[part.features] for part in self.parts_of(point)}

    def _calibration_run(self, point: Point, person: str) -> Part | None:
        """The part of a person's first block that is used: with its labels if any is, else as a reference."""
        for part in self.study.rounds[point.method][person][0].predictors[0].fit.train[-1:]:
            if part.participant == person and part.only:
                return part
        amounts = [
            kind.calibration_seconds for kind in self.feature_sets(point).values() if kind.calibration == "first_block"
        ]
        if not amounts:
            return None
        seconds = max(amounts, key=lambda amount: amount or math.inf)
        return Part(person, only=Selection.of("first-block", self.study.cohort.first_block(person)[0], seconds))

    def _cell(self, point: Point, person: str) -> Task:
        method, parts, rounds, costs = self.settings.methods[point.method], self.parts_of(point), [], []
        stressed = [self.stressed[part.features][person] for part in parts]
        needs = dict.fromkeys(task for task in stressed if task)
        for test_round in self.study.rounds[point.method][person]:
            components = self.components(point, test_round.predictors, person, needs)
            for component, part, cube in zip(components, parts, stressed, strict=True):
                component.stressed = cube.ref if cube else None
                features, passes = (
                    self.settings.features[part.features],
                    len(test_round.predictors) * (3 if cube else 1),
                )
                costs.append(
                    self.costs.network(
                        features, point.sequence_length, component.architecture, [test_round.test], passes, None
                    )
                )
            rounds.append(
                StoredRound(_seeded(test_round.test, point), components, test_round.task, test_round.trained_on)
            )

        settings = {"length": point.sequence_length, "rounds": stored(rounds), "ensemble": stored(self.ensemble(point))}
        if method.threshold != "fixed":
            settings["threshold"] = method.threshold
        if self.settings.stress and (any(stressed) or method.by_similarity or method.threshold == "otsu"):
            settings["stress"] = True
        if run := self._calibration_run(point, person):
            settings["calibration_run"] = run.dump()
        name = f"predictions/{point.folder}/{point.method}/{path_safe(person)}{self._seed_suffix(point)}"
        sources = [source for kind in self.architectures(point) for source in kind.sources()]
        cost = replace(sum(costs[1:], costs[0]), disk_mb=0.1)
        return self.add(Task("predict", name, [f"{name}.tsv"], settings, list(needs), sources, cost=cost))
