"""The resources and the group of each job, as the rules hand them to Snakemake."""

import re
import sys
from collections.abc import Callable
from functools import partial

from eeg_workload.execution.undocumented import Snakemake
from eeg_workload.naming import digest
from eeg_workload.pipeline.job import Job
from eeg_workload.pipeline.requests import Requests, sort_of
from eeg_workload.pipeline.schedule import Schedule
from eeg_workload.pipeline.stage import Stage, Wildcards
from eeg_workload.pipeline.stages import STAGES

WITH_A_GPU = ("gpu", "gpu_model", "cpus_per_gpu", "tasks_per_gpu", "slurm_partition", "qos", "constraint")
"""What a profile sets for a rule in order to get it a GPU."""
NO_GPU = (
    "Warning: the rule `{rule}` has no resource `gpu`, so networks may train on CPUs. Set {rule}:gpu=1 under "
    "`set-resources` in the profile, or {rule}:gpu=0 if that is meant. On the command line, "
    "--set-resources replaces the profile's whole list."
)


def _naming_a_gpu(resources: dict[str, str]) -> list[str]:
    return [name for name in ("gres", "slurm_extra") if re.search(r"gpu|-G\b", resources.get(name, ""))]


def asks_for_a_gpu(resources: dict[str, str]) -> bool | None:
    """Judge by the resources that the user set for a rule. None means that they do not say."""
    if _naming_a_gpu(resources):
        return True
    if "gpu" in resources:
        return resources["gpu"] != "0"
    return True if "gpu_model" in resources else None


def ask_for_no_gpu(snakemake: Snakemake) -> None:
    """With `training.device: cpu`, fits go where the other jobs go. Call this before the rules are defined."""
    for rule in (stage.rule for stage in STAGES if stage.uses_a_gpu):
        if asks_for_a_gpu(resources := snakemake.overridden(rule)):
            snakemake.drop_resources(rule, [*WITH_A_GPU, *_naming_a_gpu(resources)])


def requests_of(snakemake: Snakemake) -> Requests:
    limits = {"most_minutes": snakemake.limit("runtime"), "most_memory_mb": snakemake.limit("mem_mb")}
    gpu = any(asks_for_a_gpu(snakemake.overridden(stage.rule)) for stage in STAGES if stage.uses_a_gpu)
    return Requests(snakemake.on_cluster, gpu, **{name: value for name, value in limits.items() if value})


class Allocation:
    def __init__(
        self,
        snakemake: Snakemake,
        schedule: Schedule,
        find: Callable[[Stage, Wildcards], Job],
        likely: Callable[[], list[Job]],
        certain: Callable[[], list[Job]],
    ) -> None:
        """Snakemake asks for resources while it builds the DAG, and for groups once it knows which jobs will run.

        `likely` gives the jobs that will run as far as is known at first, and `certain` gives them in the end.
        """
        self.snakemake, self.schedule, self.likely, self.certain = snakemake, schedule, likely, certain
        self.requests, self.is_final = requests_of(snakemake), False
        self._groups: dict[Job, tuple[str, list[Job], float]] | None = None if snakemake.on_cluster else {}
        for stage in STAGES if snakemake.on_cluster else ():
            if "runtime" in snakemake.overridden(stage.rule):
                share = partial(lambda stage, wildcards, minutes: self._share(find(stage, wildcards), minutes), stage)
                snakemake.divide_runtime(stage.rule, share)

    def slurm_jobs(self, jobs: list[Job]) -> list[list[Job]]:
        """What failed last time goes apart, since a failed job takes its whole group with it."""
        return self.requests.groups(jobs, apart=self.schedule.failed() | (set(jobs) - self.schedule.in_all))

    def _form_groups(self, jobs: list[Job]) -> dict[Job, tuple[str, list[Job], float]]:
        self._groups = {}
        for number, group in enumerate((group for group in self.slurm_jobs(jobs) if len(group) > 1), start=1):
            # A group's name shows in Slurm's logs. The output folder tells those of two imported studies apart.
            name = "-".join([*sort_of(group[0]), str(number), digest(str(self.schedule.store.root))[:4]])
            self._groups |= dict.fromkeys(group, (name, group, sum(map(self.requests.seconds, group))))
        return self._groups

    def _group_of(self, job: Job) -> tuple[str | None, list[Job], float]:
        """The name of its group, the jobs in that, and their estimated seconds."""
        groups = self._form_groups(self.likely()) if self._groups is None else self._groups
        return groups.get(job) or (None, [job], self.requests.seconds(job))

    def group(self, job: Job) -> str | None:
        if self.requests.on_cluster and not self.is_final:
            self.is_final, jobs = True, self.certain()
            self.snakemake.run_in_turn({name for name, _, _ in self._form_groups(jobs).values()})
            self.snakemake.examine_each_group_once()
            rules = {job.stage.rule for job in jobs if job.stage.uses_a_gpu}
            for rule in rules if self.schedule.graph.settings.training.device != "cpu" else ():
                if asks_for_a_gpu(self.snakemake.overridden(rule)) is None:
                    print(NO_GPU.format(rule=self.snakemake.rule_name(rule)), file=sys.stderr)
        return self._group_of(job)[0]

    def _share(self, job: Job, minutes: int) -> int:
        """Snakemake adds up the minutes of a group's jobs, so each gets its share of them."""
        group = self._group_of(job)[1]
        each, rest = divmod(minutes, len(group))
        return each + 1 if group.index(job) < rest else each

    def minutes(self, job: Job, attempt: int) -> int:
        return self._share(job, self.requests.minutes(self._group_of(job)[2], attempt))

    def describe(self, job: Job, resources: str) -> str:
        group = self._group_of(job)[0]
        return f"Resources: {resources}" + (f" (with its share of the time of the group {group})" if group else "")
