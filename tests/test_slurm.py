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

QUICK_POLLS = ["--seconds-between-status-checks", "1"]
ON_SLURM = ["eeg-workload", "run", "study.yaml", "--profile", "slurm", *QUICK_POLLS]
ON_CPUS = {"epochs": 2, "device": "cpu"}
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
OWN_RULES = """
module workload:
    snakefile: "ROOT/Snakefile"
    config: {"study": "study.yaml"}

use rule * from workload as eeg_*

rule a:
    input: "out/scores.tsv"
    output: "a.txt"
    group: "mine"
    shell: "touch {output}"

rule b:
    input: "a.txt"
    output: "b.txt"
    group: "mine"
    shell: "touch {output}"
"""
NOTE_MEMORY = """from eeg_workload.training.machine import memory_limit
        pathlib.Path("memory").write_text(str(memory_limit()))
        if self.training"""
NOTE_EACH_FIT = """if self.training:
            print(os.environ.get("SLURM_JOB_ID"), file=open("fitting", "a"))
        if self.training"""
MISBEHAVING = """
echo >> $here/calls.${0##*/}
case $(($(cksum <<< "$seed ${0##*/} $(wc -l < $here/calls.${0##*/})" | cut -d" " -f1) % 10)) in
0) echo "error: Unable to contact slurm controller (connect failure)" >&2; exit 1 ;;
1) $real "$@" > /dev/null; echo "error: Socket timed out on send/recv operation" >&2; exit 1 ;;
2) $real "$@" > /dev/null; sleep 60 ;;
3) $real "$@" > /dev/null 2>&1; exit 0 ;;
*) exec $real "$@" ;;
esac"""


def slurm(*words):
    return subprocess.run(words, capture_output=True, text=True, check=True).stdout


def jobs_from(folder):
    lines = slurm("scontrol", "--oneliner", "show", "job").splitlines()
    jobs = [dict(re.findall(r"(\w+)=(\S*)", line)) for line in lines]
    return {job["JobId"]: job for job in jobs if job.get("WorkDir") == str(folder)}


def gpus_of(job):
    return re.findall(r"gpu[:=](\d+)", job.get("TresPerJob", job.get("TresPerNode", "")))


def stand_in(name, script):
    """Puts a shell script in front of one of Slurm's commands, which it can call as $real. Returns the new PATH."""
    Path("bin").mkdir(exist_ok=True)
    Path("bin", name).write_text(f"#!/bin/bash\nreal={shutil.which(name)} here={Path.cwd()}\n{script}\n")
    Path("bin", name).chmod(0o755)
    return {"PATH": f"{Path.cwd()}/bin:{os.environ['PATH']}"}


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

    assert not any(map(gpus_of, jobs.values()))  # the profile gives fits one, but the study says `device: cpu`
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
    assert len(logs) == len(graph.jobs)
    assert Path("results/demo/scores.tsv").read_bytes() == Path("local/scores.tsv").read_bytes()
    assert "Simulated data" in Path("results/demo/report.html").read_text()


def test_a_fit_outlives_pre_emption_a_vanished_job_and_the_login_process(cohort, tmp_path):
    """With no retries at all: each further job is owed to the checkpoint that SIGTERM left."""
    Path("slow_network.py").write_text(SLOW_NETWORK)
    training = {"epochs": 100, "batch_size": 8, "device": "cpu"}
    changes = {"architectures": {"slow": {"kind": "slow_network:Slow"}}, "methods": ["group_all"], "training": training}
    graph = run_here(write_study(first(cohort, 2), **changes), "fit", output="unbroken")
    fit = next(job.outputs[0] for job in graph.jobs.values() if job.stage.rule == "fit")
    run_here(until="cube")
    Path("slowly").touch()
    # Slurm forgets a job minutes after its end. This does so at once, but likewise never while the job still runs.
    forgetful = """job=$(cat $here/forgotten)
    if [[ "$* " == *"--jobs=$job "* && -z $($real --noheader --jobs=$job) ]]; then
        echo "slurm_load_jobs error: Invalid job id specified" >&2; exit 1
    fi; exec $real "$@" """
    path, seen = stand_in("squeue", forgetful)["PATH"], {""}
    Path("forgotten").write_text("none")
    words = ["eeg-workload", "run", "study.yaml", f"out/{fit}", "--profile", "slurm", "--retries", "0", *QUICK_POLLS]
    words += ["--set-resources", "fit:slurm_partition=scavenge", "fit:gres=token:1", "fit:gpu=0"]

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
    found = command("eeg-workload", "doctor", "study.yaml", "--profile", "slurm", check=False, timeout=300)
    assert "It can write to" in found
    assert "CUDA cannot be used" in found
    (doctors,) = jobs_from(tmp_path).values()
    assert "group_" in doctors["StdOut"]

    output = command(*ON_SLURM, check=False, timeout=300)
    assert "CUDA" in output
    assert "0 running, 0 queued, 1 failed" in output
    (fits,) = (job for job in jobs_from(tmp_path).values() if job["JobId"] != doctors["JobId"])
    assert gpus_of(fits) == gpus_of(doctors) == ["1"]
    assert (fits["MinMemoryNode"], fits["TimeLimit"]) == (doctors["MinMemoryNode"], doctors["TimeLimit"])
    assert sum(job.stage.rule == "fit" for job in plan()[1].failed()) == 2


