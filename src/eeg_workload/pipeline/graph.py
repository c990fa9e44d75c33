"""The tasks of a study from its cubes to its cells."""

import math
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

from eeg_workload.methods.plan import Check, Fit, Member
from eeg_workload.models.settings import Architecture, Ensemble
from eeg_workload.pipeline.costs import Costs
from eeg_workload.pipeline.cubes import cube_tasks
from eeg_workload.pipeline.task import Task
from eeg_workload.store import Store, file_digest, path_safe
from eeg_workload.study.study import Study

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


class Graph:
    def __init__(self, study: Study) -> None:
        self.study, self.settings = study, study.settings
        self.store, self.costs = Store(study.settings.output), Costs(study)
        self.tasks: dict[str, Task] = {}
        """By name, each after those that it needs."""
        self.cubes = cube_tasks(study, self.store, self.costs, self.add)
        self.fits: dict[Point, dict[str, Task]] = {}
        """For each point, the fits that it needs by their names in the method's plan."""
        self.cells: dict[Point, dict[str, Task]] = {}
        points = [Point(*levels, seed) for levels in self.settings.grid() for seed in self.settings.seed]
        for point in points:
            self.cells[point] = {person: self._cell(point, person) for person in study.people}

    def add(self, task: Task) -> Task:
        return self.tasks.setdefault(task.name, task)

    def parts_of(self, point: Point) -> list[Point]:
        """The points whose fits predict for this one: itself, or an ensemble's members."""
        return [
            Point(features, point.sequence_length, name, point.method, point.seed)
            for features, name in self.settings.components(point.features, point.architecture)
        ]

    def _seed_suffix(self, point: Point) -> str:
        return f".seed-{point.seed}" * (point.seed != self.settings.seed[0])

    def fit(self, point: Point, fit: Fit) -> Task:
        own = self.fits.setdefault(point, {})
        if fit.name not in own:
            own[fit.name] = self._new_fit(point, fit)
        return own[fit.name]

    def _new_fit(self, point: Point, fit: Fit) -> Task:
        architecture, method = self.settings.architectures[point.architecture], self.settings.methods[point.method]
        optimization = self.settings.optimization(architecture, method)
        usual = self.settings.optimization(architecture, method, by_method=False)
        own = "".join(f".{key}-{value}" for key, value in sorted(optimization.items()) if value != usual[key])
        rule, top = ("fit", "fits") if architecture.has_epochs else ("estimate", "estimates")
        name = f"{top}/{point.folder}/{fit.name}{own.replace('+', '')}{self._seed_suffix(point)}"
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
            "train_on": [part.dump() for part in fit.train],
            "validate_on": [part.dump() for part in fit.validate],
            "keep_best": fit.keeps_best,
            "tuned_by": self._checks(point, fit.tuned_by),
            "mixed_precision": self.settings.training.mixed_precision and architecture.has_epochs,
        }
        candidates = 1 if fit.tuned_by else math.prod(map(len, architecture.grid.values()))
        passes = 3 * optimization["epochs"] * optimization["resample"] * candidates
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
            bundle=point.folder,
        )
        return self.add(task)

    def _checks(self, point: Point, checks: tuple[Check, ...]) -> list[dict[str, Any]]:
        return [{"fit": self.fit(point, check.fit).ref, "on": [part.name for part in check.on]} for check in checks]

    def components(self, point: Point, members: list[Member], needs: dict[Task, None]) -> list[dict[str, Any]]:
        """What `members` come to for each architecture that predicts at `point`. Adds to `needs`."""
        method, combined = self.settings.methods[point.method], self.ensemble(point)
        components = []
        for part in self.parts_of(point):
            described = []
            for member in members:
                needs[task := self.fit(part, member.fit)] = None
                entry: dict[str, Any] = {"fit": task.ref, "best_on": member.best_on and member.best_on.name}
                if combined:
                    entry["checks"] = self._checks(part, member.checks)
                    needs |= {self.fit(part, check.fit): None for check in member.checks}
                if method.by_similarity:
                    needs[cube := self.cubes[part.features][member.fit.train[0].participant]] = None
                    entry["like"] = cube.ref
                described.append(entry)
            options = self.settings.architectures[part.architecture].options()
            components.append({"architecture": options, "members": described})
        return components

    def ensemble(self, point: Point) -> dict[str, Any] | None:
        architecture = self.settings.architectures[point.architecture]
        return (
            architecture.model_dump(include={"combine", "select", "top"})
            if isinstance(architecture, Ensemble)
            else None
        )

    def architectures(self, point: Point) -> list[Architecture]:
        return [self.settings.architectures[part.architecture] for part in self.parts_of(point)]

    def _cell(self, point: Point, person: str) -> Task:
        parts, rounds, costs = self.parts_of(point), [], []
        cubes = [self.cubes[part.features][person] for part in parts]
        needs = dict.fromkeys(cubes)
        for own in self.study.rounds[point.method][person]:
            components = self.components(point, own.members, needs)
            with_cubes = [component | {"cube": cube.ref} for component, cube in zip(components, cubes, strict=True)]
            rounds.append({"test": own.test.dump(), "components": with_cubes})
            costs += [
                self.costs.network(
                    self.settings.features[part.features], point.sequence_length, kind, [own.test], len(own.members), 64
                )
                for part, kind in zip(parts, self.architectures(point), strict=True)
            ]
        name = f"predictions/{point.folder}/{point.method}/{path_safe(person)}{self._seed_suffix(point)}"
        settings = {"length": point.sequence_length, "rounds": rounds, "ensemble": self.ensemble(point)}
        sources = [source for kind in self.architectures(point) for source in kind.sources()]
        cost = replace(sum(costs[1:], costs[0]), disk_mb=0.1)
        return self.add(
            Task("predict", name, [f"{name}.tsv"], settings, list(needs), sources, cost=cost, bundle=point.folder)
        )
