"""What a job asks of the scheduler, and which small jobs travel together."""

from collections.abc import Collection
from dataclasses import dataclass

from eeg_workload.pipeline.task import Task

BASE_MEMORY_MB = 1500
BASE_MINUTES = 8
GROUP_SECONDS = 900
"""The most estimated work that a group is filled with."""


def kind_of(task: Task) -> list[str]:
    """Its rule and, of a fit or a cell, its features, length and architecture."""
    folders = task.name.split("/")
    return [task.rule, *folders[1:4]] if len(folders) > 4 else [task.rule]


@dataclass(frozen=True)
class Requests:
    on_cluster: bool = False
    gpu: bool = False
    """Whether networks train on one."""
    most_minutes: int = 24 * 60
    most_memory_mb: int = 32_000

    def threads(self, task: Task) -> int:
        """On one machine the cores are better spent on further jobs."""
        if not self.on_cluster or self.gpu or task.rule != "fit":
            return 1
        hours = task.cost.gpu_saves / 3600
        return 1 if hours < 1 else 4 if hours < 8 else 8

    def seconds(self, task: Task) -> float:
        """Threads speed up what a GPU would, and are assumed to do so less than in proportion."""
        arithmetic = task.cost.gpu_saves if task.rule == "fit" else 0
        return task.cost.seconds - arithmetic + (0 if self.gpu else arithmetic / self.threads(task) ** 0.7)

    def memory_mb(self, task: Task, attempt: int = 1) -> int:
        return min(round(BASE_MEMORY_MB + task.cost.memory_mb) * 2 ** (attempt - 1), self.most_memory_mb)

    def minutes(self, seconds: float, attempt: int = 1) -> int:
        return min(round(BASE_MINUTES + 2 * seconds / 60) * 2 ** (attempt - 1), self.most_minutes)

    def groups(self, tasks: list[Task], apart: Collection[Task] = ()) -> list[list[Task]]:
        """Tasks of one kind, each after those that it needs, so that no groups wait for each other.

        Those in `apart` share no group with the others.
        """
        budget = min(GROUP_SECONDS, self.most_minutes * 60 / 2)
        groups: list[list[Task]] = []
        filling: dict[tuple[object, ...], tuple[list[Task], float]] = {}
        for task in sorted(tasks, key=lambda task: task.depth):
            kind = (task in apart, *kind_of(task))
            group, seconds = filling.get(kind, ([], 0))
            if not group or seconds + self.seconds(task) > budget:
                group, seconds = [], 0
                groups.append(group)
            group.append(task)
            filling[kind] = group, seconds + self.seconds(task)
        return groups
