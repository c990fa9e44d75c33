"""The tasks of a study from its recordings to its cubes."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from eeg_workload.features.settings import FeatureSet
from eeg_workload.features.timeline import Row
from eeg_workload.naming import digest, path_safe
from eeg_workload.pipeline.costs import Costs
from eeg_workload.pipeline.fingerprints import recording_version
from eeg_workload.pipeline.task import Cost, Task
from eeg_workload.recordings.companions import recording_files
from eeg_workload.recordings.sources import Simulated
from eeg_workload.store import Store
from eeg_workload.study.study import Study


class Cubes:
    """`add` gets every task, and returns the one of that name."""

    def __init__(self, study: Study, store: Store, costs: Costs, add: Callable[[Task], Task]) -> None:
        self.study, self.add = study, add
        self.people = {person: _Person(study, store, costs, person) for person in study.people}
        self.cleaned = {name: {} if study.imported else person.cleaning(add) for name, person in self.people.items()}

    def of(self, name: str, kind: FeatureSet, person: str, stressed: bool = False) -> Task:
        """A person's cube of a feature set, or the one that holds them under the stress conditions."""
        planner, suffix = self.people[person], "@stressed" if stressed else ""
        if not (cut := kind.whole()):
            return self.add(planner.cube(name + suffix, kind, self.cleaned[person], stressed))
        larger, keep = cut
        larger_name = f"{larger.kind}@{digest(larger.dump())[:8]}{suffix}"
        whole = self.add(planner.cube(larger_name, larger, self.cleaned[person], stressed))
        path = f"features/{name}{suffix}/{planner.folder}"
        settings = {"whole": whole.ref, "keep": keep, "features": kind.dump()}
        cost = Cost(0.5, whole.cost.memory_mb)
        return self.add(Task("cube", path, [f"{path}.zarr"], settings, [whole], cost=cost, step="cut"))

    def stressed(self, name: str, kind: FeatureSet, person: str) -> Task | None:
        """None where the sheet shows that no condition can change the calibration."""
        if not (self.study.settings.stress and kind.leans_on_scored_frames):
            return None
        if kind.calibration == "unlabelled" and _equal_shares(
            self.study.cohort.rows[person], self.study.cohort.classes
        ):
            return None
        return self.of(name, kind, person, stressed=True)


def _equal_shares(rows: list[Row], classes: list[str]) -> bool:
    """Whether every block gives each class spans of the same stated lengths."""
    blocks: dict[tuple[str, ...], dict[str, list[float]]] = defaultdict(lambda: {name: [] for name in classes})
    for row in rows:
        if row.duration is None or row.label not in classes:
            return False
        blocks[row.unit("block")][row.label].append(row.duration)
    return all(len({tuple(sorted(lengths)) for lengths in block.values()}) == 1 for block in blocks.values())


class _Person:
    def __init__(self, study: Study, store: Store, costs: Costs, person: str) -> None:
        self.settings, self.store, self.costs, self.person = study.settings, store, costs, person
        self.spans, self.names, self.folder = study.people[person], study.recordings(person), path_safe(person)
        self.order = study.cohort.order(person)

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
        return Task("simulate", name, [name], settings, cost=self.costs.recording(*self.names, cleaning=False))

    def cleaning(self, add: Callable[[Task], Task]) -> dict[Path, Task]:
        source = self.settings.recordings
        needs = [add(self.simulation(source))] if isinstance(source, Simulated) else []
        shared = {
            "reading": self.settings.effective_reading.dump(),
            "preprocessing": self.settings.preprocessing.dump(),
        }
        screens = self.screening(shared, needs) if self.settings.preprocessing.bad_channel_unit == "session" else {}
        tasks = {}
        for file, recording in self.names.items():
            name, files = f"clean/{self.folder}/{path_safe(recording)}", recording_files(file)
            screen = add(screens[file]) if screens else None
            task = Task(
                "clean",
                name,
                [f"{name}.clean"],
                shared | self.extent(file) | ({"screened": screen.ref} if screen else {}),
                [*needs, screen] if screen else needs,
                files=files,
                recording=None if needs else recording_version(self.store, name, files),
                cost=self.costs.recording(file),
            )
            tasks[file] = add(task)
        return tasks

    def extent(self, file: Path) -> dict[str, Any]:
        spans = sorted((span for span in self.spans if span.file == file), key=lambda span: span.onset)
        return {"start": spans[0].onset, "stop": spans[-1].stop, "padding": spans[-1].padding}

    def screening(self, shared: dict[str, Any], needs: list[Task]) -> dict[Path, Task]:
        """For each recording, the task that settles its bad channels. One in several sessions goes with the first."""
        sessions = defaultdict(list)
        for file in self.names:
            sessions[next(span.session for span in self.spans if span.file == file)].append(file)
        tasks: dict[Path, Task] = {}
        for session, recordings in sessions.items():
            name = f"clean/{self.folder}/{path_safe(session)}.channels"
            files = list(dict.fromkeys(part for file in recordings for part in recording_files(file)))
            places = [(files.index(recording_files(file)[0]), self.extent(file)) for file in recordings]
            task = Task(
                "screen",
                name,
                [f"{name}.json"],
                shared | {"recordings": places},
                needs,
                files=files,
                recording=None if needs else recording_version(self.store, name, files),
                cost=self.costs.recording(*recordings),
            )
            tasks |= dict.fromkeys(recordings, task)
        return tasks

    def cube(self, features: str, kind: FeatureSet, cleaned: dict[Path, Task], stressed: bool) -> Task:
        columns = ("label", "session", "block", "onset", "duration")
        settings: dict[str, Any] = {
            "participant": self.person,
            "features": kind.dump(),
            "classes": self.settings.classes,
            "recordings": [(name, cleaned[file].ref if cleaned else None) for file, name in self.names.items()],
            "events": self.settings.event_labels if any(not span.label for span in self.spans) else {},
            "spans": [
                {"recording": self.names[s.file]} | {key: getattr(s, key) for key in columns} for s in self.spans
            ],
        }
        if kind.depends_on_time and self.order:
            settings["order"] = self.order
        if settings["events"] and self.settings.join_trials is not None:
            settings["join_trials"] = self.settings.join_trials
        if stressed:
            settings["stressed"] = True
        cost = self.costs.cube(kind, self.person)
        if stressed:  # the frames are computed once, and calibrated for three conditions at most
            cost = replace(cost, seconds=1.2 * cost.seconds, memory_mb=2 * cost.memory_mb, disk_mb=3 * cost.disk_mb)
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
            cost=cost,
        )
