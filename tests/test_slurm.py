"""On a real Slurm cluster; tests/local-slurm starts one. Its stand-in GPUs prove allocation only."""

import contextlib
import os
import re
import shutil
import subprocess
import time
from pathlib import Path

import pytest
from helpers import BIN, ROOT, command, first, plan, run_here, write_study

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not shutil.which("sbatch"), reason="there is no Slurm cluster")]

QUICK_POLLS = ["--slurm-init-seconds-before-status-checks", "1", "--seconds-between-status-checks", "2"]
RELEASE_JOBS = 18
"""What release 0.1.0 submitted for the default study."""
SLOW_NETWORK = """
import os, pathlib, time
from torch import nn
from eeg_workload.models.settings import Architecture

class Network(nn.Module):
    def __init__(self, shape):
        super().__init__()
        self.layer = nn.Linear(shape.inputs - 1, shape.outputs)

    def forward(self, frames, bad):
        if self.training and os.path.exists("slowly"):
            pathlib.Path("training").write_text(os.environ["SLURM_JOB_ID"])
            time.sleep(1)
        return self.layer(frames.mean(dim=1).flatten(1))

class Slow(Architecture):
    network = "slow_network:Network"
"""


def slurm(*words):
    return subprocess.run(words, capture_output=True, text=True, check=True).stdout


def jobs_from(folder):
    lines = slurm("scontrol", "--oneliner", "show", "job").splitlines()
    jobs = [dict(re.findall(r"(\w+)=(\S*)", line)) for line in lines]
    return {job["JobId"]: job for job in jobs if job.get("WorkDir") == str(folder)}


@contextlib.contextmanager
def in_the_background(*words, **environment):
    with Path("log").open("a") as log:
        process = subprocess.Popen([BIN / words[0], *words[1:]], env=os.environ | environment, stderr=log)
    try:
        yield process
    finally:
        process.terminate()


def until(condition, process):
    deadline = time.monotonic() + 600
    while not (result := condition()):
        assert time.monotonic() < deadline and process.poll() is None, Path("log").read_text()
        time.sleep(0.3)
    return result


def test_the_default_study_survives_scancel_and_gives_the_local_scores(tmp_path):
    for name in ("Snakefile", "workflow", "config", "profiles", "envs"):
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, name)
    shutil.copy(ROOT / "slurm", "slurm", follow_symlinks=False)
    words = ["snakemake", "--profile", "slurm", "--config", "training={device: cpu}", "--jobs", "3", *QUICK_POLLS]
    jobs, cancelled, finished_before = {}, None, {}
    with in_the_background(*words, EEG_WORKLOAD_CHECKPOINT_SECONDS="20") as process:
        deadline = time.monotonic() + 1800
        while process.poll() is None:
            assert time.monotonic() < deadline, Path("log").read_text()
            jobs |= jobs_from(tmp_path)
            running = [n for n, job in jobs.items() if job["JobState"] == "RUNNING" and "3-mpcrnn" in job["StdOut"]]
            if not cancelled and running:
                records = Path("results/demo/records/fits/spectra/3/mpcrnn").glob("[!.]*.json")
                if finished_before := {record.stem: record.read_text() for record in records}:
                    cancelled = running[0]
                    slurm("scancel", cancelled)
            time.sleep(1)
    assert process.wait() == 0, Path("log").read_text()
    assert jobs[cancelled]["JobState"] == "CANCELLED"
    assert len(jobs) - 1 <= RELEASE_JOBS

    for job in jobs.values():
        asked = job.get("TresPerJob", job.get("TresPerNode", ""))
        assert bool(re.fullmatch(r"gres[:/]gpu[:=]1", asked)) == ("group_fit" in job["StdOut"]), job
    requests = [
        job["MinMemoryNode"]
        for job in jobs.values()
        if job["StdOut"].startswith(jobs[cancelled]["StdOut"].rpartition("/")[0])
    ]
    assert int(requests[1].rstrip("M")) == 2 * int(requests[0].rstrip("M"))
    for name in finished_before:  # the group's retry did not train these again
        assert "put back" in Path(f"results/demo/logs/fit/spectra/3/mpcrnn/{name}.log").read_text()

    graph = run_here("config/config.yaml", output="local")
    logs = list(Path("results/demo/logs").rglob("*.log"))
    assert len(logs) == len(graph.tasks)
    for log in logs:
        seen = re.search("CUDA_VISIBLE_DEVICES=(.*)", log.read_text())[1]
        assert seen in (("0", "1") if "fit" in log.parts else ("",)), log
    assert Path("results/demo/scores.tsv").read_bytes() == Path("local/scores.tsv").read_bytes()
    assert "Simulated data" in Path("results/demo/report.html").read_text()


