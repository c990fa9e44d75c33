"""The Zarr store of one participant's frames."""

import json
import math
import warnings
from pathlib import Path
from typing import Any

import xarray as xr

CHUNK_BYTES = 1 << 20
CHUNKS_IN_A_SHARD = 64


def write_cube(cube: xr.Dataset, path: Path) -> None:
    count, *frame = cube["features"].shape
    chunk = max(1, min(count, CHUNK_BYTES // (4 * math.prod(frame))))
    shard = chunk * max(1, min(CHUNKS_IN_A_SHARD, math.ceil(count / chunk)))
    encoding = {"features": {"chunks": (chunk, *frame), "shards": (shard, *frame)}}
    # Fixed-width strings are not part of Zarr 3; variable-width ones are.
    cube = cube.assign_coords({name: c.astype(object) for name, c in cube.coords.items() if c.dtype.kind == "U"})
    with warnings.catch_warnings():
        # Consolidated, so that a plain `xarray.open_zarr` reads it without a warning.
        warnings.filterwarnings("ignore", "Consolidated metadata")
        cube.to_zarr(path, encoding=encoding, zarr_format=3, consolidated=True, write_empty_chunks=True)


def read_cube(path: Path, most_bytes: float = math.inf) -> xr.Dataset:
    """Open a cube, and load its features into memory unless they take more than `most_bytes`.

    Get `path` from `Store.open`, which checks the files. Zarr alone would read a lost shard as NaN.
    """
    cube = xr.open_zarr(path, chunks=None)
    for name in cube.variables if cube["features"].nbytes <= most_bytes else cube.coords:
        cube.variables[name].load()
    return cube


def settings_of(cube: xr.Dataset) -> dict[str, Any]:
    return json.loads(cube.attrs["settings"])
