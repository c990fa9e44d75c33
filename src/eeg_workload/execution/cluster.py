"""Submitting Slurm jobs and following them. A run on a cluster either gets further or ends with the reason."""

import math
import re
import shlex
import shutil
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol

from eeg_workload.errors import UserError, for_the_shell, listed
from eeg_workload.execution import refusals, slurm
from eeg_workload.execution.refusals import correction, says
from eeg_workload.execution.slurm import JobId, State, Ticket
from eeg_workload.execution.undocumented import LOGGER, SlurmRequest

LONGEST_PAUSE = 60
"""While nothing changes, the seconds between two looks at the queue grow up to this."""
LONG_PATIENCE, REMINDER = 90, 30
"""As multiples of `slurm.answer_seconds()`: how long a silent Slurm is borne, and how often a wait is mentioned."""
NEVER_UNLESS = (
    "No job of this run counts against that limit. Unless your other jobs do, it will never clear: "
    "stop the run, and choose another `qos`, `slurm_account` or `slurm_partition`."
)


class Results(Protocol):
    """What a study knows about the results of a Slurm job, which is named by its outputs."""

    def reuse(self, outputs: list[str]) -> bool:
        """Put stored results in place if that spares the whole job, and say whether it does."""

    def progress(self, outputs: list[str]) -> set[object]:
        """A set that gains an item whenever one of the results is finished or a checkpoint is written."""

    def are_hopeless(self, outputs: list[str]) -> bool:
        """True if the job failed in a way that another try would repeat."""

    def note_failure(self, outputs: list[str], reason: str, log: Path) -> None:
        """Leave the reason for `status`, unless the job has left its own."""


@dataclass
class _Reminders:
    """Mentions a wait when it begins, and again now and then."""

    write: Callable[[str], None]
    last: dict[str, float] = field(default_factory=dict)

    def __call__(self, topic: str, text: str) -> None:
        if time.monotonic() - self.last.get(topic, -math.inf) > REMINDER * slurm.answer_seconds():
            self.last[topic] = time.monotonic()
            self.write(text)


@dataclass(eq=False)
class _Submitted:
    request: SlurmRequest
    id: JobId
    ticket: Ticket
    progress: set[object]
    last_heard: float
    state: State

    @property
    def log(self) -> Path:
        return self.request.log.with_name(f"{self.id}.log")


