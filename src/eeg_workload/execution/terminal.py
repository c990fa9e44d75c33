"""What a run shows while it goes, and when it ends."""

import contextlib
import logging
import os
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING

from tqdm import tqdm

from eeg_workload.analysis.verdict_settings import Check
from eeg_workload.errors import UserError, for_the_shell, listed
from eeg_workload.execution import slurm
from eeg_workload.execution.cluster import Cluster
from eeg_workload.execution.undocumented import LogLine, Snakemake
from eeg_workload.jobs.attempt import last_attempt
from eeg_workload.pipeline.forecast import duration
from eeg_workload.pipeline.job import Job
from eeg_workload.pipeline.reasons import counted
from eeg_workload.pipeline.schedule import Schedule
from eeg_workload.pipeline.stages.bundle import PACK
from eeg_workload.pipeline.stages.report import REPORT
from eeg_workload.pipeline.stages.scores import SCORE
from eeg_workload.report.inputs import ReportInfo

if TYPE_CHECKING:
    from eeg_workload.execution.run import StudyRun

CONTINUE = "Finished results are kept. To continue, run the same command again."
TRUST_SECONDS = 10
"""The estimate of the time left counts as this much observation."""


class Bar:
    """Weighs each job by its estimated seconds, and corrects the estimate by the pace so far."""

    def __init__(self, weights: dict[int, float], seconds: float, cluster: Cluster | None) -> None:
        """`weights` has each job's estimated work by its number, and `seconds` is the estimate for the whole run."""
        self.left = {number: weight * seconds / sum(weights.values()) for number, weight in weights.items()}
        self.jobs, self.total, self.began, self.cluster = len(weights), seconds, time.monotonic(), cluster
        self.bar = tqdm(
            total=self.total,
            desc=self._text(self.total),
            bar_format="{desc}" if cluster else "{percentage:3.0f}%|{bar:30}| {desc}",
            mininterval=0.2 if sys.stderr.isatty() else 30,
            miniters=0,
        )
        if cluster:
            cluster.on_change = self.refresh

    def _text(self, estimate: float) -> str:
        elapsed = time.monotonic() - self.began
        pace = (elapsed + TRUST_SECONDS) / (self.total - estimate + TRUST_SECONDS)
        time_left = f"about {duration(estimate * pace)} left" if self.left else f"in {duration(elapsed)}"
        jobs = "; jobs: {} running, {} queued, {} failed".format(*self.cluster.counts()) if self.cluster else ""
        return f"{self.jobs - len(self.left)}/{self.jobs} results, {time_left}{jobs}"

    def finish(self, number: int) -> None:
        if self.left.pop(number, None) is not None and not self.cluster:  # a cluster refreshes it by itself
            self.refresh()

    def refresh(self) -> None:
        estimate = min(sum(list(self.left.values())), self.total)  # a copy, as the cluster's thread calls this too
        with contextlib.suppress(OSError):  # the run outlives its terminal
            self.bar.set_description_str(self._text(estimate), refresh=False)
            self.bar.update(self.total - estimate - self.bar.n)


