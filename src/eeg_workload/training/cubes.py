"""Load the cubes that a model trains on or predicts, and check that their frames are alike."""

from functools import lru_cache
from pathlib import Path

import xarray as xr

from eeg_workload.errors import UserError
from eeg_workload.store import Ref, Store
from eeg_workload.training.fit_settings import Layout
from eeg_workload.training.opened_cubes import open_cube

SMALL_CUBE_BYTES = 2e6
"""A cube up to this size is read into memory. A larger one is read from disk as it is needed."""


@lru_cache(maxsize=64)
def _cached_cube(path: Path, key: str) -> xr.Dataset:
    return open_cube(path, key, SMALL_CUBE_BYTES)


def load_cube(store: Store, ref: Ref) -> xr.Dataset:
    """Open a stored cube. The fits that one process runs read the same cubes, so each is opened only once."""
    return _cached_cube(store.open(ref).absolute(), ref["key"])


def layout(cube: xr.Dataset) -> Layout:
    """Return the labels along each axis of a frame. A model works only on cubes of the layout it was trained on."""
    return {str(name): cube.get_index(name).tolist() for name in cube.variables["features"].dims[1:]}


def require_layout(cube: xr.Dataset, expected: Layout) -> None:
    if layout(cube) != expected:
        raise UserError(
            f"Participant '{cube.attrs['participant']}' has other channels, or another rate, than the rest. "
            "Set `preprocessing.channels` or `preprocessing.resample`."
        )
