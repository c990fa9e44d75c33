"""The class means of what the models see, and which channels and bands a model's answers follow."""

from collections import defaultdict
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from eeg_workload.analysis.settings import AXES
from eeg_workload.features.cube import settings_of
from eeg_workload.features.settings import FeatureSet, Maps


def _images(power: xr.DataArray, good: np.ndarray, maps: Maps) -> xr.DataArray:
    """The values from which a network's plain and enhanced maps are drawn, with the person's mean as the training's."""
    import torch

    from eeg_workload.models.maps import enhance

    centred = power - power[good].mean().item()
    images = {"plain": centred / max(power[good].std().item(), 1e-12)}
    if maps.enhanced:
        images["enhanced"] = centred.copy(data=enhance(torch.from_numpy(centred.values), maps.slope).numpy())
    return xr.concat(list(images.values()), pd.Index(list(images), name="map")).transpose("time", ...)


class Patterns:
    """Collects the patterns over participants, with one cube open at a time."""

    def __init__(self, classes: list[str]) -> None:
        self.classes = classes
        self.scalp: xr.DataArray | None = None
        self.collected: dict[str, dict[tuple[Any, ...], list[xr.DataArray]]] = defaultdict(lambda: defaultdict(list))

    def open(self, features: str, cube: xr.Dataset) -> None:
        """Add a person's class means. Their cube stays open for `add`."""
        kind, values = FeatureSet.load(settings_of(cube)), cube["features"].reset_coords(drop=True)
        scalp = kind.on_the_scalp(cube["features"]) if "x" in cube else None
        self.scalp = None if scalp is None else scalp.reset_coords(drop=True).assign_coords(x=cube["x"], y=cube["y"])
        good, seen = ~cube["bad"].values, {}
        if self.scalp is not None and good.any():
            # A channel that is not EEG has no position.
            self.scalp = self.scalp.isel(channel=np.isfinite(self.scalp["x"].values))
            # In the person's own SDs, so that no one outweighs the rest.
            spread = self.scalp[good].std("time")
            seen["class_maps"] = ((self.scalp - self.scalp[good].mean("time")) / spread.where(spread > 0)).fillna(0)
            if maps := kind.image():
                seen["class_images"] = _images(self.scalp, good, maps)
        if values.dims[-2:] == ("channel", "other"):
            seen["class_matrices"] = values
        if values.dims == ("time", "channel", "frequency"):
            seen["class_spectra"] = values.mean("channel")
        for (name, frames), label in product(seen.items(), self.classes):
            if (inside := good & (cube["label"].values == label)).any():
                self.collected[name][features, label].append(frames[inside].mean("time"))

    def add(self, point: tuple[Any, ...], starts: np.ndarray, probabilities: np.ndarray) -> None:
        """Add the correlation of each window's mean feature with the predicted load.

        It is not a weight of the model.
        """
        if self.scalp is None:
            return
        totals = np.cumsum(np.pad(self.scalp.values, ((1, 0), (0, 0), (0, 0))), axis=0, dtype=float)
        x = totals[starts + point[AXES.index("sequence_length")]] - totals[starts]
        load = probabilities @ np.arange(len(self.classes))
        x, load = x - x.mean(axis=0), load - load.mean()
        norm = np.maximum(np.linalg.norm(x, axis=0) * np.linalg.norm(load), 1e-9)
        self.collected["patterns"][point].append(self.scalp[0].copy(data=np.tensordot(load, x, axes=1) / norm))

    def tables(self) -> dict[str, pd.DataFrame]:
        keys = {f"class_{name}": ["features", "label"] for name in ("maps", "images", "matrices", "spectra")}
        keys["patterns"] = AXES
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