class Cluster:
    """One thread submits the jobs that Snakemake hands over, asks Slurm about them, and reports back."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self.results: list[Results] = []
        self.on_change: Callable[[], None] = lambda: None
        self.problems: list[str] = []
        """The reason why the run was ended, if it was."""
        self.has_started, self.failures = False, 0
        self._waiting: list[SlurmRequest] = []
        self._submitted: list[_Submitted] = []
        self._wake, self._stopping = threading.Event(), False
        self._refused_since: float | None = None
        self._has_accepted = False
        self._say = _Reminders(LOGGER.warning)

    def counts(self) -> tuple[int, int, int]:
        """How many Slurm jobs are running, are queued, and have failed for good."""
        queued = sum(job.state.name == "PENDING" for job in self._submitted)
        return len(self._submitted) - queued, queued + len(self._waiting), self.failures

    def start(self, planned: list[SlurmRequest], pause: float, end_run: Callable[[str], None]) -> None:
        """`planned` has every job of the run, and `pause` is the least time between two looks at the queue."""
        self.has_started, self._end_run = True, end_run
        self._thread = threading.Thread(target=self._work, args=(planned, pause), daemon=True)
        self._thread.start()

    def submit(self, requests: list[SlurmRequest]) -> None:
        self._waiting += requests
        self._wake.set()

    def end(self, reason: str) -> None:
        """End the run. The submitted jobs go on, and the next run takes over their results."""
        self._stopping = True
        self._end_run(reason)

    def stop(self) -> list[JobId]:
        """Stop following, and return the jobs that are still on the cluster."""
        self._stopping = True
        self._wake.set()
        if self.has_started:
            self._thread.join()
        return [job.id for job in self._submitted]

    def cancel(self) -> None:
        """On Ctrl-C. The tickets stay, since a fit takes some seconds to write its checkpoint and end."""
        if slurm.cancel(self.stop()):
            self._submitted.clear()

    def _work(self, planned: list[SlurmRequest], least_pause: float) -> None:
        pause, next_look = least_pause, 0.0
        try:
            self._try_out(planned)
            while not self._stopping:
                self._wake.clear()
                if self._submit_waiting():
                    pause, next_look = least_pause, min(next_look, time.monotonic() + least_pause)
                self.on_change()
                if time.monotonic() >= next_look and not self._stopping:
                    pause = least_pause if self._look() else min(1.1 * pause, max(LONGEST_PAUSE, least_pause))
                    next_look = time.monotonic() + pause
                self._wake.wait(min(next_look - time.monotonic(), least_pause))
        except Exception as error:  # otherwise the thread would die, and the run would wait for ever
            is_plain = isinstance(error, UserError | OSError)
            self.problems.append(str(error) if is_plain else f"Following the Slurm jobs failed: {error!r}")
            self.end(self.problems[-1])

    # Submitting

    def _command(self, request: SlurmRequest) -> str:
        try:
            command, complaint = request.command(slurm.answer_seconds() / 2)
        except UserError:
            raise
        except Exception as error:  # the plugin refuses a malformed resource
            raise UserError(_refusal(request, f"The plugin said: {error}")) from None
        if complaint:
            answer = slurm.ask(f"{command} --test-only --wrap=true")
            raise UserError(_refusal(request, complaint if answer.succeeded else f"{answer.complaint}. {complaint}"))
        return command

    def _try_out(self, planned: list[SlurmRequest]) -> None:
        """Have Slurm judge each rule's largest requests now, and not hours later when that rule's turn has come."""
        largest: dict[tuple[str, str], tuple[float, SlurmRequest]] = {}
        for request in planned:
            resources = request.resources
            for name in ("runtime", "mem_mb"):
                if (amount := resources.get(name) or 0) >= largest.get((request.rule, name), (0,))[0]:
                    largest[request.rule, name] = amount, request
        for request in dict.fromkeys(request for _, request in largest.values()):
            began, answer = time.monotonic(), slurm.ask(f"{self._command(request)} --test-only --wrap=true")
            if self._stopping or (not answer.succeeded and says("timed out|Unable to contact", answer.complaint)):
                self._refused_since = began
                return
            if not answer.succeeded and correction(answer.complaint, request.resources):
                raise UserError(_refusal(request, answer.complaint))
            # Most clusters accept a job that is too long for its partition, and leave it in the queue for ever.
            resources, partition = request.resources, re.search(r" in partition (\S+)", answer.complaint)
            if partition and not resources.get("qos"):  # a QOS may lift the partition's limit
                limit = slurm.time_limit(
                    partitions := resources.get("slurm_partition") or partition[1], _cluster_of(request)
                )
                if (resources.get("runtime") or 0) > limit:
                    words = f"Its time limit is invalid, as the partition {partitions} allows only {limit} minutes"
                    raise UserError(_refusal(request, words))

    def _submit_waiting(self) -> bool:
        """Submit what Slurm accepts now, and say whether there was any."""
        blocked, before = set(), len(self._submitted)
        for request in list(self._waiting):
            if self._stopping or request.rule in blocked:
                continue
            if any(results.reuse(request.outputs) for results in self.results):
                self._waiting.remove(request)
                request.succeeded()
            elif complaint := self._submit(request):
                blocked.add(request.rule)
                self._handle_refusal(request, complaint)
        return len(self._submitted) > before

    def _submit(self, request: SlurmRequest) -> str:
        """Returns sbatch's complaint, or '' if the job is submitted."""
        command, progress, ticket = self._command(request), self._progress(request), Ticket.issue(self.root)
        script = ticket.around(request.script())
        request.log.parent.mkdir(parents=True, exist_ok=True)
        if request.script_goes_by_standard_input:
            answer = slurm.ask(f"{command} /dev/stdin", f"#!/bin/sh\n{script}\n")
        else:
            answer = slurm.ask(f"{command} --wrap={shlex.quote(script)}")
        cluster = _cluster_of(request)
        # A site's sbatch may print lines of its own around the id.
        found = re.findall(r"^(?:Submitted batch job )?(\d+)(?:;(\S+))?\s*$", answer.output, re.MULTILINE)
        if answer.succeeded and found:
            job: JobId | None = JobId(found[-1][0], found[-1][1] or cluster)
        else:
            job = ticket.withdraw_or_find_holder(cluster)
        if job is None:
            return answer.complaint
        ticket.assign(job)
        self._waiting.remove(request)
        self._submitted.append(_Submitted(request, job, ticket, progress, time.monotonic(), State("PENDING")))
        self._has_accepted, self._refused_since = True, None
        LOGGER.info(f"Submitted Slurm job {job} for the rule {request.rule} (log: {self._submitted[-1].log}).")
        request.submitted(job.number)
        return ""

    def _handle_refusal(self, request: SlurmRequest, complaint: str) -> None:
        if correction(complaint, request.resources):
            self._waiting.remove(request)
            self._cannot_start(request, _refusal(request, complaint))
        elif says(refusals.FULL_QUOTA, complaint) or (says(refusals.UNSPECIFIC_LIMIT, complaint) and self._submitted):
            self._refused_since, doubt = None, "" if self._submitted else f" {NEVER_UNLESS}"
            self._say("quota", f"The quota of submitted jobs is full, so the run waits for room. {complaint}.{doubt}")
        else:
            # A Slurm that has worked for this run and now cannot be reached is probably being restarted.
            is_an_outage = self._has_accepted and says(refusals.UNREACHABLE, complaint)
            self._refused_since = self._refused_since or time.monotonic()
            patience = slurm.answer_seconds() * (LONG_PATIENCE if is_an_outage else 1.5)
            if time.monotonic() - self._refused_since > patience:
                raise UserError(_refusal(request, complaint))
            self._say("refused", f"A job could not be submitted, and will be tried again. {complaint}")

    def _cannot_start(self, request: SlurmRequest, reason: str) -> None:
        """A wrong profile ends the run. A retry has asked for more than before, and so fails by itself."""
        if not request.is_a_retry:
            raise UserError(reason)
        self._fail(request, reason, request.log.parent, retry=False)

    # Following

    def _progress(self, request: SlurmRequest) -> set[object]:
        return set().union(*(results.progress(request.outputs) for results in self.results))

    def _look(self) -> bool:
        """Ask Slurm about every submitted job, and say whether any has changed its state."""
        known, complaint = slurm.states([job.id for job in self._submitted])
        changed = False
        for job in list(self._submitted):
            if (state := known.get(job.id)) is None:
                _bear_silence(job.last_heard, complaint, self._say)
                continue
            before, job.state, job.last_heard = job.state, state, time.monotonic()
            changed |= state.name != before.name
            if state.name in slurm.ENDED or (state.name in slurm.MAY_BE_REQUEUED and state == before):
                self._ended(job)
        for job in [job for job in self._submitted if job.id in known and job.state.name == "PENDING"]:
            self._pending(job)
        if self._submitted and self.counts()[0] == 0 and not changed:
            self._say.last.setdefault("queue", time.monotonic())
            reasons = listed(sorted({job.state.reason for job in self._submitted}))
            self._say("queue", f"All {len(self._submitted)} Slurm jobs wait in the queue. Slurm's reason: {reasons}.")
        else:
            self._say.last.pop("queue", None)
        return changed

    def _pending(self, job: _Submitted) -> None:
        reason = job.state.reason
        if advice := correction(job.state.certain_reason, job.request.resources):
            self._forget(job)  # without its ticket it can do nothing, even if scancel fails
            slurm.cancel([job.id])
            problem = f"Slurm job {job.id} of the rule `{job.request.rule}` could never start ({reason})."
            self._cannot_start(job.request, f"{problem} {advice}")
        elif says(refusals.SHARED_LIMIT, reason) and not self.counts()[0]:
            self._say(reason, f"Slurm job {job.id} waits for the limit {reason}. {NEVER_UNLESS}")
        elif says(refusals.MAY_NEVER_CLEAR, reason) or correction(reason, {}):
            self._say(reason, f"Slurm job {job.id} waits for a reason that may not clear by itself: {reason}.")

    def _forget(self, job: _Submitted) -> None:
        self._submitted.remove(job)
        job.ticket.discard()

    def _ended(self, job: _Submitted) -> None:
        request, state = job.request, job.state.name
        has_succeeded = state == "COMPLETED" or (state == slurm.GONE and job.ticket.has_succeeded)
        self._forget(job)
        if has_succeeded:
            if not request.keeps_log:
                job.log.unlink(missing_ok=True)
            request.succeeded()
            return
        # A fit goes on from its checkpoint, in job after job, for as long as each gets further.
        retry = request.has_retries_left or bool(self._progress(request) - job.progress)
        retry = retry and not any(results.are_hopeless(request.outputs) for results in self.results)
        how = "is no longer known to Slurm" if state == slurm.GONE else f"ended as {state}"
        self._fail(request, f"Slurm job {job.id} {how}.{_last_words(job.log)}", job.log, retry)

    def _fail(self, request: SlurmRequest, reason: str, log: Path, retry: bool) -> None:
        if not retry:
            self.failures += 1
            for results in self.results:
                results.note_failure(request.outputs, reason, log)
        request.failed(reason, retry)


