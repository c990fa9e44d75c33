"""Predict one cell: a probability of each class for each of the test participant's windows."""

from collections import defaultdict
from dataclasses import asdict, dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
import torch
import xarray as xr
from safetensors.torch import load_file

from eeg_workload.errors import UserError
from eeg_workload.features.cube import settings_of
from eeg_workload.features.stress import AS_RECORDED, CONDITIONS, SHARES, kept_frames
from eeg_workload.features.timeline import Timeline
from eeg_workload.methods.parts import Part
from eeg_workload.methods.splits import part_windows, select
from eeg_workload.settings import typed
from eeg_workload.store import Store, Work
from eeg_workload.tables import write_table
from eeg_workload.training.classifier import Classifier
from eeg_workload.training.combine import learn_combination, similarity_weights
from eeg_workload.training.fit import FINAL, load_cube, new_classifier, require_layout
from eeg_workload.training.predict_settings import Combining, StoredComponent, StoredPredictor, StoredRound
from eeg_workload.training.threshold import Thresholds
from eeg_workload.training.windows import Windows

Threshold = Literal["fixed", "otsu"]


def stored_weights(store: Store, member: StoredPredictor) -> tuple[int, dict[str, torch.Tensor]]:
    """A member's candidate of the grid, and its weights."""
    which, stored = member.best_on or FINAL, load_file(store.open(member.fit))
    prefix = f"{which}/weights/"
    weights = {name.removeprefix(prefix): value for name, value in stored.items() if name.startswith(prefix)}
    return store.info(member.fit)["chosen"][which][0], weights


def probabilities(model: Classifier, windows: Windows) -> np.ndarray:
    result = model.logits(model.scaled(windows)).double().softmax(dim=1).numpy()
    if not np.isfinite(result).all():
        raise UserError("a model's output is NaN. Lower `learning_rate`, and look for extreme values in the features.")
    return result


def per_window(flags: np.ndarray, starts: np.ndarray, length: int) -> np.ndarray:
    """How many of each window's frames are flagged."""
    return flags[starts[:, None] + np.arange(length)].sum(axis=1)


def otsu_thresholds(cube: xr.Dataset, starts: np.ndarray, length: int, answers: np.ndarray) -> Thresholds:
    """From the windows that are mostly good. Those of bad frames all look alike, and would pass for a class."""
    return Thresholds.otsu(answers[per_window(cube["bad"].values, starts, length) <= length / 2])


def window_table(cube: xr.Dataset, starts: np.ndarray, length: int, answers: np.ndarray) -> pd.DataFrame:
    """In the order of the cube."""
    classes, answers, starts = cube.attrs["classes"], answers[np.argsort(starts)], np.sort(starts)
    table = pd.DataFrame({name: cube[name].values[starts] for name in ("recording", "span", "onset")})
    table["end"] = cube["end"].values[starts + length - 1]
    table["bad_frames"] = per_window(cube["bad"].values, starts, length)
    table["label"] = cube["label"].values[starts]
    table["predicted"] = np.array(classes)[answers.argmax(axis=1)]
    table[[f"p_{name}" for name in classes]] = answers
    return table


@dataclass
class Situation:
    """The test person as one component sees them under one condition."""

    cube: xr.Dataset
    recalibrated: bool
    kept: np.ndarray
    """The frames that the condition leaves."""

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


def _member_shares(store: Store, members: list[StoredPredictor], situation: Situation) -> np.ndarray:
    owners = [member.like for member in members if member.like]
    if not owners:
        return np.ones(len(members))
    cubes = {ref["name"]: ref for ref in owners}
    others = [_good_frames(load_cube(store, ref)) for ref in cubes.values()]
    likeness = dict(zip(cubes, similarity_weights(_good_frames(situation.cube, situation.kept), others), strict=True))
    return np.array([likeness[ref["name"]] / owners.count(ref) for ref in owners])


def _component(
    store: Store, component: StoredComponent, situations: dict[str, Situation], part: Part, length: int
) -> dict[str, np.ndarray]:
    """For each condition, the mean probabilities of the members. Each is loaded once for all conditions."""
    cube = situations[AS_RECORDED].cube
    sizes = (cube["features"].shape[1:], length, len(cube.attrs["classes"]))
    windows = {
        condition: Windows.gather([(situation.cube, part)], length)
        for condition, situation in situations.items()
        if situation.recalibrated or condition == AS_RECORDED
    }
    models: dict[int, Classifier] = {}
    answers = defaultdict(list)
    for member in component.predictors:
        require_layout(cube, store.info(member.fit)["layout"])
        candidate, weights = stored_weights(store, member)
        if candidate not in models:
            models[candidate] = new_classifier(component.architecture.options(), candidate, settings_of(cube), *sizes)
        model = models[candidate].load_weights(weights)
        for condition in windows:
            answers[condition].append(probabilities(model, windows[condition]))
    return {
        condition: np.average(
            answers[condition if condition in windows else AS_RECORDED],
            axis=0,
            weights=_member_shares(store, component.predictors, situation),
        )
        for condition, situation in situations.items()
    }


