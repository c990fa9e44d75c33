"""Features that were computed elsewhere: the sheet lists .npy or .npz files in place of recordings."""

from pathlib import Path
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np
from pydantic import PositiveFloat, model_validator

from eeg_workload.errors import UserError, listed
from eeg_workload.features.settings import FeatureSet, Maps, Normalization, as_array
from eeg_workload.phrases import Wording
from eeg_workload.settings import added

if TYPE_CHECKING:
    import xarray as xr

ARRAY_SUFFIXES = (".npy", ".npz")


class Imported(FeatureSet):
    """An array (frames, ...), in a .npz under `features`. Frame n covers `window` seconds from n times `step`.

    A .npz may add `positions` (channels, 3), which maps need. A frame with a NaN is a bad frame. With
    `recordings: {kind: table}` a frame is a row of the table, and `channels` picks among its columns.
    """

    is_power: ClassVar[bool] = True
    reads_arrays: ClassVar[bool] = True
    phrase: ClassVar[str] = "arrays that were computed elsewhere"
    window: PositiveFloat = 1.0
    """Seconds of signal that went into one frame. Folds are kept apart by it."""
    normalization: Normalization = "none"
    """The same choices as for every kind of feature, with another default."""
    maps: Maps | None = None
    """Show the networks images of the scalp. The frames must have the shape (channels, bands)."""
    log: bool = added(False)
    """Take the logarithm of each value before `normalization`. A frame with a zero is then a bad frame."""

    @model_validator(mode="after")
    def _one_logarithm(self) -> Self:
        if self.log and (self.normalization == "log" or self.maps):
            raise ValueError("`log` cannot go with `normalization: log` or with `maps`. Remove one.")
        return self

    def unfit_values(self, values: np.ndarray) -> str:
        if (self.log or self.normalization == "log") and (values < 0).any():
            remedy = "Remove `log`" if self.log else "Set `normalization: none`"
            return f"has negative values, so it is not power and has no logarithm. {remedy}, or leave those values out."
        if self.normalization == "log" and np.mean((values > 0) & (values < 1e-12)) > 0.1:  # as power in V² has
            return "has many values below 1e-12, which `normalization: log` cuts off. Use `log: true` in its place."
        return ""

    def transformed(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore", over="ignore"):  # an infinite value makes a bad frame
            return (np.log(values, dtype=float) if self.log else values).astype(np.float32)

    def image(self) -> Maps | None:
        return self.maps

    def read(self, path: Path) -> tuple["xr.DataArray", np.ndarray | None]:
        """Return the frames, and the channels' positions if the file has them."""
        try:
            stored = np.load(path, allow_pickle=False)
            stored = {"features": stored} if isinstance(stored, np.ndarray) else dict(stored)
            if "features" not in stored:
                raise UserError(f"{path}: holds {listed(stored)}, but no `features`. Save the array under that name.")
            values, positions = stored["features"].astype(float if self.log else np.float32), stored.get("positions")
        except UserError:
            raise
        except Exception as error:  # NumPy and zipfile raise all sorts
            why = "it is no plain array" if "pickle" in str(error) else repr(error)
            raise UserError(f"{path}: cannot be read ({why}). Save an array of numbers as `features`.") from None
        if not 2 <= values.ndim <= 4 or not values.size:
            raise UserError(f"{path}: has the shape {values.shape}. Save (frames, ...) with 2 to 4 dimensions.")
        if why := self.unfit_values(values):
            raise UserError(f"{path}: {why}")
        if positions is not None and positions.shape != (values.shape[1], 3):
            raise UserError(f"{path}: `positions` has the shape {positions.shape}. Save (channels, 3).")
        if self.maps and (positions is None or values.ndim != 3):
            raise UserError(f"{path}: maps need (frames, channels, bands) and `positions`. Add them, or remove `maps`.")
        sizes = zip(("channel", "band", "value"), values.shape[1:], strict=False)
        axes = {name: map(str, range(1, size + 1)) for name, size in sizes}
        return as_array(self.transformed(values), **axes), positions

    def duration(self, frames: int) -> float:
        return (frames - 1) * self.step + self.window

    def seconds_in(self, path: Path) -> float:
        return self.duration(len(self.read(path)[0]))

    def describe_further(self, wording: Wording) -> None:
        if wording.settings.pop("log", False):
            wording.template = f"the logarithms of {wording.template}"

    def describe_artifacts(self) -> str:
        return "A frame with a missing value was marked as bad"
