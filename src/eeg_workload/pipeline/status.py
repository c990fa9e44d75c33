"""How far a study has come, and a report of the part that is finished."""

from collections import Counter
from collections.abc import Sized
from dataclasses import replace
from pathlib import Path

from eeg_workload.errors import UserError
from eeg_workload.jobs.attempt import last_attempt, perform
from eeg_workload.pipeline.costs import Cost
from eeg_workload.pipeline.forecast import Forecast, roughly
from eeg_workload.pipeline.job import Job
from eeg_workload.pipeline.points import points_of
from eeg_workload.pipeline.reasons import Reasons
from eeg_workload.pipeline.requests import Requests
from eeg_workload.pipeline.schedule import Schedule
from eeg_workload.pipeline.stages.cells import PREDICT, cells_of
from eeg_workload.pipeline.stages.fits import FITS
from eeg_workload.pipeline.stages.recordings import CLEAN
from eeg_workload.pipeline.stages.report import REPORT, plan_report

STATES = ("done", "pending", "failed")


def describe_work(schedule: Schedule) -> str:
    graph, jobs = schedule.graph, schedule.to_run()
    settings, count = graph.settings, Counter(job.stage for job in schedule.in_all)
    cost = sum((job.cost for job in jobs), Cost(0))
    memory = max(map(Requests(most_memory_mb=10**12).memory_mb, jobs), default=0)
    axes: dict[str, Sized] = {
        "participants": graph.study.people,
        "feature sets": settings.features,
        "lengths": settings.sequence_lengths,
        "architectures": settings.architectures,
        "methods": settings.methods,
        "seeds": settings.seed,
    }
    fits = sum(count[stage] for stage in FITS)
    return "\n".join(
        [
            f"Cells: {count[PREDICT]} (" + ", ".join(f"{name}: {len(levels)}" for name, levels in axes.items()) + ")",
            f"Recordings: {count[CLEAN]}" + (" (simulated)" if graph.study.simulated else ""),
            f"Fits: {fits}, of which {sum(job.stage in FITS for job in jobs)} remain",
            f"Jobs to run: {len(jobs)}",
            f"Rough estimate: {roughly(cost.seconds / 3600)} hours of one CPU core, "
            f"{roughly(cost.disk_mb / 1000)} GB of disk, {memory / 1000:.1f} GB of memory a job at most",
        ]
    )


def describe_status(schedule: Schedule) -> str:
    graph, store, jobs, failed = schedule.graph, schedule.store, schedule.to_run(), schedule.failed()

    def state(job: Job) -> str:
        return "done" if schedule.exists(job) else "failed" if job in failed else "pending"

    counts = {}
    for point in points_of(graph.settings):
        seed = f" seed {point.seed}" if len(graph.settings.seed) > 1 else ""
        name = "/".join([*point.wildcards.values(), point.method])
        counts[name + seed] = Counter(map(state, cells_of(graph, point).values()))
    width, total = max(map(len, counts)), sum(counts.values(), Counter())
    lines = [" " * width + "".join(f"{name:>9}" for name in STATES)]
    lines += [f"{name:{width}}" + "".join(f"{count[s]:9}" for s in STATES) for name, count in counts.items()]
    lines += ["", "Cells: " + ", ".join(f"{total[name]} {name}" for name in STATES)]
    fits = [state(job) for job in schedule.in_all if job.stage in FITS]
    lines.append(f"Fits: {fits.count('done')} of {len(fits)} done")
    lines += [f"Damaged: {schedule.damaged[job]}" for job in jobs if job in schedule.damaged]
    for job in jobs:
        if note := last_attempt(store, job.ref):
            what = f"Failed: {job.name}: {note['error']}" if "error" in note else f"Running or killed: {job.name}"
            lines += [what, f"  log: {note['log']}"]
    kept = [job for job in schedule.wanted() if job in schedule.kept]
    if forecast := Forecast(jobs, kept, Reasons(schedule)).lines():
        lines += ["", "The next run:", *forecast, ""]
    if not (store.root / "records").is_dir():
        lines.append(
            f"There is no output folder {store.root.absolute()}: the study has not run, or ran from another working "
            "directory. A relative `output` counts from there."
        )
        return "\n".join(lines)
    report = graph.jobs[REPORT.name]
    path = store.root / report.outputs[0]
    verdict = "is current" if report in schedule.done else "is OUT OF DATE" if path.exists() else "is not made yet"
    return "\n".join([*lines, f"{path} {verdict}."])


def partial_report(schedule: Schedule) -> Path:
    """Report on the grid points that have all their participants. Means over different people would mislead."""
    graph, points = schedule.graph, points_of(schedule.graph.settings)
    unfinished = {replace(p, seed=0) for p in points if not schedule.done.issuperset(cells_of(graph, p).values())}
    if not (finished := tuple(point for point in points if replace(point, seed=0) not in unfinished)):
        raise UserError("No grid point has all its participants yet, so there is nothing to report. Run the study.")
    report = plan_report(graph, finished)
    for job in [*report.needs, report]:
        perform(graph.write_job_file(job))
    return graph.store.root / report.outputs[0]
