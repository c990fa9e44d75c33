"""Share opened cubes among the jobs of one run.

Opening a cube takes 40 ms, as each of its coordinates is a Zarr array. Every fit opens most of the cohort's, which
for a linear model takes longer than the fitting.
"""

import contextlib
import os
import pickle
from pathlib import Path

import xarray as xr

from eeg_workload.features.cube import read_cube
from eeg_workload.naming import digest
from eeg_workload.store import replacing

FOLDER = "EEG_WORKLOAD_RUN_FOLDER"
"""The environment variable that names the worker's folder. Only the user can read it, and it ends with the run."""
MOST_BYTES = 256e6


def open_cube(path: Path, key: str, most_bytes: float) -> xr.Dataset:
    """Read a cube, or reuse what an earlier job has read. The caller must have verified that it has this key."""
    if FOLDER not in os.environ:
        return read_cube(path, most_bytes)
    kept = Path(os.environ[FOLDER], f"{digest([str(path), key])}.cube")
    with contextlib.suppress(OSError):
        return pickle.loads(kept.read_bytes())
    cube = read_cube(path, most_bytes)
    with contextlib.suppress(OSError):  # it only saves time
        if kept.parent.is_dir() and sum(file.stat().st_size for file in kept.parent.glob("*.cube")) < MOST_BYTES:
            with replacing(kept) as draft:
                draft.write_bytes(pickle.dumps(cube))
    return cube
