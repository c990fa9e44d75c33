"""Submitting and following jobs, against a simulated Slurm whose commands misbehave. test_slurm.py has a real one."""

import random
import re
import shlex
import subprocess
import threading
from collections import Counter
from pathlib import Path

import pytest

from eeg_workload.execution import slurm
from eeg_workload.execution.cluster import Cluster, earlier_jobs
from eeg_workload.execution.refusals import correction
from eeg_workload.execution.slurm import Answer, JobId, Ticket

NOTHING, TIMED_OUT = Answer(True, "", "gave no answer"), Answer(False, "", "Socket timed out on send/recv operation")


class FakeSlurm:
    """Time passes with each command: queued jobs start, and running ones end or are pre-empted."""

    def __init__(self, seed=0, faults=0.0, cluster=""):
        self.random, self.faults, self.cluster = random.Random(seed), faults, cluster
        self.jobs, self.working, self.finished, self.most_at_once, self.commands = {}, {}, Counter(), 0, []

    def pass_time(self):
        for number, job in list(self.jobs.items()):
            if self.random.random() < 0.6:
                continue
            if job["state"] == "PENDING":
                guard, name, job["last_line"] = job["script"].split("\n")
                may_run = subprocess.run(guard, shell=True, env={"SLURM_JOB_ID": number}, capture_output=True)
                job["state"] = "FAILED" if may_run.returncode else "RUNNING"
                self.working |= {} if may_run.returncode else {number: name}
                self.most_at_once = max([self.most_at_once, *Counter(self.working.values()).values()])
            elif job["state"] == "RUNNING":
                name, job["state"] = self.working.pop(number), "PREEMPTED"
                if self.random.random() >= self.faults / 3:
                    job["state"] = "COMPLETED"
                    self.finished[name] += 1
                    subprocess.run(job["last_line"], shell=True, env={"SLURM_JOB_ID": number})
            else:
                del self.jobs[number]

    def __call__(self, command, script=""):
        self.commands.append(command)
        self.pass_time()
        fails, acts = self.random.random() < self.faults, self.random.random() < 0.5
        answer = self.answer(shlex.split(command)) if acts or not fails else None
        return self.random.choice([NOTHING, TIMED_OUT]) if fails else answer

    def answer(self, words):
        if words[0] == "sbatch" and "--test-only" not in words:
            number = str(len(self.commands))
            self.jobs[number] = {"state": "PENDING", "script": words[-1].removeprefix("--wrap=")}
            return Answer(True, f"Welcome to the cluster\n{number}{';' * bool(self.cluster)}{self.cluster}\n", "")
        if words[0] not in ("squeue", "scontrol"):
            return Answer(True, "", "")
        asked = re.findall(r"\d+", " ".join(words))
        visible = not self.cluster or f"--clusters={self.cluster}" in words
        known = {number: self.jobs[number]["state"] for number in asked if number in self.jobs and visible}
        if len(asked) == 1 and not known:
            return Answer(False, "", "slurm_load_jobs error: Invalid job id specified")
        line = "{}|{}|None\n" if words[0] == "squeue" else "JobId={} JobState={} Reason=None\n"
        return Answer(True, "".join(line.format(*job) for job in known.items()), "gave no answer")


class Request:
    rule, resources, is_a_retry, has_retries_left = "fit", {"runtime": 10}, False, True
    keeps_log = script_goes_by_standard_input = False

    def __init__(self, name, cluster, done):
        self.outputs, self.log, self.cluster, self.done = [name], Path("logs/%j.log"), cluster, done

    def command(self, seconds):
        return "sbatch", ""

    def script(self):
        return self.outputs[0]

    def submitted(self, number):
        pass

    def succeeded(self):
        self.done(self.outputs[0])

    def failed(self, reason, retry):
        self.cluster.submit([self])


def run(fake, monkeypatch, jobs=4):
    monkeypatch.setattr(slurm, "ask", fake)
    monkeypatch.setattr("eeg_workload.execution.cluster.LONGEST_PAUSE", 0.002)
    cluster, ended, left = Cluster(Path("out")), threading.Event(), {f"fit-{name}" for name in "abcdef"[:jobs]}

    def done(name):
        left.remove(name)
        if not left:
            ended.set()

    requests = [Request(name, cluster, done) for name in sorted(left)]
    cluster.start(requests, 0.001, lambda reason: ended.set())
    cluster.submit(requests)
    assert ended.wait(timeout=60)
    cluster.stop()
    return cluster, left


