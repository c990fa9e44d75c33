"""Small studies, and two ways to run them: through Snakemake, or in this process to spare its start-up."""

import csv
import os
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import yaml

from eeg_workload.jobs.attempt import perform
from eeg_workload.pipeline.schedule import Schedule
from eeg_workload.pipeline.stages import STAGES, plan_study
from eeg_workload.study.load import load_study

ROOT = Path(__file__).parents[1]
BIN = Path(sys.executable).parent
METHODS = ["group_cv", "group_holdout", "ensemble_participants", "ensemble_folds"]
SMALL = {
    "recordings": "recordings.tsv",
    "classes": ["low", "high"],
    "output": "out",
    "features": {"spectra": {"kind": "stft", "fmax": 14}},
    "sequence_lengths": [2],
    "architectures": {"ann": {"hidden": 4}},
    "methods": METHODS,
    "training": {"epochs": 2, "learning_rate": 0.001},
}


def write_sheet(rows, path="recordings.tsv"):
    with Path(path).open("w", newline="", encoding="utf-8") as stream:
        writer = csv.DictWriter(stream, list(rows[0]), delimiter="\t")
        writer.writeheader()
        writer.writerows(rows)


def write_study(rows=None, path="study.yaml", **changes):
    if rows:
        write_sheet(rows, Path(path).with_name("recordings.tsv"))
    Path(path).write_text(yaml.safe_dump(SMALL | changes, allow_unicode=True), encoding="utf-8")
    return Path(path)


def first(rows, count):
    people = sorted({row["participant"] for row in rows})[:count]
    return [dict(row) for row in rows if row["participant"] in people]


def plan(study="study.yaml", **overrides):
    graph = plan_study(load_study(study, overrides=overrides, fetch=True))
    return graph, Schedule(graph)


def run_here(study="study.yaml", until="score", **overrides):
    """Do the unfinished jobs up to those of the rule `until`."""
    graph, schedule = plan(study, **overrides)
    schedule.restore()
    stages = STAGES[: [stage.rule for stage in STAGES].index(until) + 1]
    for job in schedule.wanted(stages[-1:] if until == "pack" else None):
        if job.stage in stages or (job.stage.rule == "estimate" and until == "fit"):
            perform(graph.write_job_file(job))
    return graph


def simulate_cohort(folder, classes=("low", "high"), **source):
    study = write_study(
        path=folder / "cohort.yaml",
        recordings={"kind": "simulated", **source},
        classes=list(classes),
        output=str(folder),
        methods=["ensemble_folds"],
        sequence_lengths=[1],
    )
    columns = ("participant", "file", "label", "session", "block", "onset", "duration")
    return [{name: getattr(span, name) for name in columns} for span in run_here(study, "simulate").study.spans]


def command(*words, check=True, env=None, **options):
    words = [str(BIN / words[0]), *map(str, words[1:])]
    done = subprocess.run(words, capture_output=True, text=True, env=os.environ | (env or {}), **options)
    output = done.stdout + done.stderr
    assert "Traceback" not in output, output
    assert (done.returncode == 0) == check, output
    return output


def dry_run(*options, study="study.yaml", env=None):
    """The names of the results that Snakemake would make."""
    output = command("snakemake", "-s", ROOT / "Snakefile", "--configfile", study, "-n", *options, env=env)
    names = set()
    for rule, folder, items in re.findall(r"^ *Job \d+: (\w+)(?: ([^:]+): (.*))?$", output, re.MULTILINE):
        names |= {f"{folder}/{item}" for item in items.split(", ")} if folder else {rule}
    assert bool(names) != ("Nothing to be done" in output), output
    return names


def scores(output="out"):
    return pd.read_csv(Path(output, "scores.tsv"), sep="\t", dtype={"participant": str}, keep_default_na=False)


def predictions(output="out"):
    folder = Path(output, "predictions")
    return {str(file.relative_to(folder)): pd.read_csv(file, sep="\t") for file in folder.rglob("*.tsv")}
