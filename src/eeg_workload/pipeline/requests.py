"""What a job asks of the scheduler, and which small jobs share one Slurm job."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Protocol

from eeg_workload.pipeline.costs import PRODUCTS_A_SECOND, Cost
from eeg_workload.pipeline.job import Job
from eeg_workload.pipeline.stage import Stage
from eeg_workload.training.machine import CUDA_HOST_MB

BASE_MEMORY_MB = 1500
BASE_MINUTES = 8
GROUP_SECONDS = 900
"""The most estimated work that a group is filled with."""
GROUP_JOBS = 50
"""The most jobs in a group. Snakemake's time to plan a group grows with the square of that number."""
GROUP_BYTES = 40_000
"""The most that their rules and wildcards may add to its command, which Linux limits to 128 KiB."""


def sort_of(job: Job) -> list[str]:
    """Jobs of one sort may share a group."""
    return [job.stage.rule, *(job.wildcards[name] for name in job.stage.group_by)]


class Work(Protocol):
    """All that a request depends on. Every `Job` has it."""

    stage: Stage
    cost: Cost


@dataclass
class _Group:
    jobs: list[Job] = field(default_factory=list)
    seconds: float = 0
    bytes: int = 0


@dataclass(frozen=True)
class Requests:
    on_cluster: bool = False
    gpu: bool = False
    """True if networks train on a GPU."""
    most_minutes: int = 24 * 60
    most_memory_mb: int = 32_000

    def has_a_gpu(self, job: Work) -> bool:
        return self.gpu and job.stage.uses_a_gpu

    def threads(self, job: Work) -> int:
        """Only a long fit on a cluster's CPUs gets several. On one machine the cores are better spent on more jobs."""
        if not self.on_cluster or self.gpu or not job.stage.uses_a_gpu:
            return 1
        hours = job.cost.products / PRODUCTS_A_SECOND / 3600
        return 1 if hours < 1 else 4 if hours < 8 else 8

    def seconds(self, job: Work) -> float:
        """Threads speed up the same work that a GPU would, and are assumed to do so less than in proportion."""
        arithmetic = job.cost.gpu_saves if job.stage.uses_a_gpu else 0
        return job.cost.seconds - arithmetic + (0 if self.gpu else arithmetic / self.threads(job) ** 0.7)

    def memory_mb(self, job: Work, attempt: int = 1) -> int:
        needed = BASE_MEMORY_MB + job.cost.memory_mb + (CUDA_HOST_MB if self.has_a_gpu(job) else 0)
        return min(round(needed) * 2 ** (attempt - 1), self.most_memory_mb)

    def minutes(self, seconds: float, attempt: int = 1) -> int:
        return min(round(BASE_MINUTES + 2 * seconds / 60) * 2 ** (attempt - 1), self.most_minutes)

    def groups(self, jobs: list[Job], apart: Collection[Job] = ()) -> list[list[Job]]:
        """Put jobs of one sort together, each after those that it needs, so that no two groups wait for each other.

        The jobs in `apart` share no group with the others.
        """
        budget = min(GROUP_SECONDS, self.most_minutes * 60 / 2)
        groups: list[_Group] = []
        filling: dict[tuple[object, ...], _Group] = {}
        for job in sorted(jobs, key=lambda job: job.depth):
            sort, seconds = (job in apart, *sort_of(job)), self.seconds(job)
            size = len(f"{job.stage.rule}{job.wildcards}".encode())
            group = filling.get(sort)
            if not (
                group
                and len(group.jobs) < GROUP_JOBS
                and group.seconds + seconds <= budget
                and group.bytes + size <= GROUP_BYTES
            ):
                groups.append(group := _Group())
                filling[sort] = group
            group.jobs.append(job)
            group.seconds, group.bytes = group.seconds + seconds, group.bytes + size
        return [group.jobs for group in groups]
