"""Each test changes one thing in a finished study, and compares Snakemake's dry run with what must rerun."""

import ast
import contextlib
import importlib
import json
import os
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from fnmatch import fnmatch
from pathlib import Path

import pytest
import yaml
from checkout import Checkout
from helpers import METHODS, ROOT, SMALL, command, dry_run, first, plan, run_here, scores, write_sheet, write_study

from eeg_workload.cli import main
from eeg_workload.jobs.attempt import perform
from eeg_workload.jobs.code import read_code
from eeg_workload.jobs.job_file import JobFile
from eeg_workload.pipeline.reasons import Reasons
from eeg_workload.pipeline.schedule import Schedule
from eeg_workload.pipeline.stages import plan_study
from eeg_workload.pipeline.stages.cells import PREDICT
from eeg_workload.study.load import load_study

SUMMARY = ["score", "statistics", "report"]
BASE = {"architectures": {"ann": {"hidden": 4}, "lstm2": {"units": [3]}}, "methods": METHODS[1:]}
MY_NETWORK = """
from torch import nn
from eeg_workload.models.settings import Architecture

class Network(nn.Linear):
    def __init__(self, shape):
        super().__init__(shape.inputs - 1, shape.outputs)

    def forward(self, frames, bad):
        return GAIN * super().forward(frames.mean(dim=1).flatten(1))

class Mine(Architecture):
    network = "mine:Network"
"""


def local(rows):
    return [row | {"file": f"{row['participant']}_{row['block']}.edf"} for row in rows]


