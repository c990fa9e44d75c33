"""All tasks of a study."""

from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

from eeg_workload.methods.plan import Fit, Part
from eeg_workload.pipeline.costs import Costs
from eeg_workload.pipeline.fingerprints import recording_version
from eeg_workload.pipeline.task import Task
from eeg_workload.recordings.companions import recording_files
from eeg_workload.recordings.settings import Simulated
from eeg_workload.store import Store, path_safe
from eeg_workload.study.study import Study


@dataclass(frozen=True)
class Point:
    """A point of the grid. With a test participant it is a cell."""

    features: str
    sequence_length: int
    architecture: str
    method: str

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
        self.cubes: dict[str, dict[str, Task]] = {name: {} for name in self.settings.features}
        self.fits: dict[Point, dict[str, Task]] = {}
        self.cells: dict[Point, dict[str, Task]] = {}
        for person in study.people:
            cleaned = self._cleaning(person)
            for name in self.cubes:
                self.cubes[name][person] = self._cube(name, person, cleaned)
        settings = self.settings
        for levels in product(settings.features, settings.sequence_lengths, settings.architectures, settings.methods):
            point = Point(*levels)
            self.fits[point] = {}
            for name, fit in study.fits[point.method].items():
                self.fits[point][name] = self._fit(point, fit)
            self.cells[point] = {person: self._cell(point, person) for person in study.people}

    def add(self, task: Task) -> Task:
        return self.tasks.setdefault(task.name, task)

    def _simulation(self, source: Simulated, person: str) -> Task:
        classes = self.settings.classes
        loads: dict[str, list[float]] = {}
        for span in self.study.people[person]:
            loads.setdefault(span.file.name, []).append(classes.index(span.label) / (len(classes) - 1))
        settings = source.model_dump(include={"seconds", "sfreq", "montage", "effect", "line_frequency", "seed"})
        name, cost = f"simulated/{person}", self.costs.recording(*self.study.recordings(person))
        return self.add(Task("simulate", name, [name], settings | {"participant": person, "loads": loads}, cost=cost))

    def _cleaning(self, person: str) -> dict[Path, Task]:
        source = self.settings.recordings
        needs = [self._simulation(source, person)] if isinstance(source, Simulated) else []
        tasks = {}
        for file, recording in self.study.recordings(person).items():
            spans = sorted((s for s in self.study.people[person] if s.file == file), key=lambda s: s.onset)
            extent = {"start": spans[0].onset, "stop": spans[-1].stop, "padding": spans[-1].padding}
            name, files = f"clean/{path_safe(person)}/{path_safe(recording)}", recording_files(file)
            task = Task(
                "clean",
                name,
                [f"{name}.clean"],
                {
                    "reading": self.settings.effective_reading.dump(),
                    "preprocessing": self.settings.preprocessing.dump(),
                    **extent,
                },
                needs,
                files=files,
                recording=None if needs else recording_version(self.store, name, files),
                cost=self.costs.recording(file),
                bundle=person,
            )
            tasks[file] = self.add(task)
        return tasks

    def _cube(self, features: str, person: str, cleaned: dict[Path, Task]) -> Task:
        kind, names = self.settings.features[features], self.study.recordings(person)
        columns = ("label", "session", "block", "onset", "duration")
        settings = {
            "participant": person,
            "features": kind.dump(),
            "classes": self.settings.classes,
            "recordings": {names[file]: task.ref for file, task in cleaned.items()},
            "events": self.settings.event_labels if any(not s.label for s in self.study.people[person]) else {},
            "spans": [
                {"recording": names[span.file]} | {key: getattr(span, key) for key in columns}
                for span in self.study.people[person]
            ],
        }
        name, cost = f"features/{features}/{path_safe(person)}", self.costs.cube(kind, person)
        return self.add(Task("cube", name, [f"{name}.zarr"], settings, [*cleaned.values()], kind.sources(), cost=cost))

    def _fit(self, point: Point, fit: Fit) -> Task:
        architecture, method = (self.settings.architectures[point.architecture], self.settings.methods[point.method])
        optimization = self.settings.optimization(architecture, method)
        usual = self.settings.optimization(architecture, method, by_method=False)
        own = "".join(f".{key}-{value}" for key, value in sorted(optimization.items()) if value != usual[key])
        name = f"fits/{point.folder}/{fit.name}{own.replace('+', '')}"
        if name in self.tasks and self.tasks[name].settings["optimization"] == optimization:
            return self.tasks[name]
        if name in self.tasks:  # another family of methods, with other default epochs, trains on the same data
            name += f".epochs-{optimization['epochs']}"

        parts = (*fit.train, *fit.validate)
        cubes = {part.participant: self.cubes[point.features][part.participant] for part in parts}
        tuners = [self.fits[point][check.fit.name] for check in fit.tuned_by]
        settings: dict[str, Any] = {
            "architecture": architecture.options(),
            "length": point.sequence_length,
            "optimization": optimization,
            "seed": " ".join(map(str, [self.settings.seed, point.sequence_length, *(p.name for p in fit.train)])),
            "cubes": {person: task.ref for person, task in cubes.items()},
            "train_on": [vars(part) for part in fit.train],
            "validate_on": [vars(part) for part in fit.validate],
            "keep_best": fit.keeps_best,
            "tuned_by": [
                {"fit": task.ref, "on": [part.name for part in check.on]}
                for task, check in zip(tuners, fit.tuned_by, strict=True)
            ],
        }
        features, passes = self.settings.features[point.features], 3 * optimization["epochs"]
        cost = self.costs.network(
            features, point.sequence_length, architecture, parts, passes, optimization["batch_size"]
        )
        task = Task(
            "fit",
            name,
            [f"{name}.safetensors"],
            settings,
            [*cubes.values(), *tuners],
            architecture.sources(),
            placement={"device": self.settings.training.device},
            cost=cost,
            bundle=point.folder,
        )
        return self.add(task)

    def _cell(self, point: Point, person: str) -> Task:
        architecture, cube = (self.settings.architectures[point.architecture], self.cubes[point.features][person])
        members = self.study.members[point.method][person]
        fits = [self.fits[point][member.fit.name] for member in members]
        settings = {
            "architecture": architecture.options(),
            "length": point.sequence_length,
            "cube": cube.ref,
            "members": [
                {"fit": task.ref, "best_on": member.best_on and member.best_on.name}
                for task, member in zip(fits, members, strict=True)
            ],
        }
        features = self.settings.features[point.features]
        cost = self.costs.network(features, point.sequence_length, architecture, [Part(person)], len(fits), 64)
        name = f"predictions/{point.folder}/{point.method}/{path_safe(person)}"
        sources, bundle = architecture.sources(), point.folder
        return self.add(
            Task("predict", name, [f"{name}.tsv"], settings, [cube, *fits], sources, cost=cost, bundle=bundle)
        )
