"""The inputs of each control: things that should not tell the classes apart, or not alone."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from sklearn.preprocessing import SplineTransformer

from eeg_workload.analysis.lost_signal import bridged_shares, labelled_spans
from eeg_workload.features.timeline import SLACK, Place, Timeline
from eeg_workload.methods.parts import Part
from eeg_workload.methods.splits import part_windows

BANDS = {"muscle": (30, np.inf), "eyes": (0, 3), "theta_alpha": (4, 13)}
"""The lowest and highest frequency of each band, in whole hertz. Both belong to the band."""
KNOTS = 4
"""A cubic spline with so many knots can follow about six stretches, as a slow drift might, but no quick alternation."""
NEAR_A_GAP, AN_HOUR = 10, 3600
"""Both are in seconds."""


@dataclass
class Inputs:
    """One person's frames for one control."""

    values: np.ndarray
    """The model's inputs, as (frames, inputs)."""
    target: np.ndarray
    """The class number of each frame, or -1 for a frame that this control does not use."""
    frames: Timeline
    good: np.ndarray
    """The frames that count in a window's mean."""
    tested: np.ndarray

    def windows(self, part: Part, length: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean of the good frames in each of the part's windows, and each window's first frame."""
        starts = part_windows(self.frames, part, length)[1]
        starts = starts[(self.target[starts] >= 0) & (self.target[starts] == self.target[starts + length - 1])]
        totals = np.cumsum(np.pad(self.values * self.good[:, None], ((1, 0), (0, 0))), axis=0, dtype=float)
        counts = np.cumsum([0, *self.good])
        sizes = np.maximum(counts[starts + length] - counts[starts], 1)
        return (totals[starts + length] - totals[starts]) / sizes[:, None], starts


def _progress(in_time: np.ndarray, units: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """How far through its unit each frame of `in_time` lies, from 0 to 1. `steps` are the times between frames."""
    progress = np.zeros(len(units))
    for unit in np.unique(units[in_time]):
        inside = in_time[units[in_time] == unit]
        elapsed = np.cumsum(steps[inside]) - steps[inside[0]]
        progress[inside] = elapsed / max(elapsed[-1], SLACK)
    return progress


def _steps(cube: xr.Dataset, frames: Timeline) -> np.ndarray:
    """The seconds from frame to frame. A gap counts, but a pause between spans does not, as its length is unknown."""
    steps, within = np.diff(frames.onset, prepend=0), np.diff(labelled_spans(cube), prepend=-1) == 0
    return np.where(within, steps, np.median(steps[within]) if within.any() else 1)


def _lost_signal(cube: xr.Dataset, frames: Timeline) -> np.ndarray:
    """For each frame: whether it is bad, how much of it was filled in, and how near it lies to a gap."""
    labelled = labelled_spans(cube)
    nearness = np.zeros(len(labelled))
    for after in np.flatnonzero((np.diff(frames.span) != 0) & (np.diff(labelled) == 0)) + 1:
        distance = np.maximum(frames.onset - frames.onset[after], frames.end[after - 1] - frames.end)
        nearness += (labelled == labelled[after]) * np.clip(1 - distance / NEAR_A_GAP, 0, 1)
    return np.column_stack([cube["bad"].values, bridged_shares(cube), nearness])


def control_inputs(
    cube: xr.Dataset, order: Sequence[Place] | None, sham_class: str, bands: bool
) -> dict[str, dict[str, Inputs]]:
    """Return the inputs of each control. `order` is None if the order of the recordings is unknown.

    The time has several clocks, each under its name, since a drift may start anew with each session, block,
    recording or span. Any other control has one input without a name.
    """
    frames, features, good = Timeline.of(cube), cube["features"], ~cube["bad"].values
    in_time, labels = frames.time_order(order or ()), np.array(list(map(cube.attrs["classes"].index, frames.label)))
    everything = np.ones(len(labels), dtype=bool)
    tested = ~cube["first_block"].values if "first_block" in cube else everything
    lost = Inputs(_lost_signal(cube, frames), labels, frames, everything, tested)

    units = {} if order is None else {name: frames.units(name) for name in ("participant", "session", "block")}
    units["recording"] = np.unique(frames.recording, return_inverse=True)[1]
    curve, steps = SplineTransformer(KNOTS).fit([[0], [1]]), _steps(cube, frames)
    clocks = {name: curve.transform(_progress(in_time, units[name], steps)[:, None]) for name in units}
    # A signal that settles after each span's start tells long spans from short ones.
    spans = labelled_spans(cube)
    since = frames.onset - frames.onset[np.searchsorted(spans, spans)]
    clocks["span"] = SplineTransformer(2 * KNOTS).fit([[0], [np.log1p(AN_HOUR)]]).transform(np.log1p(since)[:, None])
    inputs = {"time": {name: replace(lost, values=clocks[name]) for name in clocks}, "bad_frames": {"": lost}}

    for name, (low, high) in BANDS.items() if bands else []:
        if (band := features.sel(frequency=slice(low, high)).values).size:
            inputs[name] = {"": Inputs(band.reshape(len(labels), -1), labels, frames, good, tested)}

    one_class, halves = in_time[(frames.label == sham_class)[in_time] & tested[in_time]], np.full(len(labels), -1)
    halves[one_class] = _progress(one_class, next(iter(units.values())), np.ones(len(labels)))[one_class] > 0.5
    return inputs | {"sham": {"": Inputs(features.values.reshape(len(labels), -1), halves, frames, good, tested)}}
