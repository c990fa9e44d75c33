"""What a run shows while it goes, and when it ends."""

import contextlib
import logging
import os
import sys
import time
from collections.abc import Callable
from pathlib import Path

from tqdm import tqdm

from eeg_workload.errors import UserError, for_the_shell
from eeg_workload.pipeline.schedule import Schedule, last_attempt
from eeg_workload.pipeline.status import duration
from eeg_workload.pipeline.task import Task

CONTINUE = "Finished results are kept. To continue, run the same command again."
TRUST_SECONDS = 10
"""The estimate of the time left counts as this much observation."""


class Bar:
    """Weighs each job by its estimated seconds, and corrects the estimate by the pace so far."""

    def __init__(self, seconds: dict[int, float], cores: int) -> None:
        self.left = {number: value / cores for number, value in seconds.items()}
        self.jobs, self.total, self.began = len(seconds), sum(self.left.values()), time.monotonic()
        self.bar = tqdm(
            total=self.total,
            desc=self._text(self.total),
            bar_format="{percentage:3.0f}%|{bar:30}| {desc}",
            mininterval=0.2 if sys.stderr.isatty() else 30,
            miniters=0,
        )

    def _text(self, estimate: float) -> str:
        elapsed = time.monotonic() - self.began
        pace = (elapsed + TRUST_SECONDS) / (self.total - estimate + TRUST_SECONDS)
        time_left = f"about {duration(estimate * pace)} left" if self.left else f"in {duration(elapsed)}"
        return f"{self.jobs - len(self.left)}/{self.jobs} results, {time_left}"

    def finish(self, number: int) -> None:
        if self.left.pop(number, None) is not None:
            estimate = sum(self.left.values())
            self.bar.set_description_str(self._text(estimate), refresh=False)
            self.bar.update(self.total - estimate - self.bar.n)


class Listener(logging.Filter):
    """Follows Snakemake's log by the events of its logger interface. With a bar, it shows that in place of the log."""

    def __init__(self, with_bar: Callable[[], bool], announce: Callable[[], Bar | None]) -> None:
        super().__init__()
        self.with_bar, self.announce = with_bar, announce
        self.bar: Bar | None = None
        self.started = self.interrupted = False
        self.hidden_errors: list[str] = []

    def filter(self, record: logging.LogRecord) -> bool:
        event, text = str(getattr(record, "event", "")), str(record.msg)
        self.interrupted |= text.startswith(("Terminating processes", "Will exit after"))
        with contextlib.suppress(OSError):  # the run outlives its terminal
            if event == "job_started" and not self.started:
                self.started = True
                self.bar = self.announce()
            if event == "job_finished" and self.bar:
                self.bar.finish(vars(record)["job_id"])
        if self.bar:
            if record.levelno >= logging.ERROR:
                self.hidden_errors.append(record.getMessage())
            return record.levelno == logging.WARNING
        if record.levelno > logging.INFO or text.startswith("Nothing to be done"):
            return True
        return not self.with_bar() and not text.startswith("Assuming unrestricted")

    def close(self) -> None:
        if self.bar:
            with contextlib.suppress(OSError):
                self.bar.bar.close()


def command(action: str, study: Path, *words: str) -> str:
    """One that the user can paste."""
    near = study.absolute().is_relative_to(Path.cwd())
    return " ".join(["eeg-workload", action, for_the_shell(os.path.relpath(study) if near else study), *words])


def success(schedule: Schedule, study: Path, ran: list[Task]) -> list[str]:
    store, lines = schedule.store, []
    last = {task.rule: task for task in schedule.tasks}
    if record := store.record(last["report"].ref):
        info = record["info"] or {}
        lines += ["", *info.get("finding", [])]
        lines += [f"Caution: {caution}" for caution in info.get("cautions", [])]
        lines += ["", f"Report: {(store.root / last['report'].outputs[0]).absolute()}"]
    elif last["score"] in ran:
        lines.append(f"Scores: {(store.root / last['score'].outputs[0]).absolute()}")
    if "pack" in last and store.is_current(last["pack"].ref):
        lines.append(f"Bundle: {(store.root / last['pack'].outputs[0]).absolute()}")
    elif "pack" in last and lines:
        lines.append(f"Bundle: not made yet. To make it: {command('run', study, 'bundle')}")
    return lines


def failure(schedule: Schedule, study: Path, unfinished: list[Task], run: str, listener: Listener) -> list[str]:
    attempts = {task: last_attempt(schedule.store, task) for task in unfinished}
    attempts = {task: note for task, note in attempts.items() if note.get("run") == run}
    errors = [note["error"] for note in attempts.values() if "error" in note]
    if not listener.interrupted:
        killed = [(task, note) for task, note in attempts.items() if "error" not in note]
        errors += [f"{task.name} was killed, perhaps for memory or time. Log: {note['log']}" for task, note in killed]
    lines = [UserError(*errors).explain(most=10)] if errors else []
    if listener.interrupted:
        return [*lines, f"Stopped. {CONTINUE}"]
    return [*(lines or listener.hidden_errors), f"To see what failed and why: {command('status', study)}", CONTINUE]
