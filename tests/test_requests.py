"""What jobs ask of a cluster, and `doctor`. tests/test_slurm.py has what needs a real one."""

import re
from pathlib import Path

import pytest
from helpers import ROOT, command, first, plan, write_study

from eeg_workload.cli import main
from eeg_workload.execution import doctor
from eeg_workload.execution.run import fit_gets_a_gpu
from eeg_workload.pipeline.costs import gpu_file
from eeg_workload.pipeline.requests import Requests

PAPERS = ["hefron2018", "zhang2019"]


@pytest.mark.parametrize("paper", PAPERS)
def test_the_largest_studies_fit_the_caps_and_large_cpu_fits_get_threads(paper):
    tasks = list(plan(ROOT / f"config/studies/{paper}.yaml")[0].tasks.values())
    requests, unlimited = Requests(on_cluster=True), Requests(most_memory_mb=10**9)
    assert max(map(unlimited.memory_mb, tasks)) <= 32_000  # not merely cut off at the cap
    assert max(requests.memory_mb(task, attempt=3) for task in tasks) == 32_000
    assert max(requests.minutes(requests.seconds(task), attempt=3) for task in tasks) == 24 * 60
    longest = max(tasks, key=lambda task: task.cost.seconds)
    assert requests.threads(longest) == 8
    assert Requests(on_cluster=True, gpu=True).threads(longest) == Requests().threads(longest) == 1


@pytest.mark.parametrize(("gpu", "release"), [(True, 1227), (False, 2114)])
def test_the_paper_makes_no_more_cluster_jobs_than_in_the_first_release(gpu, release):
    tasks = plan(ROOT / "config/studies/hefron2018.yaml")[1].wanted()
    groups = Requests(on_cluster=True, gpu=gpu).groups(tasks)
    assert len(groups) <= release
    place = {task: number for number, group in enumerate(groups) for task in group}
    assert len(place) == len(tasks) == sum(map(len, groups))
    assert all(place[need] <= place[task] for task in tasks for need in task.needs if need.rule == task.rule)


def test_a_gpu_is_seen_however_the_profile_asks_for_it():
    for resources in ({"gpu": "1"}, {"gres": "gpu:a100:1"}, {"gpu": "0", "slurm_extra": "'--gres=gpu:1'"}):
        assert fit_gets_a_gpu(resources)
    assert fit_gets_a_gpu({"gpu": "0"}) is False
    assert fit_gets_a_gpu({"gres": "scratch:10"}) is None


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
        doctor.examine_node(folder)
        return doctor.read_json(folder / "findings.json") | {"gpu": "stand-in", "speedup": 4.0}

    def saved_share():
        fit = next(task for task in plan()[0].tasks.values() if task.rule == "fit")
        return fit.cost.gpu_saves

    write_study(first(cohort, 3))
    assumed = saved_share()
    monkeypatch.setattr(doctor, "_run_job", with_a_gpu)
    assert main(["doctor", "study.yaml"]) == 0
    assert re.search(r"It can write to .*ann trains on .*4.0 times as fast", capsys.readouterr().out, re.DOTALL)
    assert saved_share() == pytest.approx(assumed * (1 - 1 / 4) / (1 - 1 / 20))
    assert not Path("out").exists()

    gpu_file().unlink()
    assert main(["doctor", "study.yaml", "--config", "training={device: cuda}"]) == 1
    assert "CUDA" in capsys.readouterr().err
    assert not gpu_file().exists()
