"""How far a study has come, and a report of the part that is finished."""

from collections import Counter
from collections.abc import Sized
from dataclasses import replace
from pathlib import Path

from eeg_workload.errors import UserError
from eeg_workload.pipeline.costs import ASSUMED_GPU_SPEEDUP, measured_gpu_speedup
from eeg_workload.pipeline.graph import Graph
from eeg_workload.pipeline.job import perform
from eeg_workload.pipeline.reasons import Reasons, counted, reasons, summary
from eeg_workload.pipeline.requests import Requests
from eeg_workload.pipeline.schedule import Schedule, last_attempt, order
from eeg_workload.pipeline.summary import add_summary
from eeg_workload.pipeline.task import Cost, Task

FITS = ("fit", "estimate")
STATES = ("done", "pending", "failed")


def _roughly(value: float) -> str:
    return f"{float(f'{value:.2g}'):,.10g}"


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 90 * 60 else f"{_roughly(seconds / 3600)} h"


def describe_plan(tasks: list[Task], kept: list[Task], why: Reasons, requests: Requests, cores: int = 1) -> list[str]:
    """Why `tasks` run, and for how long."""
    lines = [f"Put back from an earlier run, with no work: {counted(kept)}."] if kept else []
    if not tasks:
        return lines
    seconds = list(map(requests.seconds, tasks))
    if requests.on_cluster:
        time = f"{duration(sum(seconds))} over all jobs, and {duration(max(seconds))} for the longest"
        if requests.gpu and any(task.rule == "fit" for task in tasks):
            measured = measured_gpu_speedup()
            source = "as `doctor` measured" if measured else "which is assumed until `doctor` measures it"
            time += f", with a GPU {measured or ASSUMED_GPU_SPEEDUP:.3g} times as fast as a core, {source}"
    else:
        where = "one core" if cores == 1 else f"{cores} cores"
        time = f"{duration(max(sum(seconds) / cores, *seconds))} on {where}"
    return [*lines, *summary(tasks, why), f"Estimated time: {time}."]


def describe_work(graph: Graph, schedule: Schedule) -> str:
    settings, tasks = graph.settings, schedule.to_run()
    count = Counter(task.rule for task in schedule.in_study)
    cost = sum((task.cost for task in tasks), Cost(0))
    disk = cost.disk_mb + sum(task.cost.disk_mb for task in tasks if len(task.settings.get("validate_on", ())) == 2)
    memory = max(map(Requests(most_memory_mb=10**12).memory_mb, tasks), default=0)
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
            f"Recordings: {count['clean']}" + (" (simulated)" if graph.study.simulated else ""),
            f"Fits: {count['fit'] + count['estimate']}, of which {sum(task.rule in FITS for task in tasks)} remain",
            f"Jobs to run: {len(tasks)}",
            f"Rough estimate: {_roughly(cost.seconds / 3600)} hours of one CPU core, "
            f"{_roughly(disk / 1000)} GB of disk, {memory / 1000:.1f} GB of memory a job at most",
        ]
    )


def describe_status(graph: Graph, schedule: Schedule) -> str:
    store, tasks, failed = graph.store, schedule.to_run(), schedule.failed()

    def state(task: Task) -> str:
        return "done" if schedule.exists(task) else "failed" if task in failed else "pending"

    counts = {}
    for point, cells in graph.cells.items():
        seed = f" seed {point.seed}" if len(graph.settings.seed) > 1 else ""
        counts[f"{point.folder}/{point.method}{seed}"] = Counter(map(state, cells.values()))
    width, total = max(map(len, counts)), sum(counts.values(), Counter())
    lines = [" " * width + "".join(f"{name:>9}" for name in STATES)]
    lines += [f"{name:{width}}" + "".join(f"{count[s]:9}" for s in STATES) for name, count in counts.items()]
    lines += ["", "Cells: " + ", ".join(f"{total[name]} {name}" for name in STATES)]
    fits = [state(task) for task in schedule.in_study if task.rule in FITS]
    lines.append(f"Fits: {fits.count('done')} of {len(fits)} done")
    lines += [f"Damaged: {schedule.damaged[task]}" for task in tasks if task in schedule.damaged]
    for task in tasks:
        if note := last_attempt(store, task):
            what = f"Failed: {task.name}: {note['error']}" if "error" in note else f"Running or killed: {task.name}"
            lines += [what, f"  log: {note['log']}"]
    kept = [task for task in schedule.wanted() if task in schedule.kept]
    if plan := describe_plan(tasks, kept, reasons(schedule), Requests()):
        lines += ["", "The next run:", *plan, ""]
    if not (store.root / "records").is_dir():
        lines.append(
            f"There is no output folder {store.root.absolute()}: the study has not run, or ran from another working "
            "directory. A relative `output` counts from there."
        )
        return "\n".join(lines)
    report = graph.tasks["report"]
    path = store.root / report.outputs[0]
    verdict = "is current" if report in schedule.done else "is OUT OF DATE" if path.exists() else "is not made yet"
    return "\n".join([*lines, f"{path} {verdict}."])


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
