"""Where on the scalp the classes differ, and which channels and bands a model's answers follow."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from eeg_workload.analysis.settings import AXES
from eeg_workload.features.cube import read_cube, settings_of
from eeg_workload.features.settings import FeatureSet


class Patterns:
    """Collects the patterns over participants, with one cube open at a time."""

    def __init__(self, classes: list[str]) -> None:
        self.classes = classes
        self.scalp: xr.DataArray | None = None
        self.collected: dict[str, dict[tuple[Any, ...], list[xr.DataArray]]] = defaultdict(lambda: defaultdict(list))

    def open(self, features: str, path: Path) -> None:
        cube = self.cube = read_cube(path)
        scalp = FeatureSet.load(settings_of(cube)).on_the_scalp(cube["features"]) if "x" in cube else None
        self.scalp = None if scalp is None else scalp.reset_coords(drop=True).assign_coords(x=cube["x"], y=cube["y"])
        if self.scalp is not None:  # a channel that is not EEG has no position
            self.scalp = self.scalp.isel(channel=np.isfinite(self.scalp["x"].values))
        good = ~cube["bad"].values
        for label in self.classes:
            if not (inside := good & (cube["label"].values == label)).any():
                continue
            if self.scalp is not None:  # in the person's own SDs, so that no one outweighs the rest
                spread = self.scalp[good].std("time")
                change = (self.scalp[inside].mean("time") - self.scalp[good].mean("time")) / spread.where(spread > 0)
                self.collected["class_maps"][features, label].append(change.fillna(0))
            if cube["features"].dims == ("time", "channel", "other"):
                self.collected["class_matrices"][features, label].append(
                    cube["features"][inside].mean("time").reset_coords(drop=True)
                )

    def add(self, point: tuple[Any, ...], predictions: pd.DataFrame, probabilities: np.ndarray) -> None:
        """Add the correlation of each window's mean feature with the predicted load.

        It is not a weight of the model.
        """
        if self.scalp is None:
            return
        frames = pd.MultiIndex.from_arrays([self.cube["span"].values, self.cube["onset"].values.round(6)])
        starts = frames.get_indexer(pd.MultiIndex.from_arrays([predictions["span"], predictions["onset"].round(6)]))
        totals = np.cumsum(np.pad(self.scalp.values, ((1, 0), (0, 0), (0, 0))), axis=0, dtype=float)
        x = totals[starts + point[AXES.index("sequence_length")]] - totals[starts]
        load = probabilities @ np.arange(len(self.classes))
        x, load = x - x.mean(axis=0), load - load.mean()
        norm = np.maximum(np.linalg.norm(x, axis=0) * np.linalg.norm(load), 1e-9)
        self.collected["patterns"][point].append(self.scalp[0].copy(data=np.tensordot(load, x, axes=1) / norm))

    def tables(self) -> dict[str, pd.DataFrame]:
        keys = {"class_maps": ["features", "label"], "class_matrices": ["features", "label"], "patterns": AXES}
        tables = {}
        for name, columns in keys.items():
            means = [
                arrays[0]
                .copy(data=np.mean(arrays, axis=0))
                .to_dataframe("value")
                .reset_index()
                .assign(**dict(zip(columns, key, strict=True)))
                for key, arrays in self.collected[name].items()
            ]
            tables[name] = pd.concat(means) if means else pd.DataFrame(columns=[*columns, "value"])
        return tables