@pytest.mark.parametrize(
    ("resource", "refusal", "words", "key"),
    [
        ("slurm_partition=typo", "", "Invalid partition name", "`slurm_partition` (now typo)"),
        ("gpu_model=a100-80g", "", "Requested node configuration is not available", "`gpu_model` (now a100-80g)"),
        ("slurm_partition=short", "", "time limit is invalid", "`runtime`"),
        # This cluster enforces no accounts and has no QOS, so a stand-in answers as such a Slurm does.
        ("slurm_account=typo", "Invalid account or account/partition combination specified", "", "`slurm_account`"),
        ("qos=typo", "Invalid qos specification", "", "`qos` (now typo)"),
    ],
)
def test_a_wrong_request_ends_the_run_before_any_job_with_slurms_words_and_the_key(
    cohort, tmp_path, resource, refusal, words, key
):
    write_study(first(cohort, 2), methods=["group_all"])
    refusing = f'[[ "$*" == *typo* && -n "{refusal}" ]] && {{ echo "sbatch: error: {refusal}" >&2; exit 1; }}'
    options = ["--profile", "slurm", "--set-resources", "fit:gpu=1", f"fit:{resource}"]
    env = stand_in("sbatch", f'{refusing}\nexec $real "$@"')
    for action in ("run", "doctor") if "account" in resource else ("run",):
        output = command("eeg-workload", action, "study.yaml", *options, env=env, check=False, timeout=60)
        assert (words or refusal) in output
        assert f"Correct {key}" in output
    assert not jobs_from(tmp_path)


def test_doctor_tries_the_other_jobs_request_too_and_cancels_its_job_on_sigterm(tmp_path):
    Path("mine").mkdir()
    profile = "executor: slurm\njobs: 2\ndefault-resources: {slurm_partition: %s}\n"
    profile += "set-resources: {fit: {slurm_partition: gpu, slurm_extra: \"'--hold'\"}}"
    Path("mine/config.yaml").write_text(profile % "typo")
    assert "(now typo)" in command("eeg-workload", "doctor", "--profile", "mine", check=False, timeout=60)
    Path("mine/config.yaml").write_text(profile % "cpu")
    with in_the_background("eeg-workload", "doctor", "--profile", "mine") as process:
        until(lambda: "JobHeld" in Path("log").read_text(), process)
        process.terminate()
        process.wait(timeout=60)
    assert [job["JobState"] for job in jobs_from(tmp_path).values()] == ["CANCELLED"]
    assert not list(Path().glob(".doctor-*"))


def test_a_refused_group_of_a_users_own_rules_ends_the_run_too(cohort):
    run_here(write_study(first(cohort, 2), methods=["group_all"]))
    Path("Snakefile").write_text(OWN_RULES.replace("ROOT", str(ROOT)))
    options = ["--profile", ROOT / "profiles/slurm", "--default-resources", "slurm_partition=typo"]
    assert "(now typo)" in command("snakemake", "b", *options, check=False, timeout=60)


def test_a_job_that_can_never_start_is_reported_with_its_reason(cohort, tmp_path):
    run_here(write_study(first(cohort, 2), methods=["group_all"], training=ON_CPUS), "cube")
    env = stand_in("sbatch", '[[ "$*" == *--test-only* ]] || exec $real "$@"')  # so that it gets into the queue
    output = command(*ON_SLURM, "--set-resources", "fit:slurm_partition=short", env=env, check=False, timeout=90)
    assert re.search(r"could never start \(Partition(TimeLimit|Config)\). Correct `runtime`", output)
    assert [job["JobState"] for job in jobs_from(tmp_path).values()] == ["CANCELLED"]