@pytest.mark.parametrize("seed", range(40))
def test_whatever_slurm_answers_each_job_is_done_once_and_never_twice_at_a_time(seed, monkeypatch):
    fake = FakeSlurm(seed, faults=0.5, cluster="other" if seed % 2 else "")
    cluster, left = run(fake, monkeypatch)
    assert (left, cluster.problems) == (set(), [])
    assert fake.most_at_once == 1
    assert list(fake.finished.values()) == [1] * 4
    assert not [command for command in fake.commands if command.startswith("scancel")]


@pytest.mark.parametrize("command", ["sbatch", "squeue"])
def test_a_slurm_that_never_answers_ends_the_run_with_the_reason_and_its_jobs_are_left_alone(command, monkeypatch):
    monkeypatch.setenv("EEG_WORKLOAD_SLURM_SECONDS", "0.01")
    fake = FakeSlurm()
    cluster, _ = run(lambda line, script="": TIMED_OUT if line.startswith(command) else fake(line), monkeypatch, jobs=1)
    assert TIMED_OUT.complaint in cluster.problems[0]
    assert len(cluster.stop()) == len(earlier_jobs(Path("out"))[0]) == (command == "squeue")


@pytest.mark.parametrize(
    ("row", "words", "is_cancelled"),
    [
        ("PartitionTimeLimit|short", "could never start", True),
        ("PartitionTimeLimit|short,long", "may not clear by itself: PartitionTimeLimit", False),
        ("JobHeldAdmin|cpu", "may not clear by itself: JobHeldAdmin", False),
        ("QOSMaxMemoryPerUser|cpu", "Unless your other jobs do, it will never clear", False),
    ],
)
def test_a_pending_job_is_reported_and_is_cancelled_only_if_it_surely_cannot_start(
    row, words, is_cancelled, monkeypatch, caplog
):
    fake, looks = FakeSlurm(), iter(range(5))

    def pending_at_first(command, script=""):
        if command.startswith("squeue") and next(looks, None) is not None:
            return Answer(True, f"{next(iter(fake.jobs))}|PENDING|{row}", "")
        return fake(command)

    cluster, left = run(pending_at_first, monkeypatch, jobs=1)
    assert words in caplog.text + "".join(cluster.problems)
    assert bool(left) == any(command.startswith("scancel") for command in fake.commands) == is_cancelled


def test_a_job_runs_only_with_a_ticket_that_was_not_withdrawn_and_may_be_requeued():
    def starts(ticket, number):
        return not subprocess.run(ticket.around("true"), shell=True, env={"SLURM_JOB_ID": number}).returncode

    withdrawn, taken = Ticket.issue(Path("it's out")), Ticket.issue(Path("it's out"))
    assert withdrawn.withdraw_or_find_holder() is None
    assert not starts(withdrawn, "7")
    assert subprocess.run(taken.around("exit 3"), shell=True, env={"SLURM_JOB_ID": "8"}).returncode == 3
    assert not taken.has_succeeded
    assert taken.withdraw_or_find_holder() == JobId("8")
    assert starts(taken, "8")
    assert taken.has_succeeded


def test_a_command_that_hangs_is_ended(monkeypatch):
    monkeypatch.setenv("EEG_WORKLOAD_SLURM_SECONDS", "0.2")
    assert slurm.ask("sleep 600; true") == Answer(False, "", "sleep timed out after 0.2 s")


POLICY = "Job violates accounting/QOS policy (job submit limit, user's size and/or time limits)"


@pytest.mark.parametrize(
    ("words", "key"),
    [
        (f"QOSMaxWallDurationPerJobLimit {POLICY}", "runtime"),
        (f"QOSMaxMemoryPerJob {POLICY}", "mem_mb"),
        (f"QOSMinGRES {POLICY}", "gpu"),
        ("Invalid generic resource (gres) specification", "gpu"),
        ("InvalidAccount", "slurm_account"),
        # Waiting mends all of these.
        *[(words, None) for words in (f"QOSMaxSubmitJobPerUserLimit {POLICY}", "Priority", "Resources", "None")],
        *[(words, None) for words in ("QOSMaxGRESPerUser", "QOSMaxMemoryPerUser", "AssocGrpCpuLimit", "BeginTime")],
        *[(words, None) for words in ("QOSMaxCpuPerUserLimit", "AssocMaxJobsLimit", "MaxMemoryPerAccount")],
    ],
)
def test_only_words_that_no_waiting_changes_blame_a_key(words, key):
    advice = correction(words, {})
    assert advice.startswith(f"Correct `{key}`") if key else advice == ""
