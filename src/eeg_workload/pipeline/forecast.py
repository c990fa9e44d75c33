"""What a run is going to do, why, and how long that will take."""

from collections import defaultdict
from dataclasses import dataclass, field

from eeg_workload.pipeline.costs import ASSUMED_GPU_SPEEDUP, measured_gpu_speedup
from eeg_workload.pipeline.job import Job
from eeg_workload.pipeline.reasons import Reasons, counted
from eeg_workload.pipeline.requests import Requests
from eeg_workload.pipeline.stage import Stage

SLURM_JOB_SECONDS = 20
"""What it takes to start a Slurm job, besides its wait in the queue."""


def roughly(value: float) -> str:
    return f"{float(f'{value:.2g}'):,.10g}"


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 90 * 60 else f"{roughly(seconds / 3600)} h"


@dataclass
class Forecast:
    jobs: list[Job]
    kept: list[Job]
    """The results that are put back from an earlier run."""
    reasons: Reasons
    requests: Requests = field(default_factory=Requests)
    at_once: int = 1
    """How many jobs can run side by side."""
    slurm_jobs: list[list[Job]] = field(default_factory=list)

    def _work(self, group: list[Job]) -> float:
        return sum(map(self.requests.seconds, group))

    def seconds(self) -> float:
        """The time from the first job to the last. On a cluster, that leaves out the waits in the queue."""
        if not self.slurm_jobs:
            return max(self._work(self.jobs) / self.at_once, *map(self.requests.seconds, self.jobs), 0)
        by_stage: dict[Stage, list[float]] = defaultdict(list)
        for group in self.slurm_jobs:
            by_stage[group[0].stage].append(SLURM_JOB_SECONDS + self._work(group))
        return sum(max(sum(times) / self.at_once, *times) for times in by_stage.values())

    def lines(self) -> list[str]:
        lines = [f"Put back from an earlier run, with no work: {counted(self.kept)}."] if self.kept else []
        if not self.jobs:
            return lines
        lines += self.reasons.summary(self.jobs)
        if self.slurm_jobs:
            return [*lines, *self._allocation()]
        cores = "one core" if self.at_once == 1 else f"{self.at_once} cores"
        return [*lines, f"Estimated time: {duration(self.seconds())} on {cores}."]

    def _allocation(self) -> list[str]:
        """The figures with which to apply for time on a cluster."""
        requests, groups = self.requests, self.slurm_jobs
        with_a_gpu = [group for group in groups if requests.has_a_gpu(group[0])]

        def hours(seconds: dict[int, float]) -> str:
            gpu = sum(seconds[id(group)] for group in with_a_gpu)
            cores = sum(seconds[id(group)] * max(map(requests.threads, group)) for group in groups)
            return f"{roughly(gpu / 3600)} GPU hours and {roughly(cores / 3600)} core hours"

        used = {id(group): SLURM_JOB_SECONDS + self._work(group) for group in groups}
        limits = {id(group): 60.0 * requests.minutes(self._work(group)) for group in groups}
        time = f"Estimated time: {duration(self.seconds())} besides the queue, with {self.at_once} jobs at once"
        if with_a_gpu:
            measured = measured_gpu_speedup()
            source = "as `doctor` measured" if measured else "which is assumed until `doctor` measures it"
            time += f" and a GPU {measured or ASSUMED_GPU_SPEEDUP:.3g} times as fast as a core, {source}"
        return [
            f"{time}.",
            f"{len(groups)} Slurm jobs, {len(with_a_gpu)} with a GPU: about {hours(used)}. "
            f"With a margin for error, allow for {hours(limits)}.",
        ]
