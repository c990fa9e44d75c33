"""What jobs ask of a cluster, and `doctor`. tests/test_slurm.py has what needs a real one."""

import re
from pathlib import Path
from unittest.mock import MagicMock

import pytest
from helpers import ROOT, command, first, plan, run_here, write_study
from made_up import array_cohort, array_study

from eeg_workload.cli import main
from eeg_workload.execution import doctor, examine
from eeg_workload.execution.allocation import asks_for_a_gpu
from eeg_workload.pipeline.costs import gpu_file
from eeg_workload.pipeline.requests import Requests

PAPERS = ["hefron2018", "zhang2019"]


@pytest.mark.parametrize("paper", PAPERS)
def test_the_largest_studies_fit_the_caps_and_large_cpu_fits_get_threads(paper):
    jobs = list(plan(ROOT / f"config/studies/{paper}.yaml")[0].jobs.values())
    requests, unlimited = Requests(on_cluster=True), Requests(most_memory_mb=10**9)
    assert max(map(unlimited.memory_mb, jobs)) <= 32_000  # not merely cut off at the cap
    assert max(requests.memory_mb(job, attempt=3) for job in jobs) == 32_000
    assert max(requests.minutes(requests.seconds(job), attempt=3) for job in jobs) == 24 * 60
    longest = max(jobs, key=lambda job: job.cost.seconds)
    assert requests.threads(longest) == 8
    assert Requests(on_cluster=True, gpu=True).threads(longest) == Requests().threads(longest) == 1


@pytest.mark.parametrize(("gpu", "release"), [(True, 1227), (False, 2114)])
def test_the_paper_makes_no_more_cluster_jobs_than_in_the_first_release(gpu, release):
    jobs = plan(ROOT / "config/studies/hefron2018.yaml")[1].wanted()
    groups = Requests(on_cluster=True, gpu=gpu).groups(jobs)
    assert len(groups) <= release
    place = {job: number for number, group in enumerate(groups) for job in group}
    assert len(place) == len(jobs) == sum(map(len, groups))
    assert all(place[need] <= place[job] for job in jobs for need in job.needs if need.stage.rule == job.stage.rule)


@pytest.mark.parametrize("length", [1, 8])
def test_the_estimate_counts_the_windows_that_a_fit_trains_on(length):
    rows = array_cohort(3, ["low", "high"] * 2, frames=10, duration=[10] * 4)
    graph = run_here(array_study(rows, sequence_lengths=[length]), "estimate")
    fit = next(job for job in graph.jobs.values() if job.stage.rule == "estimate")
    counted = graph.costs.windows(graph.settings.features["f"], length, fit.settings.train_on)
    assert counted == graph.store.info(fit.ref, dict)["n_windows"] == 2 * 4 * (11 - length)


def test_the_machine_that_plans_changes_the_estimates_but_not_the_threads(monkeypatch):
    def planned(is_fast):
        monkeypatch.setattr("eeg_workload.pipeline.costs.has_avx512", lambda: is_fast)
        jobs = plan(study)[0].jobs.values()
        return sum(job.cost.seconds for job in jobs), list(map(Requests(on_cluster=True).threads, jobs))

    source = {"kind": "simulated", "participants": 3, "seconds": 200}
    study = write_study(recordings=source, architectures=["mpcrnn"], sequence_lengths=[2, 4, 8, 16, 32], training={})
    (slow, threads), (fast, same) = planned(False), planned(True)
    assert fast < slow / 1.5
    assert threads == same
    assert max(threads) > 1


def test_a_gpu_is_seen_however_the_profile_asks_for_it():
    for resources in ({"gpu": "1"}, {"gres": "gpu:a100:1"}, {"gpu": "0", "slurm_extra": "'--gres=gpu:1'"}):
        assert asks_for_a_gpu(resources)
    assert asks_for_a_gpu({"gpu": "0"}) is False
    assert asks_for_a_gpu({"gres": "scratch:10"}) is None


def test_a_runtime_in_a_profile_of_the_first_release_is_that_of_the_whole_group(cohort):
    Path("old").mkdir()
    Path("old/config.yaml").write_text(
        "executor: slurm\njobs: 100\ndefault-resources: {mem_mb: 2000}\nset-resources: {fit: {gpu: 1, runtime: 12h}}\n"
    )
    output = command("eeg-workload", "run", write_study(first(cohort, 3)), "--profile", "old", "-n")
    shares = re.findall(r"Job \d+: fit .*\n *Resources: .*runtime=(\d+).* group (.*)\)", output)
    assert len(shares) > 10
    assert len({group for _, group in shares}) == 1
    assert sum(int(minutes) for minutes, _ in shares) == 720


