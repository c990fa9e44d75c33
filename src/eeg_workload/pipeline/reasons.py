"""Why each job must run, in the words of the study file."""

import json
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping
from typing import Any, TypeVar

from eeg_workload.errors import listed
from eeg_workload.jobs.code import changed_files
from eeg_workload.pipeline.job import Difference, Job
from eeg_workload.pipeline.schedule import Schedule
from eeg_workload.store import Record, is_ref

NEW, NEW_INPUTS, FORCED, KEPT = "not made yet", "its inputs changed", "forced", "kept from before"
CODE, RELEASE = "code changed in ", "made by the code of an earlier release"
BORROWED = "made in a run that accepted the results of other code"
KEEP_THEM = "To keep results that differ only by their code, add: --rerun-triggers mtime"
MOST_LINES = 8

Causes = tuple[str, ...]
T = TypeVar("T")


class Reasons:
    """Compares each stale result's record with its job. A job whose input changed gives the reason why that did."""

    def __init__(self, schedule: Schedule, forced: Collection[Job] = ()) -> None:
        self.schedule, self.forced = schedule, forced
        self._compared: dict[tuple[Job, str], Causes] = {}
        self._only_inputs_differ: set[tuple[Job, str]] = set()

    def causes(self, job: Job) -> Causes:
        if job in self.forced:
            return (FORCED,)
        if job in self.schedule.damaged:
            return (self.schedule.damaged[job],)
        if record := self.schedule.outdated.get(job):
            otherwise = BORROWED if record.get("borrowed_key") else NEW_INPUTS if "code" in record else RELEASE
            return self._since(job, record["key"], record) or (otherwise,)
        return (KEPT,) if self.schedule.exists(job) else (NEW,)

    def may_take_over(self, job: Job) -> bool:
        """True if the job will take over its stale result, should its inputs come out with the same content."""
        record = self.schedule.outdated.get(job)
        if job in self.forced or not record or "made_from" not in record:
            return False
        self.causes(job)
        return (job, record["key"]) in self._only_inputs_differ

    def _since(self, job: Job, key: str, record: Record | None = None) -> Causes:
        """What has changed since the job's result had this key. Nothing is known if that record is gone."""
        if (job, key) not in self._compared:
            record = record or next((old for old in self.schedule.store.records(job.name) if old["key"] == key), None)
            self._compared[job, key] = self._compare(job, record) if record else ()
        return self._compared[job, key]

    def _compare(self, job: Job, record: Record) -> Causes:
        jobs, outdated = self.schedule.graph.jobs, self.schedule.outdated
        used_before: dict[Job, str] = {}
        own = []
        for path, old, new in job.differences(record):
            if is_ref(old) and is_ref(new) and old["name"] == new["name"]:
                used_before[jobs[new["name"]]] = old["key"]
            else:
                own.append(_in_words(job, (path, old, new)))
        if job.recording_changed(record):
            own.append(f"{job.files[0].name} or a file that belongs to it changed" if job.files else NEW_INPUTS)
        before, now = record.get("code") or {}, job.code.checksums
        # Other settings can bring other code with them, as a new architecture does, without any edit.
        if not own or before.keys() == now.keys():
            own += [CODE + file for file in changed_files(before, now)]
        if not own:
            self._only_inputs_differ.add((job, record["key"]))
        # The settings do not name every input: a cleaning job is not told of the simulation that wrote its file.
        used_before = {need: outdated[need]["key"] for need in job.needs if need in outdated} | used_before
        passed_on = [cause for need, key in used_before.items() for cause in self._since(need, key)]
        return tuple(dict.fromkeys(filter(None, [*own, *passed_on])))

    def explain(self, job: Job) -> str:
        causes = self.causes(job)
        files = [cause.removeprefix(CODE) for cause in causes if cause.startswith(CODE)]
        others = [cause for cause in causes if not cause.startswith(CODE)]
        return listed([*others, CODE + listed(files, most=3)] if files else others, most=4)

    def summary(self, jobs: list[Job]) -> list[str]:
        """A line for each reason why these jobs run."""
        by_reason: dict[str, list[Job]] = defaultdict(list)
        following, running = [], set(jobs)
        for job in jobs:
            if not job.wildcards and not running.isdisjoint(job.needs):
                following.append(job)
            else:
                by_reason[self.explain(job)].append(job)
        lines = [f"{counted(group)}: {reason}" for reason, group in by_reason.items()]
        if len(lines) > MOST_LINES:
            lines[MOST_LINES - 1 :] = [f"... and {len(lines) - MOST_LINES + 1} more reasons"]
        if following:
            lines.append(f"Then {counted(following)}.")
        if spared := [job for job in jobs if job.wildcards and self.may_take_over(job)]:
            lines.append(
                f"That is an upper bound. For {counted(spared)} only the inputs changed, and where those come out "
                "with the same content, the stored result is taken over with no work."
            )
        by_code = any(cause.startswith((CODE, RELEASE)) for job in jobs for cause in self.causes(job))
        if by_code and not self.schedule.graph.any_code:
            lines.append(KEEP_THEM)
        return lines


def _longest_match(table: Mapping[str, T], path: tuple[str, ...]) -> tuple[T | None, tuple[str, ...]]:
    """The table's entry for the longest beginning of the path, and the rest of the path."""
    for length in range(len(path), 0, -1):
        if (beginning := ".".join(path[:length])) in table:
            return table[beginning], path[length:]
    return None, path


def _in_words(job: Job, difference: Difference) -> str:
    path, old, new = difference
    if (sentence := _longest_match(job.stage.sentences, path)[0]) is not None:
        return sentence if isinstance(sentence, str) else sentence(old, new)
    study_key, rest = _longest_match(job.study_keys, path)
    change = f"{_shown(old)} -> {_shown(new)}"
    return f"{'.'.join(filter(None, [study_key, *rest]))} {change if len(change) <= 60 else 'changed'}"


def _shown(value: Any) -> str:
    if value is ...:
        return "unset"
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def counted(jobs: Iterable[Job]) -> str:
    """Count jobs by their stage, as in '44 fits, 32 cells and the scores'."""
    counts = Counter((job.stage.noun, bool(job.wildcards)) for job in jobs)
    *others, last = (
        f"{count:,} {noun}{'' if count == 1 else 's'}" if is_one_of_many else f"the {noun}"
        for (noun, is_one_of_many), count in counts.items()
    )
    return f"{', '.join(others)} and {last}" if others else last


def other_code_cautions(jobs: Iterable[Job]) -> list[str]:
    """Tell the report's reader what was kept although other code made it."""
    kept = [job for job in jobs if job.other_code is not None]
    if not kept:
        return []
    files = sorted({file for job in kept for file in job.other_code or ["an earlier release"]})
    return [
        f"Other code than the present made {counted(kept)} ({listed(files, most=6)}). "
        "They were kept because `--rerun-triggers` left out `code`, and the present code may give other results."
    ]
