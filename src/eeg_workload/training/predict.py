"""Predict one cell: give each of the test participant's windows a probability of each class.

A cell is predicted in rounds, each for some of the person's frames. In a round, a component is one architecture on
one feature set, and it averages the probabilities of its predictors, which are stored sets of weights. An ensemble
then combines its components. A condition is either the recording as it is, or a stress test that changes the shares
or the order of the classes.
"""

from collections import defaultdict
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import torch
import xarray as xr

from eeg_workload.features.calibration import Calibration, Threshold, threshold_adapts
from eeg_workload.features.cube import settings_of
from eeg_workload.features.stress import AS_RECORDED, CONDITIONS, SHARES, kept_frames
from eeg_workload.features.timeline import Timeline
from eeg_workload.methods.parts import Part
from eeg_workload.methods.splits import part_windows, select
from eeg_workload.store import Store
from eeg_workload.tables import write_table
from eeg_workload.training.classifier import Classifier, new_classifier
from eeg_workload.training.combine import learn_combination, similarity_weights
from eeg_workload.training.cubes import load_cube, require_layout
from eeg_workload.training.fit_file import stored_weights
from eeg_workload.training.fit_settings import FitInfo
from eeg_workload.training.predict_settings import (
    CellInfo,
    Combining,
    PredictSettings,
    StoredComponent,
    StoredPredictor,
    StoredRound,
)
from eeg_workload.training.threshold import Thresholds
from eeg_workload.training.window_predictions import otsu_thresholds, per_window, probabilities, window_table
from eeg_workload.training.windows import Windows

FIXED = "fixed_threshold"
"""Stands for the frames as recorded, predicted without Otsu's threshold."""


def predict_participant(settings: PredictSettings, store: Store, *, table: Path, threads: int = 1) -> CellInfo:
    """Write the cell's predictions to the file `table`, and return the facts for its record.

    The file holds the predictions for the frames as recorded. Under a stress condition, and from one task to
    another, only the score is kept.
    """
    torch.set_num_threads(threads)
    cube = load_cube(store, settings.rounds[0].components[0].cube)
    classes = cube.attrs["classes"]
    tables, combinations, transfer = defaultdict(list), [], []
    for stored in settings.rounds:
        one = _Round(store, stored, settings.length, settings.ensemble, settings.graded)
        by_condition = one.tables(settings.threshold, settings.stress and not stored.trained_on)
        if stored.trained_on:
            tasks = {"trained_on": stored.trained_on, "tested_on": stored.task}
            transfer.append(tasks | _score(by_condition[AS_RECORDED], classes))
            continue
        for condition in CONDITIONS:
            rows = by_condition.get(condition, by_condition[AS_RECORDED])
            tables[condition].append(rows.assign(task=stored.task) if stored.task else rows)
        if FIXED in by_condition:
            tables[FIXED].append(by_condition[FIXED])
        combinations.append(asdict(one.combination))

    as_recorded = pd.concat(tables[AS_RECORDED])
    flags = {"simulated": cube.attrs["simulated"], "leaky": settings.rounds[0].test.split == "random"}
    write_table(as_recorded.assign(**{name: True for name in flags if flags[name]}), table)
    frames, run = Timeline.of(cube), settings.calibration_run
    info = CellInfo(
        n_windows=len(as_recorded),
        combinations=combinations,
        stress={condition: _score(pd.concat(tables[condition]), classes) for condition in CONDITIONS[1:]},
        transfer=transfer,
        calibration_seconds=frames.seconds(select(frames, run)) if run else None,
    )
    if FIXED in tables:
        info["fixed_threshold"] = _score(pd.concat(tables[FIXED]), classes)["balanced_accuracy"]
    return info


@dataclass
class Situation:
    """The test person's frames as one component sees them under one condition."""

    cube: xr.Dataset
    recalibrated: bool
    """True if the condition changes the calibration, so that `cube` has other values than as recorded."""
    kept: np.ndarray
    """True for each frame that the condition keeps."""

    @classmethod
    def of(cls, store: Store, component: StoredComponent, condition: str) -> "Situation":
        cube, recalibrated = load_cube(store, component.cube), False
        if component.stressed and condition != AS_RECORDED:
            stressed = load_cube(store, component.stressed)
            frames = np.flatnonzero(stressed["condition"].values == condition)
            if len(frames):
                cube, recalibrated = stressed.isel(time=slice(frames[0], frames[-1] + 1)), True
        if condition not in SHARES:
            return cls(cube, recalibrated, np.ones(cube.sizes["time"], dtype=bool))
        return cls(cube, recalibrated, kept_frames(Timeline.of(cube), cube.attrs["classes"], condition))


def _good_frames(cube: xr.Dataset, kept: np.ndarray | bool = True) -> np.ndarray:
    order = Timeline.of(cube).neutral_order()
    order = order[(~cube["bad"].values & kept)[order]]
    return cube["features"].variable[:].values[order].reshape(len(order), -1)


def _predictor_shares(store: Store, predictors: list[StoredPredictor], situation: Situation) -> np.ndarray:
    """Weigh each predictor by how like the test person its training participant is, or else all equally."""
    owners = [predictor.like for predictor in predictors if predictor.like]
    if not owners:
        return np.ones(len(predictors))
    cubes = {ref["name"]: ref for ref in owners}
    others = [_good_frames(load_cube(store, ref)) for ref in cubes.values()]
    likeness = dict(zip(cubes, similarity_weights(_good_frames(situation.cube, situation.kept), others), strict=True))
    return np.array([likeness[ref["name"]] / owners.count(ref) for ref in owners])


