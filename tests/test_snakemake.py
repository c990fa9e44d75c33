"""What a Snakemake user expects to work. These also hold all that execution/undocumented.py relies on."""

import contextlib
import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from helpers import ROOT, command, dry_run, first, plan, run_here, write_study

from eeg_workload.cli import main
from eeg_workload.execution.undocumented import FOLDER_MARKER

STUDY = {"methods": ["group_holdout"], "architectures": {"ann": {"hidden": 4}, "lda": {}}}
FIT = "fits/spectra/2/ann/without-sim01+sim02"
CELL = "predictions/spectra/2/ann/group_holdout/sim01"
SUMMARY = {"score", "statistics", "report"}
SNAKEMAKE = ["snakemake", "-s", ROOT / "Snakefile", "--configfile", "study.yaml"]
OWN_RULE = f"""
module workload:
    snakefile: {str(ROOT / "Snakefile")!r}
    config: {{"study": "study.yaml", "report": {{"title": "Imported"}}}}

use rule * from workload as eeg_*

use rule statistics from workload as eeg_statistics with:
    retries: 1

rule mine:
    input: "out/report.html", "out/{CELL}.tsv"
    output: "mine.txt"
    run: shell("cat {{input}} > {{output}}")  # which parses the Snakefile again
"""


@pytest.fixture(scope="module")
def original(cohort, tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    with contextlib.chdir(folder):
        run_here(write_study(first(cohort, 3), **STUDY), "report")
    return folder


@pytest.fixture(autouse=True)
def _finished(original, tmp_path):
    shutil.copytree(original, tmp_path, dirs_exist_ok=True)


def widen():
    write_study(**STUDY | {"architectures": {"ann": {"hidden": 5}, "lda": {}}})


def test_the_dry_run_and_status_say_why_and_for_how_long(capsys):
    widen()
    os.utime(f"out/{FIT}.safetensors", (4e9, 4e9))  # as from a machine whose clock is ahead
    output = command("eeg-workload", "run", "study.yaml", "-n", "--cores", "1")
    assert (
        output.count("Reason: architectures.ann.hidden 4 -> 5\n") == len(re.findall(r"\nJob \d", output)) == 3 + 3 + 3
    )
    assert output.count("Reason: ") == 3 + 3 + 3
    ending = output.rstrip().splitlines()[-3:]
    assert ending[0] == "3 fits and 3 cells: architectures.ann.hidden 4 -> 5"
    assert re.fullmatch(r"Estimated time: \d+ s on one core.", ending[2])
    assert main(["status", "study.yaml"]) == 0
    assert "\n".join(ending) in capsys.readouterr().out


def test_a_damaged_input_hides_no_stale_result_and_a_deleted_one_reruns_no_current_one():
    widen()
    Path("out/features/spectra/sim01.zarr/features/c/0/0/0").unlink()
    Path("out/fits/spectra/2/lda/without-sim01+sim02.safetensors").unlink()
    stale = {name for name in plan()[0].jobs if "/ann/" in name}
    assert dry_run() == {"features/spectra/sim01", "estimates/spectra/2/lda/without-sim01+sim02", *stale, *SUMMARY}


def test_status_says_when_the_output_folder_is_not_here(capsys, monkeypatch):
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    assert main(["status", "../study.yaml"]) == 0
    assert f"There is no output folder {Path.cwd()}/out" in capsys.readouterr().out


def test_the_help_lists_the_targets_and_a_read_only_folder_gets_one_line(capsys):
    assert main(["run", "study.yaml", "--help"]) == 0
    rules = re.findall(r"^rule (\w+):", (ROOT / "Snakefile").read_text(), re.MULTILINE)
    assert re.findall(r"^  ([a-z]+)  ", capsys.readouterr().out.partition("targets:")[2], re.MULTILINE) == rules
    Path(".snakemake").touch()  # permissions would not stop root
    assert main(["run", "study.yaml"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "Run the command from a folder that you can write to" in line


@pytest.mark.slow
def test_any_result_is_a_target_and_can_be_forced():
    graph, _ = plan(output="new")
    one_of_each = {job.stage.rule: job for job in reversed(graph.jobs.values()) if "/" in job.name}
    targets = [f"new/{job.outputs[0]}" for job in one_of_each.values()]
    planned = dry_run(*targets, "--config", "output=new")
    assert {job.name for job in one_of_each.values()} <= planned
    assert sum(name.startswith("predictions") for name in planned) == 1
    assert "has no result `cube spectra/nobody`" in command(
        *SNAKEMAKE, "-n", "out/features/spectra/nobody.zarr", check=False
    )

    cells = {name for name, job in graph.jobs.items() if graph.jobs[FIT] in job.needs}
    assert dry_run("all", "--forcerun", f"out/{FIT}.safetensors") == {FIT, *cells, *SUMMARY}
    assert dry_run("--force", "report") == {"report"}
    fit = Path(f"out/{FIT}.safetensors")
    weights = fit.read_bytes()
    fit.write_bytes(bytes(len(weights)))
    command("eeg-workload", "run", "study.yaml", "--force", fit)
    assert fit.read_bytes() == weights
    assert "epoch 2 of 2" in Path(f"out/logs/fit/{FIT.removeprefix('fits/')}.log").read_text()
    assert dry_run(str(fit), "out/scores.tsv") == set()


@pytest.mark.slow
def test_summary_dag_report_and_delete_all_output_see_the_results():
    graph, _ = plan()
    outputs = {f"out/{output}" for job in graph.jobs.values() for output in job.outputs}
    command(*SNAKEMAKE, "--report", "snakemake.zip")
    with zipfile.ZipFile("snakemake.zip") as archive:
        assert {"scores.tsv", "stress.tsv", "grid.tsv"} <= {Path(name).name for name in archive.namelist()}
        assert "A row for each cell" in archive.read("snakemake/report.html").decode()

    nodes = re.findall(r'label = "(\w+)(.*?)"', command(*SNAKEMAKE, "--dag"))
    assert [rule for rule, _ in nodes].count("predict") == 6
    for label in ("participant: sim01", "length: 2", "architecture: lda", "method: group_holdout"):
        assert any(label in text for _, text in nodes)

    widen()
    rows = [line.split("\t") for line in command(*SNAKEMAKE, "--summary").splitlines() if line.startswith("out/")]
    assert {row[0] for row in rows} == outputs
    pending = {row[0] for row in rows if row[-1] == "update pending"}
    assert pending == {path for path in outputs if "/ann/" in path or path.count("/") == 1}

    run_here()
    command(*SNAKEMAKE, "--delete-all-output")
    assert not [path for path in outputs if Path(path).exists()]
    assert not list(Path("out/.kept").iterdir())


@pytest.mark.slow
def test_conda_and_touch_are_refused_with_the_reason():
    widen()
    assert "the very code that planned them" in command(*SNAKEMAKE, "-n", "--sdm", "conda", check=False)
    assert "--touch cannot make a result current" in command(*SNAKEMAKE, "--touch", check=False)


def test_a_study_file_may_have_numbers_and_text_as_keys():
    assert dry_run(study=write_study(**STUDY, events={1: "low", "S 2": "high"}))


@pytest.mark.slow
def test_a_module_feeds_a_rule_of_ones_own():
    Path("Snakefile").write_text(OWN_RULE)
    command("snakemake", "mine", "--cores", "1")
    assert "Imported" in Path("mine.txt").read_text()
    assert "p_high" in Path("mine.txt").read_text()
    assert not list(Path("out").rglob(FOLDER_MARKER))
    assert "Nothing to be done" in command("snakemake", "mine", "-n")
    output = command("snakemake", "mine", "-n", "--forcerun", "eeg_statistics")
    assert re.findall(r"^(\w+) +1$", output, re.MULTILINE)[:3] == ["eeg_statistics", "eeg_report", "mine"]


def test_a_second_study_in_the_same_folder_is_warned_of_and_costs_the_first_nothing():
    Path("out/.work").mkdir(exist_ok=True)
    weights = Path(f"out/{FIT}.safetensors").read_bytes()
    run_here(write_study(path="other.yaml", **STUDY, seed=5), "report")
    assert Path(f"out/{FIT}.safetensors").read_bytes() != weights
    Path("out/.work/studies.json").write_text('["../other.yaml"]')  # as its run would have

    output = command("eeg-workload", "run", "study.yaml")
    assert "other.yaml used the same `output`" in output
    assert "Put back from an earlier run, with no work: 6 fits, 6 cells, the scores" in output
    assert "Nothing to be done" in output
    assert Path(f"out/{FIT}.safetensors").read_bytes() == weights
    assert plan()[1].wanted() == plan("other.yaml")[1].to_run() == []


def test_prune_deletes_what_the_study_no_longer_uses_and_nothing_else(capsys):
    widen()
    run_here()
    write_study(methods=["group_holdout"], architectures={"ann": {"hidden": 5}})
    run_here(until="report")
    mine = Path("out/fits/spectra/2/lda/mine.txt")
    mine.write_text("mine")
    before = set(Path("out").rglob("*.*"))

    assert main(["prune", "study.yaml", "-n"]) == 0
    listing = capsys.readouterr().out
    assert f"an earlier version of {FIT}" in listing
    assert "out/predictions/spectra/2/lda/group_holdout/sim01.tsv" in listing
    assert set(Path("out").rglob("*.*")) >= before

    assert main(["prune", "study.yaml"]) == 0
    assert [path for path in Path("out").rglob("*") if "lda" in path.parts and path.is_file()] == [mine]
    assert not Path("out/.kept").exists()
    graph, schedule = plan()
    assert schedule.done == set(graph.jobs.values())


def test_only_one_file_looks_inside_snakemake_and_a_missing_name_gives_one_line():
    importing = [
        path.name
        for path in (ROOT / "src").rglob("*.py")
        if re.search(r"(from|import) snakemake(?!\.io import ancient)|\.workflow\b(?! import)", path.read_text())
    ]
    assert importing == ["undocumented.py"]
    Path("site").mkdir()
    Path("site/sitecustomize.py").write_text(
        "import snakemake.api, snakemake.dag\ndel snakemake.dag.DAG.check_output_mtime"
    )
    (line,) = command("eeg-workload", "run", "study.yaml", env={"PYTHONPATH": "site"}, check=False).splitlines()
    assert "lacks `dag.check_output_mtime`" in line
    assert "snakemake==" in line


def test_parsing_the_snakefile_loads_no_slow_library():
    """Every dry run would wait for it. A dry run cannot show this for pandas, which the Slurm plugin loads."""
    code = "import sys, eeg_workload.execution.rules; print(*{'torch', 'mne', 'pandas', 'sklearn'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "\n"
