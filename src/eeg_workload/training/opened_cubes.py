"""Cubes that earlier jobs of this run have opened.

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
"""The environment variable in which the warm worker names its folder. That is private, and ends with the run."""
MOST_CUBES = 128


def open_cube(path: Path, key: str, most_bytes: float) -> xr.Dataset:
    """As `read_cube`, for a cube that has been verified to have this key."""
    if FOLDER not in os.environ:
        return read_cube(path, most_bytes)
    kept = Path(os.environ[FOLDER], f"{digest([str(path), key])}.cube")
    with contextlib.suppress(OSError):
        return pickle.loads(kept.read_bytes())
    cube = read_cube(path, most_bytes)
    with contextlib.suppress(OSError):  # it only saves time
        if kept.parent.is_dir() and len(list(kept.parent.glob("*.cube"))) < MOST_CUBES:
            with replacing(kept) as draft:
                draft.write_bytes(pickle.dumps(cube))
    return cube
