"""What the Slurm executor lacks for a run of days. It overrides only methods of Snakemake's executor interface."""

import shlex
import shutil
import subprocess
import sys
import time
from collections.abc import AsyncIterator, Callable
from pathlib import Path
from typing import Any

from eeg_workload.errors import UserError, for_the_shell, listed
from eeg_workload.pipeline.schedule import last_attempt
from eeg_workload.pipeline.task import Task
from eeg_workload.store import Store

LOST_POLLS = 3
"""A job is given up when so many polls in a row find it pre-empted or not at all. Slurm may requeue it meanwhile."""
WAIT_SECONDS = 5, 60
"""The first and the longest pause between two looks at the queue."""


def _queue(run: str, *options: str) -> dict[str, str] | None:
    """The state of each job of a run, or None if Slurm does not answer."""
    command = ["squeue", "--noheader", "--format=%i|%T", "--name", run, *options]
    try:
        lines = subprocess.run(command, capture_output=True, text=True, check=True, timeout=60).stdout.split()
    except (subprocess.SubprocessError, OSError):
        return None
    return {line.partition("|")[0]: line.partition("|")[2] for line in lines}


def _run_name(root: Path) -> Path:
    """Holds the name under which the last run submitted its jobs."""
    return root / ".work" / "slurm-run"


def earlier_jobs(root: Path) -> list[str]:
    """Those that the last run left queued or running, as it does when its login process dies."""
    path = _run_name(root)
    if not path.exists() or not shutil.which("squeue"):
        return []
    jobs = _queue(path.read_text())
    if jobs is None:
        raise UserError(
            "squeue gives no answer, so jobs of the last run may still be at work. "
            f"Try again later or, if none is left, delete {for_the_shell(path)}."
        )
    return sorted(jobs)


def wait_for_earlier_jobs(root: Path) -> None:
    if jobs := earlier_jobs(root):
        print(
            f"Jobs of an earlier run are still on the cluster: {listed(jobs)}. Waiting for them, so that nothing is "
            f"submitted twice. To end them instead: scancel --name {shlex.quote(_run_name(root).read_text())}",
            file=sys.stderr,
        )
        pause = WAIT_SECONDS[0]
        while earlier_jobs(root):
            time.sleep(pause)
            pause = min(pause + 1, WAIT_SECONDS[1])
    _run_name(root).unlink(missing_ok=True)


def watchful(base: type, store: Store, run: str, task_of: Callable[[str], Task | None]) -> type:
    """A subclass of the executor that retries what a retry can mend, and nothing else."""

    def tasks(job: Any) -> list[Task]:
        members = job.jobs if job.is_group() else [job]
        return [task for member in members if member.output and (task := task_of(str(member.output[0])))]

    def progress(job: Any) -> set[object]:
        """Grows when a member finishes or writes a checkpoint."""
        checkpoints = [file for task in tasks(job) for file in store.workplace(task.name).glob("[!.]*.checkpoint")]
        finished = [task for task in tasks(job) if store.kept(task.ref)]
        return {*finished, *((file, file.stat().st_mtime_ns) for file in checkpoints)}

    def is_hopeless(job: Any) -> bool:
        notes = [last_attempt(store, task) for task in tasks(job)]
        notes = [note for note in notes if note.get("run") == run]
        return bool(notes) and all(note.get("retry") is False for note in notes)

    at_submission: dict[str, set[object]] = {}
    missed: dict[str, int] = {}

    class Watchful(base):
        def run_job(self, job: Any) -> None:
            if not _run_name(store.root).exists():
                _run_name(store.root).write_text(self.run_uuid)
            super().run_job(job)

        def report_job_submission(self, job_info: Any, **options: Any) -> None:
            at_submission[job_info.external_jobid] = progress(job_info.job)
            super().report_job_submission(job_info, **options)

        def report_job_error(self, job_info: Any, msg: str | None = None, **options: Any) -> None:
            """Snakemake retries a job while its `attempt` is at most its `restart_times`."""
            job, before = job_info.job, at_submission.pop(job_info.external_jobid, None)
            if is_hopeless(job):
                job.attempt = job.restart_times + 1
            elif before is not None and job.attempt > job.restart_times and progress(job) - before:
                job.attempt = job.restart_times  # it goes on from its checkpoint for as long as it gets further
            super().report_job_error(job_info, msg=msg, **options)

        async def check_active_jobs(self, active_jobs: list[Any]) -> AsyncIterator[Any]:
            """The plugin would wait for ever for a job that was pre-empted or that Slurm has forgotten."""
            waiting = [job_info async for job_info in super().check_active_jobs(active_jobs)]
            states = _queue(self.run_uuid, "--states=all") if waiting else None
            for job_info in waiting:
                number = job_info.external_jobid
                elsewhere = any(job_info.job.resources.get(name) for name in ("cluster", "clusters", "slurm_cluster"))
                lost = states is not None and not elsewhere and states.get(number, "PREEMPTED") == "PREEMPTED"
                missed[number] = missed.get(number, 0) + 1 if lost else 0
                if lost:  # look again soon; the plugin lets up to three minutes pass
                    self.next_seconds_between_status_checks = WAIT_SECONDS[0]
                if missed[number] < LOST_POLLS:
                    yield job_info
                    continue
                subprocess.run(["scancel", number], capture_output=True, check=False)  # so that it never runs twice
                self.report_job_error(job_info, msg=f"Slurm job {number} was pre-empted or has vanished.")

    return Watchful
