"""The limits of a job, and what the package needs of the machine and of its libraries."""

import os
import tomllib
from importlib import metadata
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest
from helpers import ROOT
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
        line for extra in ("braindecode", "formats", "moabb", "stream") for line in project["optional-dependencies"][extra]
    ]
    for package in metadata.distributions():
        if package.name in ("braindecode", "torchaudio") and package.version == locked[package.name]:
            wanted += package.requires
    needs = [need for need in map(Requirement, wanted) if not need.marker]
    assert [str(need) for need in needs if locked[canonicalize_name(need.name)] not in need.specifier] == []
    assert any(need.name == "mne" and "1.14.0" not in need.specifier for need in needs)
