"""One person's frames, from the pieces of their recordings to a calibrated cube."""

import json
from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr

from eeg_workload.errors import UserError
from eeg_workload.features import stress
from eeg_workload.features.calibrate import calibrate, require_reference, shares_a_recording
from eeg_workload.features.settings import BASELINE, FeatureSet
from eeg_workload.features.timeline import Place, Timeline


class Person:
    def __init__(
        self, spans: list[list[xr.DataArray]], settings: FeatureSet, classes: list[str], order: Sequence[Place] = ()
    ) -> None:
        """Each span is a list of its pieces between gaps. If the spans are not in order of time, `order` gives that."""
        pieces = [piece for span in spans for piece in span]
        first = pieces[0]
        self.axes = {name: first[name].values for name in first.dims[1:]}
        if any(not first[name].equals(piece[name]) for piece in pieces for name in self.axes):
            raise UserError("the recordings differ in channels or rate. Set `preprocessing.channels` or `resample`.")
        along_time = [name for name, coordinate in first.coords.items() if coordinate.dims == ("time",)]
        self.coords = {name: np.concatenate([piece[name].values for piece in pieces]) for name in along_time}
        self.coords["span"] = np.repeat(np.arange(len(pieces)), list(map(len, pieces)))
        self.coords["sheet_span"] = np.repeat(np.arange(len(spans)), [sum(map(len, span)) for span in spans])
        self.coords["recording_rank"] = np.unique(self.coords.pop("recording_variance"), return_inverse=True)[1]
        self.values, self.settings, self.classes = np.concatenate([piece.values for piece in pieces]), settings, classes

        self.frames = Timeline.of(self.coords)
        self.in_time, self.units = self.frames.time_order(order), self.frames.units(settings.reference_unit)
        self.baseline = (self.frames.label == BASELINE) & (BASELINE not in classes)
        self.set_aside = self.baseline
        """The frames that a fixed reference comes from. They are not scored."""
        if settings.calibration.takes_the_first_block:
            blocks = self.frames.units("block")
            self.set_aside = self.coords["first_block"] = blocks == blocks[self.in_time[0]]

    @property
    def reference(self) -> np.ndarray:
        if self.settings.calibration.leans_on_scored_frames:
            return np.ones(len(self.values), dtype=bool)
        return self.set_aside & self.frames.early(self.settings.calibration_seconds)

    @property
    def reference_leaks(self) -> bool:
        if not self.settings.calibration.has_a_fixed_reference:
            return False
        used = self.reference | ~(self.set_aside | self.baseline)
        columns = (self.units, self.frames.recording, self.frames.label, self.reference)
        return shares_a_recording(zip(*(column[used] for column in columns), strict=True))

    def cube(self) -> xr.Dataset:
        """Return the calibrated frames, without those of the baseline."""
        return self._calibrated(self.reference, self.in_time)

    def reference_frames(self) -> np.ndarray:
        """The good frames of a baseline or a calibration run, before any calibration."""
        order = self.frames.neutral_order()
        order = order[(self.reference & ~self.coords["bad"])[order]]
        require_reference(len(order), self.settings)
        return self.values[order]

    def cube_by(self, normalize: Callable[[np.ndarray], np.ndarray]) -> xr.Dataset:
        """Return the cube as `normalize` calibrates it, which holds a reference that was stored earlier."""
        values, good = np.zeros(self.values.shape, dtype=np.float32), ~self.coords["bad"]
        if good.any():
            values[good] = normalize(self.values[good])
        return self._as_cube(values)

    def stressed(self, condition: str) -> xr.Dataset | None:
        """The cube under a stress condition, or None if that changes nothing.

        The frames that the condition leaves out are still in the cube, but do not serve as a reference.
        """
        if condition in stress.SHARES:
            kept = stress.kept_frames(self.frames, self.classes, condition)
            return None if kept.all() else self._calibrated(kept, self.in_time)
        if not self.settings.calibration.follows_the_past:
            return None
        backwards = stress.reversed_spans(self.in_time, self.coords["sheet_span"], ~self.baseline)
        return self._calibrated(self.reference, backwards)

    def _calibrated(self, reference: np.ndarray, in_time: np.ndarray) -> xr.Dataset:
        # Even the rounding of a mean must not follow the names of the files.
        order = in_time if self.settings.calibration.follows_the_past else self.frames.neutral_order()
        values = np.zeros(self.values.shape, dtype=np.float32)
        for unit in np.unique(self.units[~self.baseline]):
            inside = order[self.units[order] == unit]
            values[inside] = calibrate(
                self.values[inside], self.coords["bad"][inside], reference[inside], self.settings
            )
        return self._as_cube(values)

    def _as_cube(self, values: np.ndarray) -> xr.Dataset:
        shown = ~self.baseline
        return xr.Dataset(
            {"features": (("time", *self.axes), values[shown])},
            {name: ("time", column[shown]) for name, column in self.coords.items()} | self.axes,
            {"classes": self.classes, "settings": json.dumps(self.settings.dump())},
        )