def test_doctor_reports_and_its_speed_replaces_the_assumed_one(cohort, capsys, monkeypatch):
    def with_a_gpu(folder, options):
        node, networks = run_job(folder, options)
        return node, networks | {"gpu": "stand-in", "speedup": 4.0}

    def saved_share():
        fit = next(job for job in plan()[0].jobs.values() if job.stage.rule == "fit")
        return fit.cost.gpu_saves

    write_study(first(cohort, 3))
    assumed, run_job = saved_share(), doctor._run_job
    monkeypatch.setattr(doctor, "_run_job", with_a_gpu)
    assert main(["doctor", "study.yaml"]) == 0
    assert re.search(r"It can write to .*ann trains on .*4.0 times as fast", capsys.readouterr().out, re.DOTALL)
    assert saved_share() == pytest.approx(assumed * (1 - 1 / 4) / (1 - 1 / 20))
    assert not Path("out").exists()

    gpu_file().unlink()
    assert main(["doctor", "study.yaml", "--config", "training={device: cuda}"]) == 1
    assert "CUDA" in capsys.readouterr().err
    assert not gpu_file().exists()


def test_doctor_says_when_locks_hold_only_on_one_node(capsys, monkeypatch):
    monkeypatch.setitem(examine.PARTS, "networks", lambda _: {"lines": [], "problems": [], "speedup": None})
    assert main(["doctor"]) == 0
    assert "Its locks hold on this node" in capsys.readouterr().out
    # Every lock is granted, as on another node of a Lustre that is mounted with `localflock`.
    monkeypatch.setattr(examine, "fcntl", MagicMock())
    assert main(["doctor"]) == 0
    assert "locks hold only on one node" in capsys.readouterr().out


@pytest.mark.parametrize(("people", "seeds", "name"), [(64, 1, "ridge"), (18, 20, "r" * 60)])
def test_groups_are_capped_by_their_jobs_and_by_the_length_of_their_command(people, seeds, name):
    changes = {"architectures": {name: {"kind": "ridge"}}, "methods": ["group_cv"], "seed": list(range(seeds))}
    jobs = plan(write_study(recordings={"kind": "simulated", "participants": people}, **changes))[1].wanted()
    assert len(jobs) > 2000
    assert max(map(len, Requests(on_cluster=True).groups(jobs))) == 50
    for job in jobs:
        job.wildcards = dict.fromkeys(job.wildcards, "é" * 255)
    for group in Requests(on_cluster=True).groups(jobs):
        assert sum(len(f"{key}={value},".encode()) for job in group for key, value in job.wildcards.items()) < 2**16


def test_a_gpu_job_has_memory_for_cuda_and_the_dry_run_counts_jobs_and_hours(cohort):
    study = write_study(first(cohort, 3), methods=["group_holdout"])
    fit = next(job for job in plan()[0].jobs.values() if job.stage.rule == "fit")
    assert Requests(True, gpu=True).memory_mb(fit) >= Requests(True).memory_mb(fit) + 2000

    on_slurm = ["eeg-workload", "run", study, "--profile", "slurm", "-n"]
    hours = r"about ([\d.]+) GPU hours and ([\d.]+) core hours"
    output = command(*on_slurm).partition("Using profile")[0]  # which is all that goes to stderr
    gpu, cores = re.match(f"7 Slurm jobs, 1 with a GPU: {hours}", output.splitlines()[-1]).groups()
    assert 0 < float(gpu) < float(cores)
    assert output.count("Group job") == 4  # and the scores, the statistics and the report go by themselves

    gpu_partition = ["--set-resources", "fit:gpu=1", "fit:gpu_model=a100", "fit:slurm_partition=gpu"]
    output = command(*on_slurm, *gpu_partition, "--config", "training.device=cpu").partition("Using profile")[0]
    assert output.splitlines()[-1].startswith("7 Slurm jobs, 0 with a GPU: about 0 GPU hours")
    assert not re.search("Resources: .*gpu", output)
