"""Each test changes one thing in a finished study, and compares Snakemake's dry run with what must rerun."""

import ast
import contextlib
import os
import re
import shutil
from fnmatch import fnmatch
from pathlib import Path

import pytest
import yaml
from helpers import METHODS, ROOT, SMALL, command, dry_run, first, plan, run_here, scores, write_sheet, write_study

from eeg_workload.pipeline.code import read_code

SUMMARY = ["score", "statistics", "report"]
BASE = {"architectures": {"ann": {"hidden": 4}, "lstm2": {"units": [3]}}, "methods": METHODS[1:]}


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
    """The dry run lists exactly the matching tasks, and running them gives what a fresh run gives."""
    names = [task.name.replace("scores", "score") for task in plan()[0].tasks.values()]
    assert all(any(fnmatch(name, pattern) for name in names) for pattern in patterns)
    assert dry_run(env=env) == {name for name in names if any(fnmatch(name, pattern) for pattern in patterns)}
    if "score" in patterns:
        run_here()
        fresh = run_here(output="fresh")
        for task in fresh.tasks.values():
            if task.rule in ("fit", "predict", "score"):
                assert Path("out", task.outputs[0]).read_bytes() == Path("fresh", task.outputs[0]).read_bytes()


def installed_again(tmp_path):
    shutil.copytree(ROOT / "src", tmp_path / "site", copy_function=shutil.copy)
    return {"PYTHONPATH": str(tmp_path / "site")}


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
    env = installed_again(tmp_path)
    for source in (tmp_path / "site").rglob(
        "*.py"
    ):  # without its comments, in another layout, and with a new docstring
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
    assert [task.name for task in plan()[1].wanted() if "/lstm2/" in task.name] == []
    assert "fits/spectra/2/ann/without-sim01+sim02" in [task.name for task in plan()[1].wanted()]
    assert plan()[1].to_run() == []


def test_one_architectures_source(tmp_path):
    env = installed_again(tmp_path)
    source = tmp_path / "site/eeg_workload/models/ann.py"
    source.write_text(source.read_text().replace(".relu()", ".tanh()"))
    expect("fits/*/ann/*", "predictions/*/ann/*", *SUMMARY, env=env)


@pytest.mark.slow
def test_changed_source_is_named_and_its_results_can_be_kept(tmp_path):
    env = installed_again(tmp_path)
    source = tmp_path / "site/eeg_workload/models/ann.py"
    source.write_text(source.read_text().replace(".relu()", ".tanh()"))
    snakemake = ["snakemake", "-s", ROOT / "Snakefile", "--configfile", "study.yaml", "--cores", "1"]
    assert "cells: code changed in models/ann.py\n" in command(*snakemake, "-n", env=env)
    output = command(*snakemake, "--rerun-triggers", "mtime", env=env)
    assert [log.name for log in Path("out/logs").iterdir()] == ["report.log"]
    for text in (output, Path("out/report.html").read_text()):
        assert re.search(r"Other code than the present made \d+ fits.*models/ann.py", text)


def test_a_length_added():
    write_study(**BASE, sequence_lengths=[3, 2])
    expect("fits/spectra/3/*", "predictions/spectra/3/*", *SUMMARY)


def test_an_architecture_added():
    write_study(**BASE | {"architectures": BASE["architectures"] | {"wide": {"kind": "ann"}}})
    expect("fits/*/wide/*", "predictions/*/wide/*", *SUMMARY)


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
        digests.append(read_code([name])[f"{name}.py"])
    assert digests[0] == digests[1] != digests[2]
