"""Answering the rules within a Slurm job, where Snakemake parses the Snakefile again. Only job files are read here."""

import atexit
import contextlib
import os
from collections.abc import Collection
from pathlib import Path

from eeg_workload.execution.undocumented import Snakemake
from eeg_workload.jobs import worker
from eeg_workload.jobs.job_file import JobFile
from eeg_workload.pipeline.stage import Stage, Wildcards
from eeg_workload.training.machine import MEMORY, memory_limit

GROUP = "together"


def enter_slurm_job(snakemake: Snakemake) -> bool:
    """Prepare what any Slurm job needs, and say whether this one is a group."""
    if snakemake.on_cluster:  # Slurm's own figure is removed from the environment before the job step begins
        os.environ[MEMORY] = f"{memory_limit() / 2**20:.0f}"
    is_a_group = len(snakemake.own_jobs()) > 1
    if is_a_group:
        snakemake.run_in_turn([GROUP])
        snakemake.keep_going()
    return is_a_group


class WithinJob:
    """It has the methods of `StudyRun` that the rules call. A group runs as one job step, and so shares a worker."""

    def __init__(self, snakemake: Snakemake, root: Path) -> None:
        self.root, self.own = root, [wildcards for _, wildcards in snakemake.own_jobs()]
        self.is_a_group = enter_slurm_job(snakemake)
        snakemake.ignore_file_times(root)
        if self.is_a_group and not snakemake.on_cluster:  # within the job step
            services = contextlib.ExitStack()
            services.enter_context(worker.running())
            atexit.register(services.close)

    def _job_file(self, stage: Stage, wildcards: Wildcards) -> JobFile:
        return JobFile.read(self.root / stage.job_file.format_map(wildcards))

    def inputs(self, stage: Stage, wildcards: Wildcards) -> dict[str, list[str]]:
        """Name only the other jobs of the group. The rest were finished before it was submitted."""
        after = self._job_file(stage, wildcards).after
        return {stage.rule: [path for path, its_wildcards in after.items() if its_wildcards in self.own]}

    def target(self, stages: Collection[Stage] | None) -> list[str]:
        return []

    def group(self, stage: Stage, wildcards: Wildcards) -> str | None:
        return GROUP if self.is_a_group else None

    def threads(self, stage: Stage, wildcards: Wildcards) -> int:
        return self._job_file(stage, wildcards).threads

    def memory_mb(self, stage: Stage, wildcards: Wildcards, attempt: int) -> int:
        return 0  # the job has its allocation already

    def minutes(self, stage: Stage, wildcards: Wildcards, attempt: int) -> int:
        return 0  # the job has its allocation already

    def message(self, stage: Stage, wildcards: Wildcards, resources: str) -> str:
        return f"{stage.rule} {stage.name.format_map(wildcards)}"