def test_a_fit_outlives_pre_emption_a_vanished_job_and_the_login_process(cohort, tmp_path):
    """With no retries at all: each further job is owed to the checkpoint that SIGTERM left."""
    Path("slow_network.py").write_text(SLOW_NETWORK)
    training = {"epochs": 100, "batch_size": 8, "device": "cpu"}
    changes = {"architectures": {"slow": {"kind": "slow_network:Slow"}}, "methods": ["group_all"], "training": training}
    graph = run_here(write_study(first(cohort, 2), **changes), "fit", output="unbroken")
    fit = next(task.outputs[0] for task in graph.tasks.values() if task.rule == "fit")
    run_here(until="cube")
    Path("slowly").touch()
    Path("bin").mkdir()  # Slurm itself forgets a job only minutes after its end
    Path("bin/squeue").write_text(
        f'#!/bin/sh\n{shutil.which("squeue")} "$@" | grep -v "^$(cat {tmp_path}/forgotten)|"\nexit 0\n'
    )
    Path("bin/squeue").chmod(0o755)
    Path("forgotten").write_text("none")
    words = ["eeg-workload", "run", "study.yaml", f"out/{fit}", "--profile", "slurm", "--retries", "0", *QUICK_POLLS]
    words += ["--set-resources", "fit:slurm_partition=scavenge", "fit:gres=token:1", "fit:gpu=0"]
    path, seen = f"{tmp_path}/bin:{os.environ['PATH']}", {""}

    def next_job(process):
        job = until(lambda: Path("training").exists() and {Path("training").read_text()} - seen, process).pop()
        seen.add(job)
        return job

    with in_the_background(*words, PATH=path) as process:
        pre_empted = next_job(process)
        slurm("sbatch", "--partition=urgent", "--gres=token:1", "--mem=10", "--chdir=/", "-o/dev/null", "--wrap=true")
        vanished = next_job(process)
        assert jobs_from(tmp_path)[pre_empted]["JobState"] == "PREEMPTED"
        Path("forgotten").write_text(vanished)
        slurm("scancel", vanished)
        orphan = next_job(process)
        process.kill()
        process.wait()
    with in_the_background(*words, PATH=path) as process:
        until(lambda: f"still on the cluster: {orphan}." in Path("log").read_text(), process)
        Path("slowly").unlink()
        assert process.wait(timeout=600) == 0, Path("log").read_text()
    assert set(jobs_from(tmp_path)) <= {pre_empted, vanished, orphan}
    assert "resuming" in next(Path("out/logs/fit").rglob("*.log")).read_text()
    assert Path("out", fit).read_bytes() == Path("unbroken", fit).read_bytes()


def test_an_unusable_gpu_is_found_by_doctor_and_never_retried(cohort, tmp_path):
    run_here(write_study(first(cohort, 2), methods=["group_all"]), "cube")
    found = command("eeg-workload", "doctor", "study.yaml", "--profile", "slurm", check=False)
    assert "It can write to" in found
    assert "CUDA cannot be used" in found
    (job,) = jobs_from(tmp_path).values()
    assert "gpu" in job.get("TresPerJob", job.get("TresPerNode", ""))

    output = command("eeg-workload", "run", "study.yaml", "--profile", "slurm", *QUICK_POLLS, check=False)
    assert "CUDA" in output
    assert len(jobs_from(tmp_path).keys() - {job["JobId"]}) == 1
    assert sum(task.rule == "fit" for task in plan()[1].failed()) == 2
