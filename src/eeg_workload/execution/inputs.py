"""Telling Snakemake what must run. Keys decide that, and Snakemake learns of it through each job's inputs.

docs/architecture.md has the table of the three cases.
"""

import os
from collections import defaultdict
from collections.abc import Collection
from pathlib import Path

from snakemake.io import ancient

from eeg_workload.errors import UserError
from eeg_workload.execution.undocumented import FOLDER_MARKER, Snakemake
from eeg_workload.pipeline.job import Job
from eeg_workload.pipeline.schedule import Schedule
from eeg_workload.pipeline.stage import Stage

TRIGGER = ".snakemake/eeg-workload/out-of-date"
"""Each planning rewrites this file. It is an input of every job, and `ancient` if the job's result is current."""
NOWHERE = ".snakemake/eeg-workload/nothing-to-do"
"""This file never exists. Snakemake takes an output as given when its rule lacks an input, and looks no further."""
NO_TOUCH = (
    "--touch cannot make a result current, since keys decide that and not file times. To keep results that differ "
    "only by their code, use: --rerun-triggers mtime"
)


class Inputs:
    def __init__(self, snakemake: Snakemake, schedule: Schedule, run: str) -> None:
        self.schedule, self.root = schedule, schedule.store.root
        self.executes, self.touches, self.dry = snakemake.executes, snakemake.touches, snakemake.dry
        self.paths = {job: str(self.root / job.outputs[0]) for job in schedule.jobs}
        self.targets = self._named(snakemake, snakemake.named()) if self.executes else set(schedule.jobs)
        self.forced = set(schedule.jobs) if snakemake.forces_all else self._named(snakemake, snakemake.forced())
        """What the command line forces, and all that follows from it."""
        for job in schedule.jobs if self.forced else []:
            if not self.forced.isdisjoint(job.needs):
                self.forced.add(job)
        self.wanted = {*schedule.to_run(), *self.forced}
        Path(TRIGGER).parent.mkdir(parents=True, exist_ok=True)
        Path(TRIGGER).write_text(run)

    def _named(self, snakemake: Snakemake, names: Collection[str]) -> set[Job]:
        """The jobs that these names of rules and files stand for."""
        files = {Path(name).absolute() for name in names}
        stages = {stage for stage in {job.stage for job in self.paths} if snakemake.rule_name(stage.rule) in names}
        return {
            job
            for job in (self.paths if names else ())
            if job.stage in stages or any((self.root / output).absolute() in files for output in job.outputs)
        }

    def must_run(self, job: Job) -> bool:
        return job in self.forced or not self.schedule.exists(job)

    def _is_in_place(self, job: Job) -> bool:
        """A dry run puts no kept result back, so one may be missing."""
        return job in self.schedule.done or all((self.root / output).exists() for output in job.outputs)

    def is_left_out(self, job: Job) -> bool:
        """True if Snakemake need not look at the job or at anything upstream of it."""
        return not self.must_run(job) and job not in self.targets and self._is_in_place(job)

    def of(self, job: Job) -> dict[str, list[str]]:
        """The paths of a job's inputs by their rule. They are plain if it must run, and `ancient` if it is current."""
        if self.is_left_out(job):
            return {"nothing": [NOWHERE]}
        must_run, path = self.must_run(job), Path(self.paths[job])
        if must_run and self.touches:
            raise UserError(NO_TOUCH)
        inputs: dict[str, list[str]] = defaultdict(list)
        for need in job.needs:
            if need in self.schedule.kept and not self._is_in_place(need):
                continue
            # Snakemake would run a current job again after its input, although the input keeps its key.
            if not must_run and need in self.wanted and self.executes:
                continue
            is_plain = must_run and self.must_run(need)
            inputs[need.stage.rule].append(self.paths[need] if is_plain else ancient(self.paths[need]))
        if job.recording and job.recording["stamps"]:
            # Snakemake would read braces as wildcards. The job's key covers such a file all the same.
            inputs["recordings"] = [ancient(file) for file in map(os.path.relpath, job.files) if "{" not in file]
        # A missing output is made when it is needed, and a cleaned recording may never be.
        if must_run and path.exists():
            _backdate(path)
            inputs["trigger"] = [TRIGGER]
        else:
            inputs["trigger"] = [ancient(TRIGGER)]  # Snakemake compares the list of inputs with the last run's
        return inputs

    def of_a_target(self, stages: Collection[Stage] | None) -> list[str]:
        """Enough results of these stages to imply all that must run. None stands for the target `all`."""
        jobs = self.schedule.of(stages)
        if self.executes:
            pending = list(filter(self.must_run, jobs))
            implied = {need for job in pending for need in job.needs}
            # A target without any input would always run.
            jobs = [job for job in pending if job not in implied] or list(filter(self._is_in_place, jobs))[-1:]
        return [self.paths[job] for job in jobs] or [TRIGGER]


def _backdate(output: Path) -> None:
    """A result from a machine whose clock was ahead would look newer than the trigger."""
    now = Path(TRIGGER).stat().st_mtime
    for path in (output, output / FOLDER_MARKER):
        if path.exists() and path.stat().st_mtime >= now:
            os.utime(path, (now - 10, now - 10))