def test_sigterm_ends_a_run_that_waits_for_its_quota(cohort):
    write_study(first(cohort, 2), methods=["group_all"])
    with in_the_background(*ON_SLURM, **stand_in("sbatch", "echo QOSMaxSubmitJobPerUserLimit >&2; exit 1")) as process:
        until(lambda: "quota of submitted jobs is full" in Path("log").read_text(), process)
        process.terminate()
        process.wait(timeout=30)
    assert Path("log").read_text().endswith("To continue, run the same command again.\n")


def test_a_full_quota_a_hidden_partition_and_wrong_clocks_harm_no_job(cohort, tmp_path):
    rows = [row | {"file": shutil.copy(row["file"], f"{n // 2}.edf")} for n, row in enumerate(first(cohort, 2))]
    for row in rows:
        os.utime(row["file"], (time.time() + 3 * 3600,) * 2)
    Path("slow_network.py").write_text(SLOW_NETWORK.replace("if self.training", NOTE_MEMORY))
    write_study(rows, architectures={"net": {"kind": "slow_network:Slow"}}, methods=["group_all"], training=ON_CPUS)
    graph = run_here(until="cube")
    for name in ("clean/sim01/0.edf", "features/spectra/sim01"):  # so that each of these jobs is in no group
        graph.store.record_path(name).unlink()
    os.utime("out/features/spectra/sim02.zarr", (time.time() + 3 * 3600,) * 2)  # as from a node whose clock is ahead
    quota = """echo >> $here/tries; if (($(wc -l < $here/tries) % 3)); then
        echo "sbatch: error: AssocMaxSubmitJobLimit" >&2; exit 1
    fi; exec $real "$@" """
    env = stand_in("sbatch", quota) | {"SQUEUE_PARTITION": "gpu"}
    fit = "out/fits/spectra/2/net/without-sim02.untuned.safetensors"
    options = ["--default-resources", "slurm_partition=hidden", "--set-resources", "fit:mem_mb=8000"]
    output = command(*ON_SLURM[:3], fit, *ON_SLURM[3:], *options, env=env, timeout=600)

    assert [(job["JobState"], job["Partition"]) for job in jobs_from(tmp_path).values()] == [
        ("COMPLETED", "hidden")
    ] * 3
    assert float(Path("memory").read_text()) == 8000 * 2**20
    assert re.search("3/3 results, in .*; jobs: 0 running, 0 queued, 0 failed", output)
    assert len(output) < 2000


def test_fits_that_only_take_over_their_weights_never_queue_for_a_gpu(cohort, tmp_path):
    run_here(write_study(first(cohort, 2), methods=["group_all"]))
    run_here(write_study(methods=["group_all"], preprocessing={"max_bad_fraction": 0.4}), "clean")
    assert "Taken over with no work" in command(*ON_SLURM[:3], "scores", *ON_SLURM[3:], timeout=120)
    assert not jobs_from(tmp_path)
    assert {job.stage.rule for job in plan()[1].to_run()} == {"statistics", "report"}


@pytest.mark.parametrize("seed", range(int(os.environ.get("EEG_WORKLOAD_TEST_CHAOS", 1))))
def test_slurms_commands_misbehave_at_random_and_the_study_ends_with_the_local_scores_or_a_reason(cohort, seed):
    """EEG_WORKLOAD_TEST_CHAOS=10 tries ten seeds. tests/test_cluster.py tries many more on a simulated Slurm."""
    Path("noting_network.py").write_text(
        SLOW_NETWORK.replace("if self.training", NOTE_EACH_FIT).replace("slow_", "noting_")
    )
    write_study(
        first(cohort, 2),
        architectures={"net": {"kind": "noting_network:Slow"}},
        methods=["group_all"],
        training=ON_CPUS,
    )
    run_here(output="local")
    Path("fitting").unlink()
    run_here(until="cube")
    for name in ("sbatch", "squeue", "scancel"):
        env = stand_in(name, f"seed={seed}{MISBEHAVING}") | {"EEG_WORKLOAD_SLURM_SECONDS": "3"}
    words = [BIN / "eeg-workload", *ON_SLURM[1:3], "scores", *ON_SLURM[3:]]
    done = subprocess.run(words, env=os.environ | env, capture_output=True, text=True, timeout=600)

    assert "Traceback" not in done.stderr
    fitted_in = set(Path("fitting").read_text().split()) if Path("fitting").exists() else set()
    assert len(fitted_in) <= 1  # the two fits share one Slurm job, and nothing gave cause for a second
    if done.returncode:
        assert re.search("Error: .*(sbatch|squeue)", done.stderr), done.stderr
    else:
        assert fitted_in
        assert Path("out/scores.tsv").read_bytes() == Path("local/scores.tsv").read_bytes()
