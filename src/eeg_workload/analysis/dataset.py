"""A study's scores as an xarray Dataset."""

import os
from pathlib import Path

import pandas as pd
import xarray as xr

from eeg_workload.analysis.scores import read_scores
from eeg_workload.errors import UserError

DIMENSIONS = ["participant", "features", "sequence_length", "architecture", "method"]


def open_scores(output: str | os.PathLike[str]) -> xr.Dataset:
    """Each column of scores.tsv over participant and the grid's axes, and over `seed` if the study has several.

    `output` is the study's folder of results. A combination that the study does not have is NaN.
    """
    path = Path(output).expanduser()
    path = path if path.is_file() else path / "scores.tsv"
    if not path.is_file():
        raise UserError(f"{path} does not exist. Give the study's `output`, after running it.")
    scores = read_scores(path)
    several_seeds = scores["seed"].nunique() > 1
    dimensions = [*DIMENSIONS, "seed"] if several_seeds else DIMENSIONS
    levels = [scores[name].unique().tolist() for name in dimensions]
    table = scores.set_index(dimensions).reindex(pd.MultiIndex.from_product(levels, names=dimensions))
    shape = tuple(map(len, levels))
    variables = {name: (dimensions, table[name].to_numpy().reshape(shape)) for name in table if name != "seed"}
    coords = dict(zip(dimensions, levels, strict=True))
    return xr.Dataset(variables, coords if several_seeds else coords | {"seed": scores["seed"].iloc[0]})
