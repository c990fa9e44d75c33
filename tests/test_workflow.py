import os
import re
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest
import yaml
from helpers import ROOT, command, first, plan, run_here, scores, write_study

from eeg_workload.pipeline.requests import Requests

PAPER = ROOT / "config/studies/hefron2018.yaml"
PLUGIN = """
from torch import nn
from eeg_workload.models.settings import Architecture

class Network(nn.Module):
    def __init__(self, shape, *, gain):
        super().__init__()
        self.layer, self.gain = nn.Linear(shape.inputs - 1, shape.outputs), gain

    def forward(self, frames, bad):
        return self.gain * self.layer(frames.mean(dim=1).flatten(1))

class Linear(Architecture):
    network = "my_models:Network"
    gain: float = 1.0
"""


def test_awkward_names_and_an_outside_architecture_run_to_a_report(cohort, tmp_path):
    """Also a grid of one point, which is too small for any ANOVA."""
    folder = tmp_path / "my data; $(x) {y}"
    folder.mkdir()
    names, rows = {"sim01": "=1+1", "sim02": "<b>a;b/$x'", "sim03": "Müller 01"}, first(cohort, 3)
    for row in rows:
        link = folder / f"{row['participant']} {{{row['block']}}}.edf"
        link.write_bytes(row["file"].read_bytes())
        row |= {"participant": names[row["participant"]], "file": link.name, "label": f"<i>{row['label']}"}
    (folder / "my_models.py").write_text(PLUGIN)
    changes = {"architectures": {"mine": {"kind": "my_models:Linear", "gain": 2}}, "methods": ["group_holdout"]}
    study = write_study(rows, folder / "a study.yaml", output="my results", classes=["<i>low", "<i>high"], **changes)
    study.write_text(study.read_text(), encoding="utf-16")
    output = command("eeg-workload", "run", study)
    assert f"Report: {tmp_path}/my results/report.html" in output
    assert re.search(r"100%.* (\d+)/\1 results.*balanced accuracy.*Caution: Simulated data", output, re.DOTALL)
    assert "jobid" not in output

    assert set(scores("my results")["participant"]) == {"'=1+1", "<b>a;b/$x'", "Müller 01"}
    assert Path("my results/features/spectra/Müller 01.zarr").is_dir()
    page = Path("my results/report.html").read_text()
    assert "&lt;b&gt;a;b/$x" in page
    assert "<i>" not in page
    assert "ANOVA" not in page
    assert "Simulated data" in page
    assert not re.search(r'(src|href)="(?!data:|#)', page)
    tables = [*Path("my results/tables").iterdir(), *Path("my results/statistics").rglob("*.tsv")]
    assert all("simulated" in table.read_text().partition("\n")[0] for table in tables)
    assert all("SIMULATED DATA" in figure.read_text() for figure in Path("my results/figures").iterdir())
    assert "Nothing to be done" in command("eeg-workload", "run", "--cores", "1", study)


@pytest.mark.slow
def test_the_papers_grid_dry_runs_and_draws():
    options = ["-s", ROOT / "Snakefile", "--configfile", PAPER]
    counts = dict(re.findall(r"^(\w+) +(\d+)$", command("snakemake", *options, "-n", "-q", "rules"), re.MULTILINE))
    assert int(counts["report"]) == 1
    assert int(counts["predict"]) == 8 * 4 * 7 * 4
    assert 28 <= int(counts["fit"]) <= 28 * 76
    assert command("snakemake", *options, "--dag").count('label = "fit') == int(counts["fit"])
    assert not Path("results").exists()


def test_planning_imports_nothing_heavy_and_opens_no_recording(cohort):
    script = f"""
import sys
from snakemake.cli import main
sys.addaudithook(lambda event, a: event == "open" and str(a[0]).endswith(".edf") and print("OPENED", a[0]))
try:
    main(["-s", {str(ROOT / "Snakefile")!r}, "--configfile", "study.yaml", "-n"])
finally:
    print("HEAVY", sorted({{"torch", "mne", "statsmodels", "scipy", "xarray", "sklearn"}} & set(sys.modules)))
"""
    run_here(write_study(first(cohort, 3)), "clean")
    write_study(first(cohort, 4))
    output = command("python", "-c", script)
    assert "HEAVY []" in output
    assert "OPENED" not in output


