"""The limits of a job, and what the package needs of the machine and of its libraries."""

import os
import sys
import tomllib
from importlib import metadata
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest
from helpers import ROOT, command, first, run_here, write_study
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from eeg_workload.errors import UserError
from eeg_workload.training import machine

MB = 2**20


@pytest.fixture(autouse=True)
def _no_limits(monkeypatch, tmp_path):
    for name in [name for name in os.environ if name.startswith(("SLURM_", "EEG_WORKLOAD_"))]:
        monkeypatch.delenv(name)
    monkeypatch.setattr(machine, "OWN_CGROUPS", tmp_path / "cgroup")
    monkeypatch.setattr(machine, "CGROUP_ROOT", tmp_path / "groups")


@pytest.mark.parametrize(
    ("environment", "megabytes"),
    [
        ({"SLURM_MEM_PER_NODE": "300"}, 300),
        ({"SLURM_MEM_PER_CPU": "100", "SLURM_CPUS_ON_NODE": "4"}, 400),
        ({"SLURM_MEM_PER_CPU": "100"}, 100),
        ({"SLURM_MEM_PER_GPU": "200", "SLURM_GPUS_ON_NODE": "1"}, 200),
        ({"SLURM_MEM_PER_NODE": "300", "EEG_WORKLOAD_MEMORY_MB": "500"}, 500),
        ({"SLURM_MEM_PER_NODE": "0"}, psutil.virtual_memory().total / MB),
    ],
)
def test_the_memory_that_slurm_gives(monkeypatch, environment, megabytes):
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    assert machine.memory_limit() == megabytes * MB


@pytest.mark.parametrize(
    ("own", "files"),
    [
        ("0::/slurm/job_7/step_0", {"slurm/job_7/step_0/memory.max": "max", "slurm/job_7/memory.max": 50 * MB}),
        ("5:cpu:/other\n4:memory:/job_7\n0::/", {"memory/job_7/memory.limit_in_bytes": 50 * MB}),
        ("4:memory:/docker/unseen", {"memory/memory.limit_in_bytes": 50 * MB}),
    ],
)
def test_the_tightest_cgroup_above_the_process_limits_it(monkeypatch, own, files):
    Path("cgroup").write_text(own)
    for name, limit in files.items():
        Path("groups", name).parent.mkdir(parents=True, exist_ok=True)
        Path("groups", name).write_text(f"{limit}\n")
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "300")
    assert machine.memory_limit() == 50 * MB


def test_a_limit_that_is_no_number_is_named(monkeypatch):
    monkeypatch.setenv("EEG_WORKLOAD_MEMORY_MB", "8G")
    with pytest.raises(UserError, match="EEG_WORKLOAD_MEMORY_MB is '8G'"):
        machine.memory_limit()


def test_frames_are_paged_to_the_nodes_own_disk_if_it_has_room(monkeypatch, tmp_path):
    node, temporary, output = tmp_path / "node", tmp_path / "tmp", tmp_path / "output"
    types = {node: "xfs", temporary: "ext4"}
    for folder in types:
        folder.mkdir()
    monkeypatch.setattr(
        psutil, "disk_partitions", lambda all: [SimpleNamespace(mountpoint=k, fstype=v) for k, v in types.items()]
    )
    monkeypatch.setattr("tempfile.tempdir", str(temporary))
    assert machine.scratch_folder(10, output) == temporary
    assert machine.scratch_folder(10**18, output) == output
    types[temporary] = "tmpfs"
    assert machine.scratch_folder(10, output) == output
    monkeypatch.setenv("SLURM_TMPDIR", str(node))
    assert machine.scratch_folder(10, output) == node
    monkeypatch.setenv("EEG_WORKLOAD_SCRATCH", str(temporary))
    assert machine.scratch_folder(10, output) == temporary
    monkeypatch.setenv("EEG_WORKLOAD_SCRATCH", "missing")
    with pytest.raises(UserError, match="no writable folder"):
        machine.scratch_folder(10, output)


def test_the_lock_file_meets_our_bounds_and_those_of_braindecode_and_torchaudio():
    pins = [line.split("==") for line in (ROOT / "envs/requirements.lock").read_text().split()]
    locked = {canonicalize_name(name): version for name, version in pins}
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    wanted = project["dependencies"] + [
        line
        for extra in ("braindecode", "formats", "moabb", "stream")
        for line in project["optional-dependencies"][extra]
    ]
    for package in metadata.distributions():
        if package.name in ("braindecode", "torchaudio") and package.version == locked[package.name]:
            wanted += package.requires
    needs = [need for need in map(Requirement, wanted) if not need.marker]
    assert [str(need) for need in needs if locked[canonicalize_name(need.name)] not in need.specifier] == []
    assert any(need.name == "mne" and "1.14.0" not in need.specifier for need in needs)


WITHOUT_POSIX = """
import builtins, importlib, pkgutil, sys
LACKING = {"fcntl", "grp", "posix", "pty", "pwd", "resource", "syslog", "termios", "tty", "snakemake"}

def importing(name, globals=None, *rest, usual=builtins.__import__, **more):
    # Libraries ask for the platform first. Our modules must do without.
    if name.partition(".")[0] in LACKING and (globals or {}).get("__name__", "").startswith("eeg_workload"):
        raise ModuleNotFoundError(f"Windows lacks {name}")
    return usual(name, globals, *rest, **more)

builtins.__import__ = importing
from eeg_workload import cli, deploy
for module in pkgutil.iter_modules(deploy.__path__):
    importlib.import_module(f"eeg_workload.deploy.{module.name}")
bundle, file = sys.argv[1:]
assert cli.main(["predict", bundle, file, "--out", "p.csv"]) == 0
assert cli.main(["stream", bundle, "--replay", file, "--speed", "0"]) == 0
"""


def test_predict_and_stream_import_nothing_that_windows_lacks(cohort):
    rows = [row for row in first(cohort, 2) if row["block"] == "2"]
    spectra = {"kind": "stft", "fmax": 14, "calibration": "running", "artifact_threshold": None}
    live = {"preprocessing": {"causal": True}, "features": {"spectra": spectra}, "methods": ["group_all"]}
    run_here(write_study(rows, **live, stress=False, deploy={}), "pack")
    command(Path(sys.executable).name, "-c", WITHOUT_POSIX, "out/bundle.safetensors", rows[0]["file"])
    assert "p_high" in Path("p.csv").read_text()