def _cluster_of(request: SlurmRequest) -> str:
    return next(filter(None, map(request.resources.get, ("cluster", "clusters", "slurm_cluster"))), "")


def _refusal(request: SlurmRequest, words: str) -> str:
    advice = correction(words, request.resources) or "Check the profile's account, partition and limits."
    if says(refusals.UNREACHABLE, words):
        advice = "Run the study again when Slurm answers. If it is merely slow, raise EEG_WORKLOAD_SLURM_SECONDS."
    return f"A job of the rule `{request.rule}` cannot be submitted. {words.rstrip('.')}. {advice}"


def _last_words(log: Path) -> str:
    try:
        lines = [line.strip() for line in log.read_text(errors="replace").splitlines() if line.strip()]
    except OSError:
        return f" It left no log at {log}, so its node may not share that folder."
    return f" Its log {log} ends: {lines[-1][:300]}" if lines else ""


def _bear_silence(since: float, complaint: str, say: _Reminders) -> None:
    silent = (time.monotonic() - since) / slurm.answer_seconds()
    if silent > LONG_PATIENCE:
        raise UserError(f"Slurm has long said nothing of some jobs ({complaint}). Run the study again when it answers.")
    if silent > 1:
        say("silence", f"Slurm says nothing of some jobs ({complaint}). They are left alone, and it is asked again.")


