"""Asking Slurm. Any of its commands may fail, hang or answer with nothing, and that never means that a job is gone."""

import contextlib
import math
import os
import re
import shlex
import shutil
import signal
import subprocess
from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Self

from eeg_workload.training.machine import environment_number

GONE = "GONE"
"""The state of a job whose id Slurm says that it does not know. It forgets a job some minutes after its end."""
ENDED = {GONE, "COMPLETED", "FAILED", "CANCELLED", "TIMEOUT", "OUT_OF_MEMORY", "BOOT_FAIL", "DEADLINE"}
MAY_BE_REQUEUED = {"PREEMPTED", "NODE_FAIL"}
NARROWING = ("SQUEUE_", "SCANCEL_", "SINFO_")
UNKNOWN_ID = "Invalid job id"


def answer_seconds() -> float:
    """How long a command may take. All other patience with Slurm is a multiple of this."""
    return environment_number("EEG_WORKLOAD_SLURM_SECONDS") or 20


class Answer(NamedTuple):
    succeeded: bool
    output: str
    complaint: str


def ask(command: str, script: str = "") -> Answer:
    """Run a command line, without the variables by which a site or a user narrows what Slurm's commands see."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith(NARROWING)}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    name = command.split()[0]
    try:
        process = subprocess.Popen(  # type: ignore[call-overload]
            command, shell=True, text=True, errors="replace", env=environment, start_new_session=True, **pipes
        )
    except OSError as error:
        return Answer(False, "", f"{name} cannot be started: {error.strerror}")
    with process:
        try:
            output, complaint = process.communicate(script, timeout=answer_seconds())
        except subprocess.TimeoutExpired:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            return Answer(False, "", f"{name} timed out after {answer_seconds():g} s")
    return Answer(process.returncode == 0, output, " ".join(complaint.split()) or f"{name} gave no answer")


@dataclass(frozen=True)
class JobId:
    number: str
    cluster: str = ""

    def __str__(self) -> str:
        return self.number


class State(NamedTuple):
    name: str
    reason: str = ""
    partition: str = ""

    @property
    def certain_reason(self) -> str:
        """For a job that may run in several partitions, Slurm's reason speaks of only one of them."""
        return "" if "," in self.partition else self.reason


def _on(cluster: str) -> str:
    return f" --clusters={shlex.quote(cluster)}" if cluster else ""


def _by_cluster(jobs: Iterable[JobId]) -> dict[str, list[str]]:
    numbers = defaultdict(list)
    for job in jobs:
        numbers[job.cluster].append(job.number)
    return numbers


def _queue(cluster: str, numbers: list[str]) -> tuple[dict[JobId, State], Answer]:
    """Without --all, squeue would leave out the jobs in hidden partitions."""
    answer = ask(
        f"squeue --noheader --all --states=all --format='%i|%T|%r|%P' --jobs={','.join(numbers)}{_on(cluster)}"
    )
    rows = re.findall(r"^ *(\d+)\|([A-Z_]+.*)$", answer.output if answer.succeeded else "", re.MULTILINE)
    return {JobId(number, cluster): State(*fields.split("|")[:3]) for number, fields in rows}, answer


def _state_of_one(job: JobId) -> State | None:
    """Only when it is asked for a single id does Slurm say outright that it does not know that job."""
    listed, answer = _queue(job.cluster, [job.number])
    if job not in listed and UNKNOWN_ID not in answer.complaint:
        answer = ask(f"scontrol --all --oneliner{_on(job.cluster)} show job {job.number}")
        if found := re.search(r"\bJobState=(\w+) Reason=(\S+)(?:.* Partition=(\S+))?", answer.output):
            return State(*found.groups(""))
    return listed.get(job, State(GONE) if UNKNOWN_ID in answer.complaint else None)


def states(jobs: Collection[JobId]) -> tuple[dict[JobId, State], str]:
    """The state of each job that Slurm tells of, and its complaint if it leaves any out."""
    known, complaint = {}, ""
    for cluster, numbers in _by_cluster(jobs).items():
        listed, answer = _queue(cluster, numbers)
        can_ask_singly = answer.succeeded or UNKNOWN_ID in answer.complaint
        for job in (JobId(number, cluster) for number in numbers):
            if state := listed.get(job) or (can_ask_singly and _state_of_one(job)):
                known[job] = state
            else:
                can_ask_singly, complaint = False, answer.complaint
    return known, complaint


def time_limit(partitions: str, cluster: str) -> float:
    """The most minutes that any of these partitions allows. They are infinite if Slurm does not say."""
    answer = ask(f"sinfo --noheader --format=%l --partition={shlex.quote(partitions)}{_on(cluster)}")
    limits = re.findall(r"^(?:(\d+)-)?(?:(\d+):)?(\d+):\d+ *$", answer.output, re.MULTILINE)
    if not limits or "infinite" in answer.output:
        return math.inf
    return max(1440 * int(days or 0) + 60 * int(hours or 0) + int(minutes) for days, hours, minutes in limits)


def cancel_commands(jobs: Iterable[JobId]) -> list[str]:
    return [f"scancel{_on(cluster)} {' '.join(numbers)}" for cluster, numbers in _by_cluster(jobs).items()]


def cancel(jobs: Iterable[JobId]) -> bool:
    answers = [ask(command) for command in cancel_commands(jobs)]
    return all(answer.succeeded for answer in answers)


@dataclass(frozen=True)
class Ticket:
    """A folder that entitles one submitted job to run, and tells a later run of that job.

    When sbatch times out, nobody knows whether it has submitted the job. So a job's first act is to make a folder
    named after its id within its ticket, and the run withdraws a ticket by removing it while it is empty. The file
    system lets only one of the two succeed. The work therefore never runs twice, whatever Slurm answers.
    """

    path: Path

    @staticmethod
    def folder(root: Path) -> Path:
        return root.absolute() / ".work" / "slurm"

    @classmethod
    def issue(cls, root: Path) -> Self:
        path = cls.folder(root) / os.urandom(8).hex()
        path.mkdir(parents=True)
        return cls(path)

    def around(self, command: str) -> str:
        """A script that runs the command only with this ticket, and then notes in it that the command succeeded."""
        own = f'{shlex.quote(str(self.path))}/"$SLURM_JOB_ID"'
        refusal = shlex.quote(f"This job was withdrawn, or its node does not share {self.path.parent}.")
        guard = f"mkdir {own} 2>/dev/null || [ -d {own} ] || {{ echo {refusal}; exit 1; }}"
        return f"{guard}\n({command}) || exit\ntouch {own}/succeeded || true"

    @property
    def has_succeeded(self) -> bool:
        """This still tells how a job ended when Slurm has forgotten it."""
        return any(self.path.glob("*/succeeded"))

    def assign(self, job: JobId) -> None:
        (self.path / job.number).mkdir(exist_ok=True)
        (self.path / "cluster").write_text(job.cluster)

    def withdraw_or_find_holder(self, cluster: str = "") -> JobId | None:
        """Withdraw the ticket if no job holds it. Otherwise return that job."""
        try:
            self.path.rmdir()
        except OSError:
            with contextlib.suppress(OSError):
                cluster = (self.path / "cluster").read_text()
            return next((JobId(path.name, cluster) for path in self.path.glob("[0-9]*")), None)
        return None

    def discard(self) -> None:
        shutil.rmtree(self.path, ignore_errors=True)
