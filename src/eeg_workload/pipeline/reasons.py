"""Why each task must run, in the words of the study file."""

import json
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator
from typing import Any

from eeg_workload.errors import listed
from eeg_workload.pipeline.code import changed_files
from eeg_workload.pipeline.schedule import Schedule
from eeg_workload.pipeline.task import Task

NEW, NEW_INPUTS, FORCED = "not made yet", "its inputs are new", "forced"
CODE, RELEASE = "code changed in ", "made by the code of an earlier release"
KEEP_THEM = "To keep results that differ only by their code, add: --rerun-triggers mtime params input software-env"
NOUNS = {"simulate": "simulation", "screen": "session", "clean": "recording", "estimate": "fit", "predict": "cell"}
FOLLOWERS = ("predict", "score", "controls", "statistics", "report", "pack")
"""Their settings repeat those of their inputs."""
IN_THE_SHEET = {"spans", "recordings", "order", "orders", "start", "stop", "padding", "loads"}
IN_THE_COHORT = {"cubes", "train_on", "validate_on", "tuned_by", "rounds"}
MOST_LINES = 8

Reasons = dict[Task, tuple[str, ...]]


def reasons(schedule: Schedule, forced: Collection[Task] = ()) -> Reasons:
    """For each task that is not done. One whose input changed gives the reason why that did."""
    why: Reasons = {}
    for task in schedule.tasks:
        if task in forced:
            why[task] = (FORCED,)
        elif task in schedule.damaged:
            why[task] = (schedule.damaged[task],)
        elif record := schedule.outdated.get(task):
            passed_on = [cause for need in task.needs if need in schedule.outdated for cause in why[need]]
            own = [] if passed_on and task.rule in FOLLOWERS else list(_changed_settings(task, record))
            code = [CODE + file for file in changed_files(record.get("code"), task.code)]
            causes = [cause for cause in (*passed_on, *own, *code) if cause != NEW_INPUTS]
            why[task] = tuple(dict.fromkeys(causes)) or (NEW_INPUTS if "code" in record else RELEASE,)
        elif task not in schedule.done:
            why[task] = ("kept from before",) if task in schedule.kept else (NEW,)
    return why


def _changed_settings(task: Task, record: dict[str, Any]) -> Iterator[str]:
    if (record["recording"] or {}).get("version") != (task.recording or {}).get("version"):
        yield f"{task.files[0].name} changed" if task.files else "the recordings changed"
    folders = [*task.name.split("/"), "", "", ""]
    places = {
        "architecture": f"architectures.{folders[3]}",
        "features": f"features.{folders[1].partition('@')[0]}",
        "optimization": "training",
        "mixed_precision": "training.mixed_precision",
        "study": "",
    }
    for (first, *rest), old, new in _differences(record["settings"], json.loads(json.dumps(task.settings))):
        if first in IN_THE_SHEET:
            yield "the sheet changed"
        elif first in IN_THE_COHORT:
            yield "the participants or their folds changed"
        elif first in ("cells", "points", "factors"):
            yield "the grid changed"
        elif (first, task.rule) in (("seed", "fit"), ("seed", "estimate")):  # it also names the training set
            if old.split()[0] != new.split()[0]:
                yield f"seed {old.split()[0]} -> {new.split()[0]}"
        elif first != "keep" and rest != ["study_file"]:  # these repeat other settings
            place = f"recordings.{first}" if task.rule == "simulate" else places.get(first, first)
            change = f"{_shown(old)} -> {_shown(new)}"
            yield f"{'.'.join(filter(None, [place, *rest]))} {change if len(change) <= 60 else 'changed'}"


def _shown(value: Any) -> str:
    if value is ...:
        return "default"
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _differences(old: Any, new: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Any, Any]]:
    """The keys of inputs are no settings. An absent value is `...`."""
    if isinstance(old, dict) and isinstance(new, dict):
        for name in {**old, **new} if new.keys() != {"name", "key"} else ["name"]:
            yield from _differences(old.get(name, ...), new.get(name, ...), (*path, name))
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        if any(any(_differences(a, b)) for a, b in zip(old, new, strict=True)):
            yield path, old, new
    elif old != new:
        yield path, old, new


def counted(tasks: Iterable[Task]) -> str:
    """Such as '44 fits and 32 cells'."""
    counts = Counter(NOUNS.get(task.rule, task.rule) if "/" in task.name else task.name for task in tasks)
    plural = {"fit", "cube", *NOUNS.values()}
    *others, last = (
        f"{count:,} {noun}{'' if count == 1 else 's'}" if noun in plural else f"the {noun}"
        for noun, count in counts.items()
    )
    return f"{', '.join(others)} and {last}" if others else last


def explained(causes: tuple[str, ...]) -> str:
    files = [cause.removeprefix(CODE) for cause in causes if cause.startswith(CODE)]
    others = [cause for cause in causes if not cause.startswith(CODE)]
    return listed([*others, CODE + listed(files, most=3)] if files else others, most=4)


def summary(tasks: list[Task], why: Reasons) -> list[str]:
    """A line for each reason."""
    by_reason: dict[str, list[Task]] = defaultdict(list)
    following, running = [], set(tasks)
    for task in tasks:
        if "/" not in task.name and not running.isdisjoint(task.needs):
            following.append(task)
        else:
            by_reason[explained(why[task])].append(task)
    lines = [f"{counted(group)}: {reason}" for reason, group in by_reason.items()]
    if len(lines) > MOST_LINES:
        lines[MOST_LINES - 1 :] = [f"... and {len(lines) - MOST_LINES + 1} more reasons"]
    if following:
        lines.append(f"Then {counted(following)}.")
    if any(cause.startswith((CODE, RELEASE)) for task in tasks for cause in why[task]):
        lines.append(KEEP_THEM)
    return lines


def other_code_cautions(tasks: Iterable[Task]) -> list[str]:
    """For the report: what was kept although other code made it."""
    kept = [task for task in tasks if task.other_code is not None]
    if not kept:
        return []
    files = sorted({file for task in kept for file in task.other_code or ["an earlier release"]})
    return [
        f"Other code than the present made {counted(kept)} ({listed(files, most=6)}). "
        "They were kept because `--rerun-triggers` left out `code`, and the present code may give other results."
    ]
