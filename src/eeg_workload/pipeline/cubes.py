"""The tasks of a study from its recordings to its cubes."""

from collections.abc import Callable
from pathlib import Path

from eeg_workload.features.settings import FeatureSet
from eeg_workload.pipeline.costs import Costs
from eeg_workload.pipeline.fingerprints import recording_version
from eeg_workload.pipeline.task import Cost, Task
from eeg_workload.recordings.companions import recording_files
from eeg_workload.recordings.settings import Simulated
from eeg_workload.store import Store, digest, path_safe
from eeg_workload.study.study import Study


def cube_tasks(study: Study, store: Store, costs: Costs, add: Callable[[Task], Task]) -> dict[str, dict[str, Task]]:
    """For each feature set and participant. `add` gets every task, and returns the one of that name."""
    cubes: dict[str, dict[str, Task]] = {name: {} for name in study.settings.features}
    for person in study.people:
        own = _Person(study, store, costs, person)
        cleaned = {} if study.imported else own.cleaning(add)
        for name, kind in study.settings.features.items():
            if cut := kind.whole():
                whole = add(own.cube(f"{cut[0].kind}@{digest(cut[0].dump())[:8]}", cut[0], cleaned))
                path, settings = (
                    f"features/{name}/{own.folder}",
                    {"whole": whole.ref, "keep": cut[1], "features": kind.dump()},
                )
                cost = Cost(0.5, whole.cost.memory_mb)
                task = Task("cube", path, [f"{path}.zarr"], settings, [whole], cost=cost, bundle=person, step="cut")
            else:
                task = own.cube(name, kind, cleaned)
            cubes[name][person] = add(task)
    return cubes


class _Person:
    def __init__(self, study: Study, store: Store, costs: Costs, person: str) -> None:
        self.settings, self.store, self.costs, self.person = study.settings, store, costs, person
        self.spans, self.names, self.folder = study.people[person], study.recordings(person), path_safe(person)

    def simulation(self, source: Simulated) -> Task:
        classes = self.settings.classes
        loads: dict[str, list[float]] = {}
        for span in self.spans:
            loads.setdefault(span.file.name, []).append(classes.index(span.label) / (len(classes) - 1))
        settings = source.model_dump(
            include={"seconds", "sfreq", "montage", "mastoids", "effect", "line_frequency", "seed"}
        )
        settings |= {"participant": self.person, "loads": loads}
        name = f"simulated/{self.folder}"
        return Task("simulate", name, [name], settings, cost=self.costs.recording(*self.names), bundle="all")

    def cleaning(self, add: Callable[[Task], Task]) -> dict[Path, Task]:
        source = self.settings.recordings
        needs = [add(self.simulation(source))] if isinstance(source, Simulated) else []
        shared = {
            "reading": self.settings.effective_reading.dump(),
            "preprocessing": self.settings.preprocessing.dump(),
        }
        tasks = {}
        for file, recording in self.names.items():
            spans = sorted((span for span in self.spans if span.file == file), key=lambda span: span.onset)
            name, files = f"clean/{self.folder}/{path_safe(recording)}", recording_files(file)
            task = Task(
                "clean",
                name,
                [f"{name}.clean"],
                shared | {"start": spans[0].onset, "stop": spans[-1].stop, "padding": spans[-1].padding},
                needs,
                files=files,
                recording=None if needs else recording_version(self.store, name, files),
                cost=self.costs.recording(file),
                bundle="all",
            )
            tasks[file] = add(task)
        return tasks

    def cube(self, features: str, kind: FeatureSet, cleaned: dict[Path, Task]) -> Task:
        columns = ("label", "session", "block", "onset", "duration")
        settings = {
            "participant": self.person,
            "features": kind.dump(),
            "classes": self.settings.classes,
            "recordings": [(name, cleaned[file].ref if cleaned else None) for file, name in self.names.items()],
            "events": self.settings.event_labels if any(not span.label for span in self.spans) else {},
            "spans": [
                {"recording": self.names[s.file]} | {key: getattr(s, key) for key in columns} for s in self.spans
            ],
        }
        name, files = f"features/{features}/{self.folder}", [] if cleaned else list(self.names)
        return Task(
            "cube",
            name,
            [f"{name}.zarr"],
            settings,
            list(cleaned.values()),
            kind.sources(),
            files=files,
            recording=recording_version(self.store, name, files) if files else None,
            cost=self.costs.cube(kind, self.person),
            bundle=f"features/{features}",
        )