def _kept_windows(situation: Situation, starts: np.ndarray, length: int) -> np.ndarray:
    """Those wholly in the kept frames. A class that is cut too short for one keeps its most complete windows."""
    kept, labels = per_window(situation.kept, starts, length), situation.cube["label"].values[starts]
    most = {label: kept[labels == label].max() for label in set(labels)}
    return kept == np.array([most[label] for label in labels])


class _Round:
    """The predictions of one round, under each condition that can matter."""

    def __init__(self, store: Store, plan: StoredRound, length: int, ensemble: Combining | None) -> None:
        self.store, self.plan, self.length = store, plan, length
        self.combination = learn_combination(store, plan.components, ensemble)
        self.components = [plan.components[number] for number in self.combination.used]
        # Every member of an ensemble counts here, so that the scored windows do not depend on which were selected.
        cubes = [load_cube(store, component.cube) for component in plan.components]
        self.first_block = next((cube["first_block"].values for cube in cubes if "first_block" in cube), None)
        self.frozen = all("first_block" in cube for cube in cubes)
        self.run_seconds = max(settings_of(cube).get("calibration_seconds") or np.inf for cube in cubes)

    def answers(self, part: Part, conditions: list[str]) -> tuple[dict[str, np.ndarray], dict[str, Situation]]:
        situations = [
            {condition: Situation.of(self.store, component, condition) for condition in conditions}
            for component in self.components
        ]
        each = [
            _component(self.store, component, its_situations, part, self.length)
            for component, its_situations in zip(self.components, situations, strict=True)
        ]
        return {name: self.combination([answers[name] for answers in each]) for name in conditions}, situations[0]

    def frozen_thresholds(self) -> Thresholds:
        """From the calibration run, so that nothing after it can move them."""
        everything = Part(self.plan.test.participant)
        answers, situations = self.answers(everything, [AS_RECORDED])
        cube = situations[AS_RECORDED].cube
        frames = Timeline.of(cube)
        starts = part_windows(frames, everything, self.length)[1]
        in_the_run = cube["first_block"].values & frames.early(self.run_seconds)
        inside = per_window(in_the_run, starts, self.length) == self.length
        return otsu_thresholds(cube, starts[inside], self.length, answers[AS_RECORDED][inside])

    def tables(self, threshold: Threshold, stress: bool) -> dict[str, pd.DataFrame]:
        adapts = threshold == "otsu" and not self.frozen
        conditions = [AS_RECORDED]
        if stress and (adapts or any(c.stressed or c.predictors[0].like for c in self.components)):
            conditions = list(CONDITIONS)
        answers, situations = self.answers(self.plan.test, conditions)
        thresholds = self.frozen_thresholds() if threshold == "otsu" and self.frozen else Thresholds()
        tables = {}
        for condition, situation in situations.items():
            starts = part_windows(Timeline.of(situation.cube), self.plan.test, self.length)[1]
            scored = np.ones(len(starts), dtype=bool) if self.first_block is None else ~self.first_block[starts]
            scored[scored] = _kept_windows(situation, starts[scored], self.length)
            starts, shares = starts[scored], answers[condition][scored]
            if adapts:
                thresholds = otsu_thresholds(situation.cube, starts, self.length, shares)
            tables[condition] = window_table(situation.cube, starts, self.length, thresholds(shares))
        return tables


def _score(table: pd.DataFrame, classes: list[str]) -> dict[str, float]:
    recalls = (table["label"] == table["predicted"]).groupby(table["label"]).mean()
    return {"n_windows": len(table), "balanced_accuracy": float(recalls.reindex(classes).to_numpy().mean())}


@typed
def predict_cell(
    work: Work,
    *,
    length: int,
    rounds: list[StoredRound],
    ensemble: Combining | None,
    threshold: Threshold = "fixed",
    stress: bool = False,
    calibration_run: Part | None = None,
) -> dict[str, Any]:
    """The record gets the scores under stress and between tasks. `calibration_run` is only measured."""
    torch.set_num_threads(work.threads)
    cube = load_cube(work.store, rounds[0].components[0].cube)
    classes = cube.attrs["classes"]
    tables, combinations, transfer = defaultdict(list), [], []
    for plan in rounds:
        one = _Round(work.store, plan, length, ensemble)
        by_condition = one.tables(threshold, stress and not plan.trained_on)
        if plan.trained_on:
            transfer.append(
                {"trained_on": plan.trained_on, "tested_on": plan.task} | _score(by_condition[AS_RECORDED], classes)
            )
            continue
        for condition in CONDITIONS:
            table = by_condition.get(condition, by_condition[AS_RECORDED])
            tables[condition].append(table.assign(task=plan.task) if plan.task else table)
        combinations.append(asdict(one.combination))

    table = pd.concat(tables[AS_RECORDED])
    flags = {"simulated": cube.attrs["simulated"], "leaky": rounds[0].test.split == "random"}
    write_table(table.assign(**{name: True for name in flags if flags[name]}), work.outputs[0])
    frames = Timeline.of(cube)
    return {
        "n_windows": len(table),
        "combinations": combinations,
        "stress": {condition: _score(pd.concat(tables[condition]), classes) for condition in CONDITIONS[1:]},
        "transfer": transfer,
        "calibration_seconds": frames.seconds(select(frames, calibration_run)) if calibration_run else None,
    }