class Listener(logging.Filter):
    """Follows Snakemake's log, and gives each job its true reason there. A progress bar may take the log's place."""

    def __init__(self, snakemake: Snakemake, with_bar: bool) -> None:
        super().__init__()
        self.snakemake, self.with_bar = snakemake, with_bar
        self.run: StudyRun | None = None
        self.bar: Bar | None = None
        self.started = self.interrupted = False
        self.hidden_errors: list[str] = []

    def filter(self, record: logging.LogRecord) -> bool:
        line = LogLine(record)
        self.interrupted |= line.interrupts
        if self.run and line.interrupts:  # a signal that only this process got would leave the jobs running
            self.run.services.close()
        if self.run and line.starts_jobs and not self.started:
            self.started = True
            try:
                with contextlib.suppress(OSError):
                    self.bar = self.run.announce()
            except UserError as error:
                print(error.explain(), file=sys.stderr)
                raise SystemExit(1) from None
        if self.bar:
            if line.finished_job is not None:
                self.bar.finish(line.finished_job)
            if record.levelno >= logging.ERROR:
                self.hidden_errors.append(record.getMessage())
            if record.levelno == logging.WARNING:
                with contextlib.suppress(OSError):
                    self.bar.bar.clear()
            return record.levelno == logging.WARNING
        if self.run and line.described_job is not None and (reason := self.run.reason(line.described_job)):
            line.give_reason(reason)
        if record.levelno > logging.INFO or line.says_nothing_to_do:
            return True
        return not line.is_noise and not (self.with_bar and self.snakemake.executes and not self.snakemake.dry)

    def close(self) -> None:
        if self.bar:
            self.bar.refresh()
            with contextlib.suppress(OSError):
                self.bar.bar.close()


def command(action: str, study: Path, *words: str) -> str:
    """A command that the user can paste."""
    near = study.absolute().is_relative_to(Path.cwd())
    return " ".join(["eeg-workload", action, for_the_shell(os.path.relpath(study) if near else study), *words])


def _as_a_table(verdict: list[Check]) -> list[str]:
    """Give each check one line, so that a log can be searched for it."""
    lines = [f"{'check':<12}{'outcome':<16}{'figure':<8}sentence"]
    for row in verdict:
        figure = "" if row["figure"] is None else f"{row['figure']:.3f}"
        lines.append(f"{row['check']:<12}{row['outcome']:<16}{figure:<8}{row['sentence']}")
    return lines


def success(schedule: Schedule, ran: list[Job], run: str) -> list[str]:
    store, jobs, lines = schedule.store, schedule.graph.jobs, []

    def path(job: Job) -> Path:
        return (store.root / job.outputs[0]).absolute()

    if spared := [job for job in ran if job.wildcards and store.require(job.ref).get("taken_over_in") == run]:
        lines.append(f"Taken over with no work, as their inputs came out the same: {counted(spared)}.")
    if store.record((report := jobs[REPORT.name]).ref):
        info = store.info(report.ref, ReportInfo)
        lines += ["", *info["finding"], "", *_as_a_table(info["verdict"]), ""]
        lines += [f"Caution: {caution}" for caution in info["cautions"]]
        lines += ["", f"Report: {path(report)}"]
    elif jobs[SCORE.name] in ran:
        lines.append(f"Scores: {path(jobs[SCORE.name])}")
    if (bundle := jobs.get(PACK.name)) and store.is_current(bundle.ref):
        lines.append(f"Bundle: {path(bundle)}")
    elif bundle and lines:
        lines.append(f"Bundle: not made yet. To make it: {command('run', schedule.graph.study.path, 'bundle')}")
    return lines


def failure(
    schedule: Schedule, unfinished: list[Job], run: str, listener: Listener, cluster: Cluster | None
) -> list[str]:
    left = cluster.stop() if cluster else []
    errors = list(cluster.problems) if cluster else []
    for job in unfinished:
        if (note := last_attempt(schedule.store, job.ref)) and note["run"] == run:
            if "error" in note:
                errors.append(note["error"])
            elif not listener.interrupted and not left:
                errors.append(f"{job.name} was killed, perhaps for memory or time. Log: {note['log']}")
    lines = [UserError(*errors).explain(most=10)] if errors else []
    if left:
        lines.append(
            f"These Slurm jobs go on: {listed(left)}. The next run waits for them and takes over their results. "
            f"To end them instead: {'; '.join(slurm.cancel_commands(left))}"
        )
    if listener.interrupted:
        return [*lines, f"Stopped. {CONTINUE}"]
    if cluster and cluster.problems:
        return lines
    status = command("status", schedule.graph.study.path)
    return [*(lines or listener.hidden_errors), f"To see what failed and why: {status}", CONTINUE]