def earlier_jobs(root: Path) -> tuple[dict[JobId, State | None], str]:
    """The jobs that the last run left on the cluster, each with its state if Slurm tells it, and Slurm's complaint."""
    if not shutil.which("squeue"):
        return {}, ""
    tickets = map(Ticket, Ticket.folder(root).glob("*"))
    holders = {job: ticket for ticket in tickets if (job := ticket.withdraw_or_find_holder())}
    known, complaint = slurm.states(holders)
    for job, state in known.items():
        if state.name in slurm.ENDED | slurm.MAY_BE_REQUEUED:
            holders.pop(job).discard()
        elif state.name == "PENDING" and correction(state.certain_reason, {}):
            print(f"Cancelling job {job} of an earlier run, which could never start ({state.reason}).", file=sys.stderr)
            holders.pop(job).discard()
            slurm.cancel([job])
    return {job: known.get(job) for job in sorted(holders, key=str)}, complaint


def wait_for_earlier_jobs(root: Path) -> None:
    """They are there when the login process has died, or was ended before them."""
    say, last_heard, pause = _Reminders(lambda text: print(text, file=sys.stderr, flush=True)), time.monotonic(), 1.0
    while (answer := earlier_jobs(root))[0]:
        jobs, complaint = answer
        states = listed(sorted({f"{state.name} ({state.reason})" for state in jobs.values() if state})) or "unknown"
        say(
            "waiting",
            f"Jobs of an earlier run are still on the cluster: {listed(jobs)}. Waiting for them, so that nothing is "
            f"submitted twice. State: {states.replace(' (None)', '')}. "
            f"To end them instead: {'; '.join(slurm.cancel_commands(jobs))}",
        )
        if all(jobs.values()):
            last_heard = time.monotonic()
        else:
            advice = f"{complaint}; if none of them is left, delete {for_the_shell(Ticket.folder(root))}"
            _bear_silence(last_heard, advice, say)
        time.sleep(pause := min(1.2 * pause, LONGEST_PAUSE))
