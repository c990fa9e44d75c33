"""Controls: what a cheap linear model makes of inputs that should not tell the classes apart, or not alone."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import balanced_accuracy_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from eeg_workload.analysis.controls_settings import ControlsInfo, ControlsSettings
from eeg_workload.features.cube import read_cube
from eeg_workload.features.timeline import Place, Timeline
from eeg_workload.methods.splits import window_starts
from eeg_workload.store import Store
from eeg_workload.tables import write_table

BANDS = {"muscle": (30, np.inf), "eyes": (0, 3), "theta_alpha": (4, 13)}
"""The lowest and highest frequency of each band, in whole hertz. Both belong to the band."""
COLUMNS = ["control", "calibration", "sequence_length", "participant", "n_windows", "balanced_accuracy"]
MOST_FOLDS = 40
"""With more participants, several are left out at a time."""
C_SPECTRA, C_TIME = 0.003, 1.0


@dataclass
class Inputs:
    """One person's frames for one control."""

    values: np.ndarray
    """The model's inputs, as (frames, inputs)."""
    target: np.ndarray
    """The class number of each frame, or -1 for a frame that this control does not use."""
    span: np.ndarray
    good: np.ndarray
    tested: np.ndarray

    def windows(self, length: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The mean of each window's good frames, its class, and whether it is tested."""
        starts = window_starts(self.span, self.target >= 0, length)
        starts = starts[self.target[starts] == self.target[starts + length - 1]]
        totals = np.cumsum(np.pad(self.values * self.good[:, None], ((1, 0), (0, 0))), axis=0, dtype=float)
        counts = np.cumsum([0, *self.good])
        means = (totals[starts + length] - totals[starts]) / np.maximum(counts[starts + length] - counts[starts], 1)[
            :, None
        ]
        return means, self.target[starts], self.tested[starts]


def _progress(in_time: np.ndarray, units: np.ndarray) -> np.ndarray:
    """How far through its unit each frame lies, from 0 to 1."""
    progress = np.zeros(len(units))
    for unit in np.unique(units):
        inside = in_time[units[in_time] == unit]
        progress[inside] = np.linspace(0, 1, len(inside))
    return progress


def _inputs(cube: xr.Dataset, order: Sequence[Place], sham_class: str, bands: bool) -> dict[str, Inputs]:
    frames, features, good = Timeline.of(cube), cube["features"], ~cube["bad"].values
    in_time, labels = frames.time_order(order), np.array(list(map(cube.attrs["classes"].index, frames.label)))
    everything = np.ones(len(labels), dtype=bool)
    tested = ~cube["first_block"].values if "first_block" in cube else everything

    clock = np.column_stack([_progress(in_time, frames.units(unit)) for unit in ("session", "block")])
    inputs = {"time": Inputs(clock, labels, frames.span, everything, tested)}
    for name, (low, high) in BANDS.items() if bands else []:
        if (band := features.sel(frequency=slice(low, high)).values).size:
            inputs[name] = Inputs(band.reshape(len(labels), -1), labels, frames.span, good, tested)

    one_class, halves = in_time[(frames.label == sham_class)[in_time] & tested[in_time]], np.full(len(labels), -1)
    halves[one_class] = np.arange(len(one_class)) >= len(one_class) / 2
    return inputs | {"sham": Inputs(features.values.reshape(len(labels), -1), halves, frames.span, good, tested)}


def _leave_one_out(
    people: dict[str, Inputs], length: int, strength: float, classes: int
) -> list[tuple[str, int, float]]:
    """Test each person on a model of the others. Returns their name, number of windows and balanced accuracy.

    The list is empty unless everyone has the same inputs, and a window of every class.
    """
    windows = {person: inputs.windows(length) for person, inputs in people.items()}
    complete = all(len(set(y[tested])) == classes for _, y, tested in windows.values())
    if len(windows) < 2 or not complete or len({x.shape[1] for x, _, _ in windows.values()}) > 1:
        return []
    scores = {}
    for fold in (list(windows)[start::MOST_FOLDS] for start in range(min(MOST_FOLDS, len(windows)))):
        x, y, _ = map(np.concatenate, zip(*(windows[person] for person in windows if person not in fold), strict=True))
        model = make_pipeline(
            StandardScaler(copy=False), LogisticRegression(C=strength, class_weight="balanced", max_iter=1000)
        )
        model.fit(x, y)
        for person in fold:
            x, y, tested = windows[person]
            scores[person] = (person, int(tested.sum()), balanced_accuracy_score(y[tested], model.predict(x[tested])))
    return [scores[person] for person in windows]


def score_controls(settings: ControlsSettings, store: Store, *, table: Path) -> ControlsInfo:
    """Score each control on each participant, with a model of the other participants, and write `table`."""
    orders = settings.orders
    rows, notes = [], []
    for source in settings.sets:
        cubes = {person: read_cube(store.open(ref)) for person, ref in source.cubes.items()}
        classes = next(iter(cubes.values())).attrs["classes"]
        longest = max(classes, key=lambda name: sum(np.sum(cube["label"].values == name) for cube in cubes.values()))
        inputs = {person: _inputs(cube, orders[person], longest, source.spectra) for person, cube in cubes.items()}
        for control in ("time", *BANDS, "sham"):
            if not all(control in its_inputs for its_inputs in inputs.values()):
                why = "the sampling rate is too low" if source.spectra else "it needs EEG in frames of a second or more"
                notes.append(f"There is no control on {control.replace('_', ' and ')}: {why}.")
                continue
            people = {person: inputs[person][control] for person in inputs}
            strength, count = C_TIME if control == "time" else C_SPECTRA, 2 if control == "sham" else len(classes)
            for length in settings.lengths:
                scores = _leave_one_out(people, length, strength, count)
                rows += [(control, source.calibration, length, *score) for score in scores]
                if not scores:
                    notes.append(
                        f"There is no control on {control.replace('_', ' and ')} at {length} frames: it needs two "
                        "participants, all with the same inputs and with a window of each of its classes."
                    )
    scored = pd.DataFrame(rows, columns=COLUMNS)
    simulated = any(cube.attrs["simulated"] for cube in cubes.values())
    write_table(scored.assign(simulated=True) if simulated else scored, table)
    return {"notes": list(dict.fromkeys(notes)), "sham_class": longest}
