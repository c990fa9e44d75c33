"""What the workflow itself costs: dry runs beside a trivial Snakefile, and the default study beside release 0.1.0."""

import io
import os
import re
import resource
import subprocess
import sys
import tarfile
import time
from pathlib import Path

from common import (
    CORES,
    HERE,
    SNAKEMAKE,
    WORKFLOW,
    compare,
    in_a_new_process,
    interleaved,
    note,
    plan,
    quietly,
    run_rows,
    timed,
    write_study,
)

from eeg_workload.store import FORMAT, describe_files

PAPER = HERE.parent / "config/studies/hefron2018.yaml"
RELEASE = "10d5db8"
TRIVIAL = """
rule all:
    input: expand("trivial/{{n}}", n=range({jobs}))
rule one:
    output: "trivial/{{n}}"
    shell: "touch {{output}}"
"""


def cpu_seconds():
    """Of the processes that have ended."""
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime


def dry_runs():
    totals = set()

    def count(*command):
        totals.update(re.findall(r"^total +\d+|Nothing to be done", quietly(*command, "-n"), re.MULTILINE))

    # Both use one core, so their CPU time is what an idle machine would show.
    seconds = interleaved([lambda: count(*WORKFLOW, PAPER), lambda: count(*SNAKEMAKE, "-s", "Trivial")], 2, cpu_seconds)
    assert len({re.sub(r" +", " ", total) for total in totals}) == 1, totals
    return seconds


def dry_run():
    graph, schedule = plan(PAPER)
    jobs = len(schedule.wanted())
    Path("Trivial").write_text(TRIVIAL.format(jobs=jobs))
    fresh = dry_runs()
    compare("dry_run_fresh", *fresh)

    Path("trivial").mkdir()
    for number, job in enumerate(graph.jobs.values()):  # empty results under true records: a dry run reads no more
        with graph.store.drafting(job.name) as draft:
            for output in job.outputs:
                (draft / output).parent.mkdir(parents=True, exist_ok=True)
                (draft / output).touch()
            settings = job.stored_settings()
            curves = {"validation": [[0.123456789012345] * 2] * settings.get("optimization", {}).get("epochs", 0)}
            record = {"format": FORMAT, "key": job.key, "outputs": job.outputs, "info": curves, "recording": None}
            record |= {"files": describe_files(draft, job.outputs), "settings": settings, "code": job.code.checksums}
            graph.store.publish(job.name, draft, record)
        Path(f"trivial/{number}").touch()
    finished = dry_runs()
    compare("dry_run_finished", *finished)
    compare("dry_run", fresh[0] + finished[0], fresh[1] + finished[1])
    note("paper_grid", jobs=jobs, results=len(graph.jobs))


def cluster_dry_run():
    """The same study of 64 people, planned for Slurm with its groups and for one machine without them."""
    source = {"kind": "simulated", "participants": 64}
    study = write_study("n64", recordings=source, architectures=["ridge"], methods=["group_cv"])
    on_slurm = ["--profile", HERE.parent / "profiles/slurm"]
    sides = [lambda: quietly(*WORKFLOW, study, "-n", *on_slurm), lambda: quietly(*WORKFLOW, study, "-n")]
    compare("cluster_dry_run", *interleaved(sides, 2, cpu_seconds))


def cohorts():
    methods = {"group_cv": {"inner_folds": 3}, "group_holdout": {}, "ensemble_participants": {}, "ensemble_folds": {}}
    source = {"kind": "simulated", "blocks": 4, "seconds": 303, "sfreq": 256, "montage": "biosemi64"}
    for people in (8, 80, 1000):
        recordings = source | {"participants": people}
        study = write_study(f"n{people}", recordings=recordings, methods=methods, sequence_lengths=[10])
        figures = in_a_new_process(
            "from eeg_workload.pipeline.requests import Requests\n"
            f"seconds, (graph, schedule) = timed(lambda: plan({study!r}), 1)\n"
            "jobs = schedule.wanted()\n"
            "print(json.dumps(dict(seconds=seconds, memory_mb=memory_mb(), results=len(jobs),"
            "fits=sum(job.stage.rule == 'fit' for job in jobs), jobs=len(Requests(on_cluster=True).groups(jobs)),"
            "core_hours=sum(job.cost.seconds for job in jobs) / 3600)))"
        )
        if people < 1000:
            figures["dry_run_seconds"] = timed(lambda s=study: quietly(*WORKFLOW, s, "-n"), 1)[0]
        note(f"planning_{people}", **figures)


def release():
    """Up to the scores and without the stress conditions, which is the work that the two have in common."""
    archive = subprocess.run(["git", "-C", HERE.parent, "archive", RELEASE], capture_output=True, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall("release", filter="data")
    quietly(sys.executable, "-m", "compileall", "-q", "release/src", HERE.parent / "src")

    def run(checkout, *overrides):
        command = [sys.executable, "-c", "import sys; from eeg_workload.cli import main; sys.exit(main())", "run"]
        command += [checkout / "config/config.yaml", "scores", "--cores", str(CORES), "--config", *overrides]
        began = time.perf_counter(), cpu_seconds()
        subprocess.run(command, env=os.environ | {"PYTHONPATH": str(checkout / "src")}, capture_output=True, check=True)
        return time.perf_counter() - began[0], cpu_seconds() - began[1]

    theirs = run(Path("release").absolute(), "output=theirs")
    ours = run(HERE.parent, "output=ours", "stress=false")
    rows = [len(Path(output, "scores.tsv").read_text().splitlines()) for output in ("ours", "theirs")]
    assert rows[0] == rows[1] == 1 + len(list(Path("ours/logs/predict").rglob("*.log")))
    compare("release", ours[0], theirs[0])
    compare("release_cpu", ours[1], theirs[1])


run_rows(dry_run, cluster_dry_run, cohorts, release)