def test_a_bad_study_is_refused_before_any_job(cohort):
    rows = first(cohort, 3)
    rows[1]["duration"] = 99
    output = command("snakemake", "-s", ROOT / "Snakefile", "--configfile", write_study(rows), "-c1", check=False)
    assert "recordings.tsv, row 3: the span reaches 113 s" in output
    assert not Path("out").exists()


def test_requests_follow_the_size_of_the_model():
    graph, requests = plan(PAPER)[0], Requests()
    small, large = (graph.jobs[f"fits/spectra/{name}/without-sim01+sim02"] for name in ("5/lstm2", "30/mpcrnn"))
    assert requests.memory_mb(large) > 2 * requests.memory_mb(small)
    assert requests.minutes(requests.seconds(large)) > 2 * requests.minutes(requests.seconds(small))


def test_only_networks_ask_for_a_gpu_and_for_less_time_with_one():
    source = {"kind": "simulated", "participants": 3, "seconds": 900}
    study = write_study(recordings=source, architectures=["mpcrnn", "lda"], methods=["group_all"], training={})

    on_slurm = ["eeg-workload", "run", study, "--profile", "slurm", "-n"]

    def requests(*options):
        output = command(*on_slurm, *options)
        assert "Warning" not in output
        found = re.findall(r"^ *Job \d+: (\w+).*\n *Resources: (.*)", output, re.MULTILINE)
        return [(rule, dict(re.findall(r"(\w+)=(\w+)", text))) for rule, text in found]

    with_gpu, without = requests(), requests("--set-resources", "fit:gpu=0")
    assert {rule for rule, asked in with_gpu if asked.get("gpu") == "1"} == {"fit"}
    assert {"estimate", "predict", "report"} <= {rule for rule, asked in with_gpu if "gpu" not in asked}
    quick, slow = (sum(int(asked["runtime"]) for rule, asked in own if rule == "fit") for own in (with_gpu, without))
    assert 3 * quick < slow
    assert "has no resource `gpu`" in command(*on_slurm, "--set-resources", "fit:runtime=30")


def test_the_conda_environment_has_the_locked_versions():
    pins = yaml.safe_load((ROOT / "envs/environment.yaml").read_text())["dependencies"][-1]["pip"]
    assert set(pins) <= set((ROOT / "envs/requirements.lock").read_text().split())
    assert "torch==2.13.0" in pins


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_package_runs_outside_the_checkout(cohort, tmp_path, source, monkeypatch):
    """The new environment borrows this one's dependencies, but not its eeg-workload."""
    monkeypatch.delenv("PYTHONPATH", raising=False)
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", "env"], check=True)
    (site,) = Path("env").glob("lib/*/site-packages")
    (site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    what = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        command("python", "-m", "build", "--no-isolation", "--outdir", "dist", ROOT)
        (what,) = Path("dist").glob("*.whl")
    install = ["env/bin/python", "-m", "pip", "install", "-q", "--no-deps", "--no-build-isolation", "-I", what]
    subprocess.run(install, check=True)
    where = subprocess.check_output(["env/bin/python", "-c", "import eeg_workload as e; print(e.__file__)"], text=True)
    assert where.startswith(str(tmp_path))

    study = write_study(first(cohort, 2), methods=["ensemble_folds"])
    run = ["env/bin/eeg-workload", "run", study]
    subprocess.run(run, check=True, env=os.environ | {"PATH": os.defpath})
    assert "ensemble_folds" in Path("out/report.html").read_text()
    assert (site / "eeg_workload/_workflow/profiles/slurm/config.yaml").is_file()
