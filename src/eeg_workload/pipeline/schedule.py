"""Which tasks are done, and which jobs will do the rest.

To Snakemake, a finished task is a job whose output is its record. Unfinished tasks are bundled, and a
bundle's output is a ticket with this run's time, which cannot exist yet. So a job runs exactly when
a result is missing, damaged or has another key, and Snakemake's own guesses never come into play.
"""

import posixpath
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from eeg_workload.errors import listed
from eeg_workload.pipeline.code import code_digest
from eeg_workload.pipeline.task import Task
from eeg_workload.store import Store, read_json

BUNDLE_SECONDS = (30, 900)
"""The least and the most estimated work that a job is filled with."""
BASE_MEMORY_MB = 1500
BASE_MINUTES = 10
WHOLE_STUDY = ("cube", "fit", "estimate", "predict", "score", "statistics", "report")
"""Recordings are cleaned only for a cube that needs them, so they may be deleted."""


@dataclass
class Job:
    output: Path
    tasks: list[Task] = field(default_factory=list)
    seconds: float = 0

    @cached_property
    def facts(self) -> dict[str, Any]:
        folder = posixpath.commonpath([posixpath.dirname(task.name) for task in self.tasks])
        names = listed((task.name.removeprefix(f"{folder}/") for task in self.tasks), most=100)
        return {
            "message": f"{self.tasks[0].rule} {folder}: {names}" if folder else self.tasks[0].rule,
            "mem_mb": round(BASE_MEMORY_MB + max(task.cost.memory_mb for task in self.tasks)),
            "runtime": round(BASE_MINUTES + 2 * self.seconds / 60),
        }


def order(task: Task) -> dict[str, Any]:
    """All that a job needs to do the task, without the study."""
    return {
        "rule": task.rule,
        "step": task.step or task.rule,
        "ref": task.ref,
        "needs": [need.ref for need in task.needs],
        "outputs": task.outputs,
        "settings": task.settings,
        "placement": task.placement,
        "files": list(map(str, task.files)),
        "recording": task.recording,
        "modules": task.modules,
        "code": code_digest(task.modules),
    }


def last_attempt(store: Store, task: Task) -> dict[str, Any] | None:
    """The log of a task that began and did not finish, and its error if it had the chance to leave one."""
    attempt = read_json(store.record_path(task.name, "attempt"))
    return attempt if attempt and attempt["key"] == task.key else None


class Schedule:
    def __init__(
        self, tasks: list[Task], store: Store, cores: int | None = None, run: str = "run0", gpu: bool = False
    ) -> None:
        """`cores` is that of a local run, and None on a cluster. `gpu` tells whether networks train on one."""
        self.tasks, self.store = tasks, store
        self.in_study: set[Task] = set()
        """Without the fits that only a bundle needs."""
        for task in reversed(tasks):
            if task.rule in ("report", "pack") or task in self.in_study:
                self.in_study.update([task, *task.needs * (task.rule != "pack")])
        self.done: set[Task] = set()
        self.damaged: dict[Task, str] = {}
        for task in tasks:
            if record := store.record(task.ref):
                if damage := store.damage(record):
                    self.damaged[task] = damage
                else:
                    self.done.add(task)

        seconds = {task: task.cost.seconds - task.cost.gpu_saves * (gpu and task.rule == "fit") for task in tasks}
        self.jobs = {task: Job(store.record_path(task.name), [task], seconds[task]) for task in self.done}
        pending = sorted((task for task in tasks if task not in self.done), key=lambda task: task.depth)
        # A cluster should see few jobs. On one machine there should be enough to keep every core busy.
        share = sum(seconds[task] for task in pending) / (3 * cores) if cores else BUNDLE_SECONDS[1]
        budget = min(max(share, BUNDLE_SECONDS[0]), BUNDLE_SECONDS[1])
        filling: dict[tuple[str, str, bool], Job] = {}
        for task in pending:
            group = (task.rule, task.bundle or task.name, task in self.in_study)
            if group not in filling or filling[group].seconds + seconds[task] > budget:
                filling[group] = Job(store.record_path(task.name, run))
            job = self.jobs[task] = filling[group]
            job.tasks.append(task)
            job.seconds += seconds[task]

    def wanted(self, rules: Collection[str] = WHOLE_STUDY) -> list[Task]:
        """The unfinished tasks of these rules, and those that they need."""
        wanted: set[Task] = set()
        for task in reversed(self.tasks):
            if task not in self.done and (task in wanted or (task.rule in rules and task in self.in_study)):
                wanted.update([task, *task.needs])
        return [task for task in self.tasks if task in wanted and task not in self.done]