def _component_probabilities(
    store: Store, component: StoredComponent, situations: dict[str, Situation], part: Part, length: int, graded: bool
) -> dict[str, np.ndarray]:
    """Return the predictors' mean probabilities under each condition. Each predictor is loaded only once."""
    cube = situations[AS_RECORDED].cube
    sizes = (cube["features"].shape[1:], length, len(cube.attrs["classes"]), graded)
    windows = {
        condition: Windows.gather([(situation.cube, part)], length)
        for condition, situation in situations.items()
        if situation.recalibrated or condition == AS_RECORDED
    }
    models: dict[int, Classifier] = {}
    answers = defaultdict(list)
    for predictor in component.predictors:
        require_layout(cube, store.info(predictor.fit, FitInfo)["layout"])
        candidate, weights = stored_weights(store, predictor.fit, predictor.best_on)
        if candidate not in models:
            models[candidate] = new_classifier(component.architecture.options(), candidate, settings_of(cube), *sizes)
        model = models[candidate].load_weights(weights)
        for condition in windows:
            answers[condition].append(probabilities(model, windows[condition]))
    return {
        condition: np.average(
            answers[condition if condition in windows else AS_RECORDED],
            axis=0,
            weights=_predictor_shares(store, component.predictors, situation),
        )
        for condition, situation in situations.items()
    }


def _kept_windows(situation: Situation, starts: np.ndarray, length: int) -> np.ndarray:
    """Mark the windows that lie wholly in kept frames. A class that has no such window keeps its most complete."""
    kept, labels = per_window(situation.kept, starts, length), situation.cube["label"].values[starts]
    most = {label: kept[labels == label].max() for label in set(labels)}
    return kept == np.array([most[label] for label in labels])


class _Round:
    """Predicts the test frames of one round, under each condition that can change the result."""

    def __init__(
        self, store: Store, stored: StoredRound, length: int, ensemble: Combining | None, graded: bool
    ) -> None:
        self.store, self.test, self.length, self.graded = store, stored.test, length, graded
        self.combination = learn_combination(store, stored.components, ensemble)
        self.components = [stored.components[number] for number in self.combination.used]
        # Every member of an ensemble counts here, so that the scored windows do not depend on which were selected.
        cubes = [load_cube(store, component.cube) for component in stored.components]
        self.first_block = next((cube["first_block"].values for cube in cubes if "first_block" in cube), None)
        self.calibrations = [Calibration(settings_of(cube)["calibration"]) for cube in cubes]
        self.run_seconds = max(settings_of(cube).get("calibration_seconds") or np.inf for cube in cubes)

    def answers(self, part: Part, conditions: list[str]) -> tuple[dict[str, np.ndarray], dict[str, Situation]]:
        situations = [
            {condition: Situation.of(self.store, component, condition) for condition in conditions}
            for component in self.components
        ]
        each = [
            _component_probabilities(self.store, component, its_situations, part, self.length, self.graded)
            for component, its_situations in zip(self.components, situations, strict=True)
        ]
        return {name: self.combination([answers[name] for answers in each]) for name in conditions}, situations[0]

    def frozen_thresholds(self) -> Thresholds:
        """Find Otsu's thresholds in the calibration run alone, so that no later frame can move them."""
        everything = Part(self.test.participant)
        answers, situations = self.answers(everything, [AS_RECORDED])
        cube = situations[AS_RECORDED].cube
        frames = Timeline.of(cube)
        starts = part_windows(frames, everything, self.length)[1]
        in_the_run = cube["first_block"].values & frames.early(self.run_seconds)
        inside = per_window(in_the_run, starts, self.length) == self.length
        return otsu_thresholds(cube, starts[inside], self.length, answers[AS_RECORDED][inside], self.graded)

    def tables(self, threshold: Threshold, stress: bool) -> dict[str, pd.DataFrame]:
        """Return the table of scored windows for each condition that can change the predictions.

        With Otsu's threshold there is also one for FIXED.
        """
        adapts = threshold_adapts(threshold, self.calibrations)
        conditions = [AS_RECORDED]
        if stress and (adapts or any(c.stressed or c.predictors[0].like for c in self.components)):
            conditions = list(CONDITIONS)
        answers, situations = self.answers(self.test, conditions)
        thresholds = self.frozen_thresholds() if threshold == "otsu" and not adapts else Thresholds()
        tables = {}
        for condition, situation in situations.items():
            starts = part_windows(Timeline.of(situation.cube), self.test, self.length)[1]
            scored = np.ones(len(starts), dtype=bool) if self.first_block is None else ~self.first_block[starts]
            scored[scored] = _kept_windows(situation, starts[scored], self.length)
            starts, shares = starts[scored], answers[condition][scored]
            if adapts:
                thresholds = otsu_thresholds(situation.cube, starts, self.length, shares, self.graded)
            tables[condition] = window_table(situation.cube, starts, self.length, shares, thresholds, self.graded)
            if condition == AS_RECORDED and threshold == "otsu":
                tables[FIXED] = window_table(situation.cube, starts, self.length, shares, Thresholds(), self.graded)
        return tables


def _score(table: pd.DataFrame, classes: list[str]) -> dict[str, float]:
    recalls = (table["label"] == table["predicted"]).groupby(table["label"]).mean()
    return {"n_windows": len(table), "balanced_accuracy": float(recalls.reindex(classes).to_numpy().mean())}
