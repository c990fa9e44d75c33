"""How far a study has come, and a report of the part that is finished."""

from collections import Counter
from collections.abc import Sized
from dataclasses import replace
from pathlib import Path

from eeg_workload.errors import UserError
from eeg_workload.pipeline.graph import Graph
from eeg_workload.pipeline.job import perform
from eeg_workload.pipeline.schedule import BASE_MEMORY_MB, Schedule, last_attempt, order
from eeg_workload.pipeline.summary import add_summary
from eeg_workload.pipeline.task import Cost, Task

FITS = ("fit", "estimate")
STATES = ("done", "pending", "failed")


def _roughly(value: float) -> str:
    return f"{float(f'{value:.2g}'):,.10g}"


def describe_work(graph: Graph, schedule: Schedule) -> str:
    settings, wanted = graph.settings, schedule.wanted()
    count = Counter(task.rule for task in schedule.in_study)
    cost = sum((task.cost for task in wanted), Cost(0))
    disk = cost.disk_mb + sum(task.cost.disk_mb for task in wanted if len(task.settings.get("validate_on", ())) == 2)
    axes: dict[str, Sized] = {
        "participants": graph.study.people,
        "feature sets": settings.features,
        "lengths": settings.sequence_lengths,
        "architectures": settings.architectures,
        "methods": settings.methods,
        "seeds": settings.seed,
    }
    return "\n".join(
        [
            f"Cells: {count['predict']} (" + ", ".join(f"{name}: {len(levels)}" for name, levels in axes.items()) + ")",
            f"Recordings: {count['clean']}" + " (simulated)" * graph.study.simulated,
            f"Fits: {count['fit'] + count['estimate']}, of which {sum(task.rule in FITS for task in wanted)} remain",
            f"Jobs to run: {len({schedule.jobs[task].output for task in wanted})}",
            f"Rough estimate: {_roughly(cost.seconds / 3600)} hours of one CPU core, "
            f"{_roughly(disk / 1000)} GB of disk, "
            f"{(BASE_MEMORY_MB + cost.memory_mb) / 1000:.1f} GB of memory a job at most",
        ]
    )


def describe_status(graph: Graph, schedule: Schedule) -> str:
    store, wanted = graph.store, schedule.wanted()
    attempts = {task: attempt for task in wanted if (attempt := last_attempt(store, task))}
    states: dict[Task, str] = {}
    for task in schedule.tasks:
        failed = "error" in attempts.get(task, {}) or any(states[need] == "failed" for need in task.needs)
        states[task] = "done" if task in schedule.done else "failed" if failed else "pending"

    counts = {
        f"{p.folder}/{p.method}" + f" seed {p.seed}" * (len(graph.settings.seed) > 1): Counter(
            map(states.get, cells.values())
        )
        for p, cells in graph.cells.items()
    }
    width, total = max(map(len, counts)), sum(counts.values(), Counter())
    lines = [" " * width + "".join(f"{state:>9}" for state in STATES)]
    lines += [f"{name:{width}}" + "".join(f"{count[s]:9}" for s in STATES) for name, count in counts.items()]
    lines += ["", "Cells: " + ", ".join(f"{total[state]} {state}" for state in STATES)]
    fits = [states[task] for task in schedule.in_study if task.rule in FITS]
    lines.append(f"Fits: {fits.count('done')} of {len(fits)} done")
    lines += [f"Damaged: {schedule.damaged[task]}" for task in wanted if task in schedule.damaged]
    for task, attempt in attempts.items():
        what = f"Failed: {task.name}: {attempt['error']}" if "error" in attempt else f"Running or killed: {task.name}"
        lines += [what, f"  log: {attempt['log']}"]
    report = graph.tasks["report"]
    path = store.root / report.outputs[0]
    state = "is current" if report in schedule.done else "is OUT OF DATE" if path.exists() else "is not made yet"
    return "\n".join([*lines, f"{path} {state}."])


def partial_report(graph: Graph, schedule: Schedule) -> Path:
    """Of the grid points that have all their participants: means over different people would mislead."""
    open_points = {
        replace(p, seed=0) for p, cells in graph.cells.items() if not schedule.done.issuperset(cells.values())
    }
    points = [point for point in graph.cells if replace(point, seed=0) not in open_points]
    if not points:
        raise UserError("No grid point has all its participants yet, so there is nothing to report. Run the study.")
    tasks = add_summary(graph, points, folder="partial/")
    for task in tasks:
        perform(order(task), graph.store)
    return graph.store.root / tasks[-1].outputs[0]
