"""Which tasks are done, which can be put back from kept results, and which must run."""

from collections.abc import Collection
from typing import Any

from eeg_workload.pipeline.task import Task
from eeg_workload.store import Store, read_json

WHOLE_STUDY = ("cube", "fit", "estimate", "predict", "score", "controls", "statistics", "report")
"""Recordings are cleaned only for a cube that needs them, so they may be deleted."""


def order(task: Task) -> dict[str, Any]:
    """All that a job needs to do the task, without the study."""
    return {
        "step": task.step or task.rule,
        "ref": task.ref,
        "outputs": task.outputs,
        "settings": task.settings,
        "placement": task.placement,
        "files": list(map(str, task.files)),
        "recording": task.recording,
        "data": task.data,
        "modules": task.modules,
        "code": task.code,
    }


def last_attempt(store: Store, task: Task) -> dict[str, Any]:
    """The log of a task that began and did not finish, and its error if it had the chance to leave one."""
    attempt = read_json(store.record_path(task.name, "attempt"))
    return attempt if attempt and attempt["key"] == task.key else {}


class Schedule:
    def __init__(self, tasks: list[Task], store: Store) -> None:
        self.tasks, self.store = tasks, store
        self.in_study: set[Task] = set()
        """Without the bundle, and the fits that only it needs."""
        for task in reversed(tasks):
            if task.rule == "report" or task in self.in_study:
                self.in_study.update([task, *task.needs])
        self.done: set[Task] = set()
        self.kept: set[Task] = set()
        """Not in place, but kept from before."""
        self.damaged: dict[Task, str] = {}
        self.outdated: dict[Task, dict[str, Any]] = {}
        """The record with another key that is in the task's place."""
        for task in tasks if store.root.is_dir() else []:
            record = store.in_place(task.name)
            current = record is not None and record["key"] == task.key
            damage = store.damage(record) if record and current else None
            if current and not damage:
                self.done.add(task)
            elif store.kept(task.ref):
                self.kept.add(task)
            elif damage:
                self.damaged[task] = damage
            elif record:
                self.outdated[task] = record

    def exists(self, task: Task) -> bool:
        """Whether it needs no work."""
        return task in self.done or task in self.kept

    def wanted(self, rules: Collection[str] = WHOLE_STUDY) -> list[Task]:
        """The tasks of these rules that are not in place, and those that they need."""
        wanted: set[Task] = set()
        for task in reversed(self.tasks):
            asked = task.rule in rules and (task in self.in_study or task.rule == "pack")
            if task not in self.done and (asked or task in wanted):
                wanted.update([task] if task in self.kept else [task, *task.needs])
        return [task for task in self.tasks if task in wanted and task not in self.done]

    def to_run(self, rules: Collection[str] = WHOLE_STUDY) -> list[Task]:
        return [task for task in self.wanted(rules) if task not in self.kept]

    def restore(self) -> None:
        for task in self.kept:
            if self.store.restore(task.ref):
                self.done.add(task)
        self.kept = set()

    def failed(self) -> set[Task]:
        """The tasks whose last attempt ended in an error, and the unfinished ones that need them."""
        failed: set[Task] = set()
        for task in self.to_run((*WHOLE_STUDY, "pack")):
            if not failed.isdisjoint(task.needs) or "error" in last_attempt(self.store, task):
                failed.add(task)
        return failed
