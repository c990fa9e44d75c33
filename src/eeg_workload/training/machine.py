"""Find out how much memory and which scratch disk a job may use."""

import math
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

import psutil

from eeg_workload.errors import UserError

MEMORY = "EEG_WORKLOAD_MEMORY_MB"
CUDA_HOST_MB = 2000
"""What CUDA itself takes of the host's memory, at most."""
OWN_CGROUPS, CGROUP_ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
NO_LOCAL_DISK = ("tmpfs", "ramfs", "rootfs", "nfs", "nfs4", "lustre", "gpfs", "beegfs", "ceph", "cifs")
"""These file systems are no place for paging: they count against the job's memory, or lie on the network."""


def environment_number(name: str, default: float = 0) -> float:
    text = os.environ.get(name, "").strip()
    try:
        number = float(text) if text else default
    except ValueError:
        number = math.nan
    if not number >= 0:
        raise UserError(f"the environment variable {name} is '{text}'. Set it to a number from 0 up, or unset it.")
    return number


def memory_limit() -> float:
    """Return the bytes that this job may use.

    That is the user's figure if there is one, and otherwise the least of Slurm's, a cgroup's and the machine's.
    """
    if megabytes := environment_number(MEMORY):
        return megabytes * 2**20
    cpus = environment_number("SLURM_CPUS_ON_NODE") or environment_number("SLURM_CPUS_PER_TASK", 1)
    from_slurm = (
        environment_number("SLURM_MEM_PER_NODE")
        or environment_number("SLURM_MEM_PER_CPU") * cpus
        or environment_number("SLURM_MEM_PER_GPU") * environment_number("SLURM_GPUS_ON_NODE", 1)
        or math.inf
    )
    return min(from_slurm * 2**20, psutil.virtual_memory().total, *_cgroup_limits())


def _cgroup_limits() -> Iterator[int]:
    """Yield the memory limits of this process's cgroup and of each one above it, in either version of cgroups."""
    for line in _text(OWN_CGROUPS).splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers:
            root, name = CGROUP_ROOT, "memory.max"
        elif "memory" in controllers.split(","):
            root, name = CGROUP_ROOT / "memory", "memory.limit_in_bytes"
        else:
            continue
        innermost = Path(group.lstrip("/"))
        limits = (_text(root / folder / name) for folder in (innermost, *innermost.parents))
        yield from (int(limit) for limit in limits if limit.isdecimal())  # no limit is spelt "max"


def _text(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError:
        return ""


def scratch_folder(size: int, fallback: Path | None) -> Path | None:
    """Choose a folder for `size` bytes: the user's, or else the node's own disk if it has room, or else `fallback`."""
    if chosen := os.environ.get("EEG_WORKLOAD_SCRATCH"):
        if not _is_writable(Path(chosen)):
            raise UserError(f"EEG_WORKLOAD_SCRATCH names '{chosen}', which is no writable folder. Correct or unset it.")
        return Path(chosen)
    for name in filter(None, [os.environ.get("SLURM_TMPDIR"), tempfile.gettempdir()]):
        folder = Path(name)
        is_local = _is_writable(folder) and _file_system(folder) not in NO_LOCAL_DISK
        if is_local and shutil.disk_usage(folder).free > 1.2 * size:
            return folder
    return fallback


def _is_writable(folder: Path) -> bool:
    return folder.is_dir() and os.access(folder, os.W_OK)


def _file_system(folder: Path) -> str:
    types = {Path(mount.mountpoint): mount.fstype for mount in psutil.disk_partitions(all=True)}
    folder = folder.resolve()
    return next((types[above] for above in (folder, *folder.parents) if above in types), "")
