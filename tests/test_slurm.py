"""On a real Slurm cluster; tests/local-slurm starts one. Its stand-in GPUs prove allocation only."""

import os
import re
import shutil
import subprocess
import time
from pathlib import Path

import pytest
from helpers import BIN, ROOT, run_here

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not shutil.which("sbatch"), reason="there is no Slurm cluster")]


def slurm(*words):
    return subprocess.run(words, capture_output=True, text=True, check=True).stdout


def test_the_default_study_survives_scancel_and_gives_the_local_scores(tmp_path):
    for name in ("Snakefile", "workflow", "config", "profiles", "envs"):
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, name)
    shutil.copy(ROOT / "slurm", "slurm", follow_symlinks=False)
    words = [BIN / "snakemake", "--profile", "slurm", "--config", "training={device: cpu}", "--jobs", "3"]
    words += ["--slurm-init-seconds-before-status-checks", "1", "--seconds-between-status-checks", "2"]
    environment, jobs, cancelled = os.environ | {"EEG_WORKLOAD_CHECKPOINT_SECONDS": "0"}, {}, None
    with Path("log").open("w") as log:
        process = subprocess.Popen(words, env=environment, stderr=log)
    try:
        deadline = time.monotonic() + 1200
        while process.poll() is None:
            assert time.monotonic() < deadline, Path("log").read_text()
            for line in slurm("scontrol", "--oneliner", "show", "job").splitlines():
                job = dict(re.findall(r"(\w+)=(\S*)", line))
                if job.get("WorkDir") == str(tmp_path):
                    jobs[job["JobId"]] = job
            running = [n for n, job in jobs.items() if job["JobState"] == "RUNNING" and "mpcrnn" in job["StdOut"]]
            if not cancelled and running and list(Path("results/demo/.work").glob("*/*.checkpoint")):
                cancelled = running[0]
                slurm("scancel", cancelled)
            time.sleep(1)
    finally:
        process.terminate()
    assert process.wait() == 0, Path("log").read_text()
    assert jobs[cancelled]["JobState"] == "CANCELLED"

    for job in jobs.values():
        asked = job.get("TresPerJob", job.get("TresPerNode", ""))
        assert bool(re.fullmatch(r"gres[:/]gpu[:=]1", asked)) == ("rule_fit" in job["StdOut"]), job
    requests = [
        job["MinMemoryNode"]
        for job in jobs.values()
        if job["StdOut"].startswith(jobs[cancelled]["StdOut"].rpartition("/")[0])
    ]
    assert int(requests[1].rstrip("M")) == 2 * int(requests[0].rstrip("M"))
    logs = list(Path("results/demo/logs").rglob("*.log"))
    assert len(logs) == len(jobs) - 1
    for log in logs:
        seen = re.search("CUDA_VISIBLE_DEVICES=(.*)", log.read_text())[1]
        assert seen in (("0", "1") if "fits" in log.parts else ("",)), log

    run_here("config/config.yaml", output="local")
    assert Path("results/demo/scores.tsv").read_bytes() == Path("local/scores.tsv").read_bytes()
    assert "Simulated data" in Path("results/demo/report.html").read_text()