@pytest.fixture(scope="module")
def original(cohort, tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    with contextlib.chdir(folder):
        for row, copy in zip(cohort, local(cohort), strict=True):
            shutil.copy(row["file"], copy["file"])
        run_here(write_study(local(first(cohort, 3)), **BASE), "report")
    return folder


@pytest.fixture(autouse=True)
def _finished(original, tmp_path):
    """A copy as on another machine: other paths, new file times, and no .snakemake folder."""
    shutil.copytree(original, tmp_path, copy_function=shutil.copy, dirs_exist_ok=True)


def expect(*patterns, env=None):
    """The dry run lists exactly the matching jobs, and running them gives what a fresh run gives."""
    names = [job.name.replace("scores", "score") for job in plan()[0].jobs.values()]
    assert all(any(fnmatch(name, pattern) for name in names) for pattern in patterns)
    assert dry_run(env=env) == {name for name in names if any(fnmatch(name, pattern) for pattern in patterns)}
    if "score" in patterns:
        run_here()
        fresh = run_here(output="fresh")
        for job in fresh.jobs.values():
            if job.stage.rule in ("fit", "predict", "score"):
                assert Path("out", job.outputs[0]).read_bytes() == Path("fresh", job.outputs[0]).read_bytes()


def test_respelling_resources_and_reinstalling_rerun_nothing(cohort, tmp_path):
    study = SMALL | BASE | {"seed": 0, "statistics": {"alpha": 0.05}, "preprocessing": {"highpass": 1}}
    study["architectures"] = {"lstm2": {"units": 3, "dropout": 0.2}, "ann": {"kind": "ann", "hidden": 4}}
    study["methods"] = {
        "ensemble_folds": {"time_folds": 4},
        "ensemble_participants": None,
        "group_holdout": {"epochs": 2},
    }
    study["training"] = study["training"] | {"batch_size": 128, "device": "cpu"}
    text = yaml.safe_dump(dict(reversed(study.items())), sort_keys=False).replace("0.001", "1e-3")
    Path("study.yaml").write_text(f"# a comment\n{text}")
    write_sheet(local(first(cohort, 3))[::-1])
    options = ["--set-threads", "fit=2", "--set-resources", "fit:mem_mb=999", "--cores", "2"]
    env = Checkout(tmp_path / "site").env
    for source in (tmp_path / "site/src").rglob("*.py"):
        # It loses its comments, and gets another layout and a new docstring.
        source.write_text(f'# New.\n{ast.unparse(ast.parse(source.read_bytes()))}\n"""New."""\n', encoding="utf-8")
    assert dry_run(*options, env=env) == set()


def test_significance_level():
    write_study(**BASE, statistics={"alpha": 0.01})
    expect("statistics", "report")


def test_report_option():
    write_study(**BASE, report={"title": "Another"})
    expect("report")


def test_one_architectures_setting_there_and_back():
    write_study(**BASE | {"architectures": BASE["architectures"] | {"ann": {"hidden": 5}}})
    expect("fits/*/ann/*", "predictions/*/ann/*", *SUMMARY)
    write_study(**BASE)
    assert [job.name for job in plan()[1].wanted() if "/lstm2/" in job.name] == []
    assert "fits/spectra/2/ann/without-sim01+sim02" in [job.name for job in plan()[1].wanted()]
    assert plan()[1].to_run() == []


def with_another_activation(tmp_path):
    """The environment of a copy of the project in which the source of `ann` is edited."""
    checkout = Checkout(tmp_path / "site")
    checkout.edit("models/ann.py", ".relu()", ".tanh()")
    return checkout.env


def test_one_architectures_source(tmp_path):
    env = with_another_activation(tmp_path)
    expect("fits/*/ann/*", "predictions/*/ann/*", *SUMMARY, env=env)


@pytest.mark.slow
def test_changed_source_is_named_and_its_results_can_be_kept(tmp_path):
    env = with_another_activation(tmp_path)
    snakemake = ["snakemake", "-s", ROOT / "Snakefile", "--configfile", "study.yaml", "--cores", "1"]
    assert "cells: code changed in models/ann.py\n" in command(*snakemake, "-n", env=env)
    output = command(*snakemake, "--rerun-triggers", "mtime", env=env)
    assert [log.name for log in Path("out/logs").iterdir()] == ["report.log"]
    for text in (output, Path("out/report.html").read_text()):
        assert re.search(r"Other code than the present made \d+ fits.*models/ann.py", text)


def made_by_the_last_run():
    """The folders of the results whose jobs did their work in the latest run, and took nothing over."""
    records = {path: json.loads(path.read_text()) for path in Path("out/records").rglob("*.json")}
    latest = max(record["run"] for record in records.values())
    return {path.parts[2] for path, record in records.items() if record["run"] == latest}


def test_after_an_edit_of_the_reader_the_recordings_are_cleaned_again_and_nothing_trains(tmp_path):
    checkout, before = Checkout(tmp_path / "site"), Path("out/scores.tsv").read_bytes()
    checkout.edit("recordings/formats/edf.py", "import mne\n", "import mne\nUNUSED = 1\n")
    said = checkout.run("-n")
    assert "code changed in recordings/formats/edf.py" in said
    assert re.search(r"That is an upper bound. For 3 cubes, \d+ fits and 18 cells only the inputs changed", said)
    assert re.search(r"Taken over with no work.*: 3 cubes, \d+ fits and 18 cells", checkout.run())
    assert made_by_the_last_run() == {"clean"}
    assert Path("out/scores.tsv").read_bytes() == before
    assert "Nothing to be done" in checkout.run("-n")


def test_an_input_with_other_content_is_never_taken_for_the_same():
    before = {path: path.read_bytes() for path in Path("out/fits").rglob("*.safetensors")}
    write_study(**BASE, preprocessing={"highpass": 1.5})
    run_here()
    assert all(path.read_bytes() != weights for path, weights in before.items())


def test_a_cube_that_comes_out_the_same_spares_the_fits_unless_their_files_are_harmed():
    harmed = Path("out/fits/spectra/2/ann/without-sim01+sim02.safetensors")
    weights, records = harmed.read_bytes(), Path("out/records/fits")
    seconds = {path: json.loads(path.read_text())["info"]["seconds"] for path in records.rglob("*.json")}
    harmed.write_bytes(weights[:-1] + bytes([weights[-1] ^ 1]))
    write_study(**BASE, preprocessing={"max_bad_fraction": 0.4})
    run_here()
    trained = [path.stem for path in seconds if json.loads(path.read_text())["info"]["seconds"] != seconds[path]]
    assert trained == [harmed.stem]
    assert harmed.read_bytes() == weights


@pytest.mark.parametrize("harm", ["forced", "deleted"])
def test_what_edited_code_makes_without_the_code_trigger_is_stale_once_the_edit_is_undone(harm, monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    source = MY_NETWORK.replace("mine:", f"{harm}:")

    def install(gain, **options):
        Path(f"{harm}.py").write_text(source.replace("GAIN", str(gain)))
        sys.modules.pop(harm, None)
        importlib.invalidate_caches()
        return plan_study(load_study("study.yaml"), **options)

    write_study(architectures={"mine": {"kind": f"{harm}:Mine"}}, methods=["group_all"])
    install(1)
    graph = run_here()
    right = {job.name: Path("out", job.outputs[0]).read_bytes() for job in graph.jobs.values() if job.depth in (2, 3)}

    edited = install(-1, any_code=True)
    for job in (job for job in edited.jobs.values() if job.name in right and "sim01" in job.name):
        if harm == "deleted":
            Path("out", job.outputs[0]).unlink()
        path = edited.write_job_file(job)
        replace(JobFile.read(path), forced=harm == "forced", run="later").write(path)
        perform(path)
        assert Path("out", job.outputs[0]).read_bytes() != right[job.name]
    assert not Schedule(install(-1, any_code=True)).to_run([PREDICT])

    assert len(Schedule(install(1)).to_run([PREDICT])) == 2
    run_here()
    assert right == {name: Path("out", graph.jobs[name].outputs[0]).read_bytes() for name in right}


def test_reasons_stay_true_after_a_kill():
    write_study(**BASE | {"architectures": BASE["architectures"] | {"ann": {"hidden": 5}}})
    run_here(until="fit")
    schedule = plan()[1]
    assert {job.stage.rule for job in schedule.to_run()} == {"predict", *SUMMARY}
    assert set(map(Reasons(schedule).explain, schedule.to_run())) == {"architectures.ann.hidden 4 -> 5"}


@pytest.mark.parametrize(
    ("changes", "rule", "reason"),
    [
        ({"seed": 3}, "fit", "seed 0 -> 3"),
        ({"training": {"epochs": 3, "learning_rate": 0.001}}, "predict", "training.epochs 2 -> 3"),
        ({"architectures": {"ann": {"hidden": 4, "epochs": 3}}}, "fit", "architectures.ann.epochs 2 -> 3"),
        ({"preprocessing": {"highpass": 2}}, "fit", "preprocessing.highpass 1.0 -> 2.0"),
        ({"features": {"spectra": {"kind": "stft", "fmax": 13}}}, "predict", "features.spectra.fmax 14.0 -> 13.0"),
    ],
)
def test_a_reason_names_the_key_that_changed(changes, rule, reason):
    schedule = plan(write_study(**BASE | changes))[1]
    assert {Reasons(schedule).explain(job) for job in schedule.to_run() if job.stage.rule == rule} == {reason}


def test_the_log_gives_the_command_that_runs_a_job_by_hand_and_an_edit_of_the_script_takes_effect(tmp_path):
    checkout, table = Checkout(tmp_path / "site"), Path("out/statistics/grid.tsv")
    checkout.run("--force", "out/statistics")
    by_hand = Path("out/logs/statistics.log").read_text().split("by hand:\n")[1].splitlines()[0]
    before = table.read_bytes()
    table.unlink()
    subprocess.run(by_hand, shell=True, check=True, cwd="/")
    assert table.read_bytes() == before

    script = checkout.path("workflow/scripts/statistics.py")
    script.write_text(script.read_text() + '    (job.output / "grid.tsv").write_text("edited")\n')
    said = subprocess.run(by_hand, shell=True, check=True, capture_output=True, text=True).stderr
    assert "out/by-hand/statistics" in said
    assert (table.read_bytes(), Path("out/by-hand/statistics/grid.tsv").read_text()) == (before, "edited")
    assert "the statistics: code changed in scripts/statistics.py" in checkout.run("out/statistics")
    assert table.read_text() == "edited"


def test_a_length_added():
    write_study(**BASE, sequence_lengths=[3, 2])
    expect("fits/spectra/3/*", "predictions/spectra/3/*", *SUMMARY)


def test_an_architecture_added():
    write_study(**BASE | {"architectures": BASE["architectures"] | {"wide": {"kind": "ann"}}})
    expect("fits/*/wide/*", "predictions/*/wide/*", *SUMMARY)


def test_a_new_kind_is_no_change_of_code():
    schedule = plan(write_study(**BASE | {"architectures": BASE["architectures"] | {"ridge": {}}}))[1]
    assert not any("code" in line for line in Reasons(schedule).summary(schedule.to_run()))


def test_config_takes_keys_with_dots(capsys):
    assert main(["status", "study.yaml", "--config", "training.epochs=3", "preprocessing.channels=[Fz, Cz]"]) == 0
    dotted = capsys.readouterr().out
    assert main(["status", "study.yaml", "--config", "training={epochs: 3}", "preprocessing={channels: [Fz, Cz]}"]) == 0
    assert dotted == capsys.readouterr().out
    assert "training.epochs 2 -> 3" in dotted


def test_a_method_added():
    write_study(**BASE | {"methods": METHODS})
    expect("fits/*/without-*.refit-*", "predictions/*/group_cv/*", *SUMMARY)


def test_a_level_removed():
    write_study(**BASE | {"architectures": {"ann": {"hidden": 4}}, "methods": METHODS[2:]})
    expect(*SUMMARY)
    run_here(until="report")
    assert set(scores()["architecture"]) == {"ann"}
    assert not {"lstm2", "group_holdout"} & set(Path("out/report.html").read_text().replace("<", ">").split(">"))


def test_a_feature_setting():
    write_study(**BASE, features={"spectra": {"kind": "stft", "fmax": 13}})
    expect("features/*", "fits/*", "predictions/*", *SUMMARY)


USES_SIM02 = ["features/*/sim02", "fits/*/only-sim02*", "fits/*/without-*", "predictions/*", *SUMMARY]


def test_a_recording_replaced_by_one_of_the_same_size_and_date(original):
    before = (original / "sim02_1.edf").stat()
    shutil.copy("sim05_1.edf", "sim02_1.edf")
    os.utime("sim02_1.edf", ns=(before.st_atime_ns, before.st_mtime_ns))
    assert Path("sim02_1.edf").stat().st_size == before.st_size
    expect("clean/sim02/sim02_1.edf", *USES_SIM02)


def test_a_label_corrected(cohort):
    rows = local(first(cohort, 3))
    rows[4]["label"], rows[5]["label"] = rows[5]["label"], rows[4]["label"]
    write_sheet(rows)
    expect(*USES_SIM02)


def test_a_participant_added(cohort):
    write_sheet(local(first(cohort, 4)))
    expect("clean/sim04/*", "features/*/sim04", "fits/*/only-sim04*", "fits/*/without-*", "predictions/*", *SUMMARY)


def test_cleaned_recordings_may_be_deleted_and_a_stale_path_is_no_finished_target():
    shutil.rmtree("out/clean")
    write_study(**BASE, statistics={"alpha": 0.01})
    assert dry_run("out/report.html") == {"statistics", "report"}


def test_damaged_results_are_made_again_and_nothing_else():
    Path("out/features/spectra/sim01.zarr/features/c/0/0/0").unlink()
    os.truncate("out/fits/spectra/2/ann/without-sim01+sim02.safetensors", 100)
    assert dry_run() == {"features/spectra/sim01", "fits/spectra/2/ann/without-sim01+sim02"}


def test_forcing_a_rule_reruns_what_follows():
    assert dry_run("--forcerun", "score") == set(SUMMARY)


def test_a_forced_run_leaves_nothing_to_do():
    Path("out/report.html").write_bytes(b"?" * Path("out/report.html").stat().st_size)
    command("eeg-workload", "run", "study.yaml", "--forcerun", "report")
    assert "<html" in Path("out/report.html").read_text()
    assert dry_run() == set()


def test_another_study_with_its_own_output_disturbs_nothing():
    run_here(write_study(path="other.yaml", output="elsewhere", seed=3, methods=["group_holdout"]))
    expect()


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("x = 1", "x = 1.0"),
        ("x = 0", "x = False"),
        ("x = 'a'", "x = a"),
        ("x = a[1:]", "x = a[:1]"),
        ("x = (a - b) - c", "x = a - (b - c)"),
        ("f(a, b)", "f((a, b))"),
        ("if a:\n    b()\nc()", "if a:\n    b()\n    c()"),
        ("def f(*, a, b=1): ...", "def f(*, a=1, b): ..."),
    ],
)
def test_a_small_change_of_meaning_is_a_change_of_code(before, after, monkeypatch, request):
    name = f"mine{request.node.callspec.indices['before']}"
    monkeypatch.syspath_prepend(Path.cwd())
    digests = []
    for source in (before, f'"""About."""\n\n{before}  # a remark\n', after):
        Path(f"{name}.py").write_text(source)
        digests.append(read_code(None, [name]).checksums[f"{name}.py"])
    assert digests[0] == digests[1] != digests[2]
