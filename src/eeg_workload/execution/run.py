"""One run of a study, as Snakemake's main process sees it: it plans the jobs, starts what they need, and tidies up."""

import atexit
import contextlib
import os
import shutil
import sys
import time
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from eeg_workload.errors import UserError
from eeg_workload.execution import folder, terminal
from eeg_workload.execution.allocation import Allocation
from eeg_workload.execution.cluster import Cluster, wait_for_earlier_jobs
from eeg_workload.execution.inputs import Inputs
from eeg_workload.execution.results import StudyResults
from eeg_workload.execution.undocumented import FOLDER_MARKER, LOGGER, Snakemake
from eeg_workload.jobs import worker
from eeg_workload.jobs.forks import release_free_memory
from eeg_workload.pipeline.forecast import Forecast
from eeg_workload.pipeline.job import Job
from eeg_workload.pipeline.reasons import Reasons
from eeg_workload.pipeline.schedule import Schedule
from eeg_workload.pipeline.stage import Stage, Wildcards
from eeg_workload.pipeline.stages import STAGES, plan_study
from eeg_workload.store import Store
from eeg_workload.study.study import Study


class StudyRun:
    def __init__(self, snakemake: Snakemake, study: Study, workflow: Path, listener: terminal.Listener) -> None:
        self.snakemake, self.study, self.listener = snakemake, study, listener
        self.store, self.name = Store(study.settings.output), f"{time.time():.6f}"
        self.root, self.alive = self.store.root, self.store.root / ".work" / "running"
        self.writes = snakemake.executes and not snakemake.dry and not snakemake.touches
        self.locked = self.started = False
        self.held, self.services = contextlib.ExitStack(), contextlib.ExitStack()
        self.cluster: Cluster | None = None
        if warning := folder.sharing_warning(self.root, study.path):
            print(warning, file=sys.stderr)
        if self.writes and (self.root / "records").is_dir() and os.access(self.root, os.W_OK):
            self._lock()
        elif snakemake.dry and self.alive.exists():
            with contextlib.suppress(UserError, OSError), folder.lock(self.root):
                snakemake.unlock()  # the last run was killed, and Snakemake would say that it is still running

        self.schedule = Schedule(plan_study(study, any_code=not snakemake.reruns_on_code, workflow=workflow))
        self.restored = [job for job in self.schedule.wanted() if job in self.schedule.kept]
        if self.writes:
            self.schedule.restore()
        self.files = Inputs(snakemake, self.schedule, self.name)
        self.by_output = {path: job for job, path in self.files.paths.items()}
        self.reasons = Reasons(self.schedule, self.files.forced)
        self.existed = (
            [] if snakemake.executes else [job for path, job in self.by_output.items() if Path(path).exists()]
        )
        self.asked: set[Job] = set()
        """The jobs that are in Snakemake's DAG."""
        self.numbered: dict[int, Job] = {}
        self.allocation = Allocation(snakemake, self.schedule, self._job, self._likely_to_run, self._to_run)
        snakemake.rerun_incomplete()
        snakemake.ignore_file_times(self.root)
        if self.writes and snakemake.on_cluster and (cluster := snakemake.follow_slurm_with(Cluster(self.root))):
            cluster.results.append(StudyResults(self.reasons, self.by_output, self.name))
            self.cluster = cluster
        atexit.register(self._end)

    # What the rules ask

    def _job(self, stage: Stage, wildcards: Wildcards) -> Job:
        if job := self.schedule.graph.jobs.get(stage.name.format_map(wildcards)):
            return job
        what = " ".join(filter(None, [stage.rule, "/".join(wildcards[name] for name in stage.wildcards)]))
        raise UserError(f"{self.study.path} has no result `{what}`. --summary lists those that it has.")

    def inputs(self, stage: Stage, wildcards: Wildcards) -> dict[str, list[str]]:
        job = self._job(stage, wildcards)
        if job not in self.asked and not self.files.is_left_out(job):
            self.asked.add(job)
            if self.writes and (self.files.must_run(job) or self.locked):
                self._write_job_file(job)
        return self.files.of(job)

    def target(self, stages: Collection[Stage] | None) -> list[str]:
        return self.files.of_a_target(stages)

    def group(self, stage: Stage, wildcards: Wildcards) -> str | None:
        return self.allocation.group(self._job(stage, wildcards))

    def threads(self, stage: Stage, wildcards: Wildcards) -> int:
        return self.allocation.requests.threads(self._job(stage, wildcards))

    def memory_mb(self, stage: Stage, wildcards: Wildcards, attempt: int) -> int:
        return self.allocation.requests.memory_mb(self._job(stage, wildcards), attempt)

    def minutes(self, stage: Stage, wildcards: Wildcards, attempt: int) -> int:
        return self.allocation.minutes(self._job(stage, wildcards), attempt)

    def message(self, stage: Stage, wildcards: Wildcards, resources: str) -> str:
        job = self._job(stage, wildcards)
        place, _, name = job.name.rpartition("/")
        title = f"{stage.rule} {place}: {name}" if place else stage.rule
        return f"{title}\n{self.allocation.describe(job, resources)}"

    # Starting

    def _lock(self) -> None:
        self.held.enter_context(folder.lock(self.root))
        self.locked = True
        wait_for_earlier_jobs(self.root)
        if self.alive.exists():  # the last run was killed, and had no chance to unlock
            self.snakemake.unlock()
        self.alive.touch()

    def _start(self, first: Job) -> None:
        """`first` is the first job that Snakemake asks about, and so one of the last to run."""
        from eeg_workload.study.headers import check_headers  # it imports MNE, which a dry run does without

        if not self.snakemake.on_cluster:
            ahead = dict.fromkeys(module for job in self.schedule.to_run([first.stage]) for module in job.code.modules)
            self.services.enter_context(worker.running(ahead))
        if self.files.wanted or self.files.must_run(first):
            for note in check_headers(self.study).notes:
                if note not in self.study.notes:
                    print(f"Caution: {note}", file=sys.stderr)
            release_free_memory()  # of the samples that were searched for copies and gaps
        folder.claim(self.root, self.study.path, (output for job in self.schedule.jobs for output in job.outputs))
        if not self.locked:
            self._lock()
        self.started = True

    def _write_job_file(self, job: Job) -> None:
        """A job follows its job file, so the study file may be edited while the run goes on."""
        if not self.started:
            self._start(job)
        # Snakemake deletes an output before its job. Another stage may have made it, if a model has changed its kind.
        for stage in (stage for stage in STAGES if stage.outputs == job.stage.outputs):
            self.store.keep(stage.name.format_map(job.wildcards))
        requests = self.allocation.requests
        replace(
            job.job_file(self.store, self.study.path),
            run=self.name,
            forced=job in self.files.forced,
            on_cluster=requests.on_cluster,
            progress_bar=self.listener.with_bar and not requests.on_cluster,
            threads=requests.threads(job),
            after={self.files.paths[need]: dict(need.wildcards) for need in job.needs if need.stage is job.stage},
        ).write(self.root / job.job_file_path)

    def _likely_to_run(self) -> list[Job]:
        return [job for job in self.schedule.jobs if job in self.asked and self.files.must_run(job)]

    def _to_run(self) -> list[Job]:
        """The jobs that Snakemake has chosen, which --until and --omit-from may have narrowed."""
        numbers = self.snakemake.jobs_to_run()  # it also has the jobs of a user's own rules
        self.numbered = {number: self.by_output[path] for number, path in numbers.items() if path in self.by_output}
        chosen = set(self.numbered.values())
        return [job for job in self.schedule.jobs if job in chosen]

    def reason(self, number: int) -> str | None:
        """Why the job with this number of Snakemake's runs, if it is one of this study's."""
        if not self.numbered:
            self._to_run()
        return self.reasons.explain(self.numbered[number]) if number in self.numbered else None

    def _forecast(self) -> Forecast:
        jobs, requests = list(filter(self.files.must_run, self._to_run())), self.allocation.requests
        slurm_jobs = self.allocation.slurm_jobs(jobs) if requests.on_cluster else []
        return Forecast(jobs, self.restored, self.reasons, requests, self.snakemake.jobs_at_once, slurm_jobs)

    def announce(self) -> terminal.Bar | None:
        """Say what is going to run, as the first job starts."""
        self.snakemake.wake_only_when_needed()
        self.snakemake.on_sigterm(self._stop_jobs)
        forecast = self._forecast()
        print(*forecast.lines(), sep="\n", file=sys.stderr)
        weights = {number: self.allocation.requests.seconds(job) for number, job in self.numbered.items()}
        if not (self.listener.with_bar and forecast.jobs):
            return None
        return terminal.Bar(weights, forecast.seconds(), self.cluster)

    # Ending

    def _stop_jobs(self) -> None:
        """On SIGTERM, the jobs on this machine end with the worker, and those on a cluster go on by themselves."""
        self.listener.interrupted = True
        self.services.close()
        if self.cluster and self.cluster.has_started:
            self.cluster.end("The run was told to stop.")

    def _end(self) -> None:
        """This runs at exit, since Snakemake has no hook for a dry run, and calls none of a module's hooks."""
        LOGGER.removeFilter(self.listener)
        self.listener.close()
        self.services.close()
        with self.held, contextlib.suppress(OSError, UserError):  # a closed pipe spoils no result
            if self.locked:
                self.alive.unlink()
            if not self.snakemake.executes:
                self._forget_deleted()
            elif self.snakemake.has_planned and self.snakemake.dry:
                if lines := self._forecast().lines():
                    print("", *lines, sep="\n", flush=True)
            elif self.snakemake.has_planned and self.writes:
                print(*self._finish(), sep="\n", file=sys.stderr)

    def _finish(self) -> list[str]:
        ran = self._to_run()
        for output in (output for job in ran for output in job.outputs):
            _remove_folder_marker(self.root / output)
        unfinished = [job for job in ran if not self.store.is_current(job.ref)]
        if unfinished or (self.cluster and (self.cluster.problems or self.cluster.stop())):
            return terminal.failure(self.schedule, unfinished, self.name, self.listener, self.cluster)
        for job in {*self.asked, *self.schedule.done} if self.locked and (self.root / ".kept").exists() else ():
            if self.store.kept_folder(job.name).exists() and self.store.is_current(job.ref):
                self.store.drop_kept(job.ref)  # so that deleting a result frees its space
        restored = [] if self.listener.started else self._forecast().lines()
        return [*restored, *terminal.success(self.schedule, ran, self.name), *self.listener.hidden_errors]

    def _forget_deleted(self) -> None:
        """Finish the work of --delete-all-output, which would free no space that a kept result shares."""
        if deleted := [job for job in self.existed if not Path(self.files.paths[job]).exists()]:
            self.held.enter_context(folder.lock(self.root))
            for job in deleted:
                self.store.record_path(job.name).unlink(missing_ok=True)
                shutil.rmtree(self.store.kept_folder(job.name), ignore_errors=True)


def _remove_folder_marker(output: Path) -> None:
    """A folder of tables should hold only tables. The folder takes over the marker's time."""
    if (marker := output / FOLDER_MARKER).exists():
        made = marker.stat().st_mtime_ns
        marker.unlink()
        os.utime(output, ns=(made, made))
