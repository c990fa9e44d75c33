"""Predict one cell: a probability of each class for each of the test participant's windows."""

from typing import Any

import numpy as np
import pandas as pd
import torch
import xarray as xr
from safetensors.torch import load_file

from eeg_workload.errors import UserError
from eeg_workload.features.cube import settings_of
from eeg_workload.methods.plan import Part
from eeg_workload.methods.splits import part_windows
from eeg_workload.store import Store, Work
from eeg_workload.tables import write_table
from eeg_workload.training.classifier import Classifier
from eeg_workload.training.combine import learn_combination, similarity_weights
from eeg_workload.training.fit import FINAL, load_cube, new_classifier, require_layout
from eeg_workload.training.windows import Windows, timeline


def stored_weights(store: Store, member: dict[str, Any]) -> tuple[int, dict[str, torch.Tensor]]:
    """A member's candidate of the grid, and its weights."""
    which, stored = member["best_on"] or FINAL, load_file(store.open(member["fit"]))
    prefix = f"{which}/weights/"
    weights = {name.removeprefix(prefix): value for name, value in stored.items() if name.startswith(prefix)}
    return store.info(member["fit"])["chosen"][which][0], weights


def probabilities(model: Classifier, windows: Windows) -> np.ndarray:
    found = model.logits(model.scaled(windows)).double().softmax(dim=1).numpy()
    if not np.isfinite(found).all():
        raise UserError("a model's output is NaN. Lower `learning_rate`, and look for extreme values in the features.")
    return found


def window_table(cube: xr.Dataset, starts: np.ndarray, length: int, found: np.ndarray) -> pd.DataFrame:
    classes = cube.attrs["classes"]
    table = pd.DataFrame({name: cube[name].values[starts] for name in ("recording", "span", "onset")})
    table["end"] = cube["end"].values[starts + length - 1]
    table["bad_frames"] = cube["bad"].values[starts[:, None] + np.arange(length)].sum(axis=1)
    table["label"] = cube["label"].values[starts]
    table["predicted"] = np.array(classes)[found.argmax(axis=1)]
    table[[f"p_{name}" for name in classes]] = found
    return table


def _good_frames(cube: xr.Dataset) -> np.ndarray:
    return cube["features"].variable[:].values[~cube["bad"].values].reshape(int((~cube["bad"]).sum()), -1)


def _component(store: Store, component: dict[str, Any], part: Part, length: int) -> np.ndarray:
    """The mean probabilities of its members."""
    cube, members = load_cube(store, component["cube"]), component["members"]
    windows, sizes = (
        Windows.gather([(cube, part)], length),
        (cube["features"].shape[1:], length, len(cube.attrs["classes"])),
    )
    models: dict[int, Classifier] = {}
    found = []
    for member in members:
        require_layout(cube, store.info(member["fit"])["layout"])
        candidate, weights = stored_weights(store, member)
        if candidate not in models:
            models[candidate] = new_classifier(component["architecture"], candidate, settings_of(cube), *sizes)
        found.append(probabilities(models[candidate].load_weights(weights), windows))
    shares = np.ones(len(members))
    if "like" in members[0]:
        cubes = {member["like"]["name"]: member["like"] for member in members}
        likeness = similarity_weights(
            _good_frames(cube), [_good_frames(load_cube(store, ref)) for ref in cubes.values()]
        )
        owners = [member["like"]["name"] for member in members]
        shares = np.array([likeness[list(cubes).index(name)] / owners.count(name) for name in owners])
    return np.average(found, axis=0, weights=shares)


def predict_cell(
    work: Work, *, length: int, rounds: list[dict[str, Any]], ensemble: dict[str, Any] | None
) -> dict[str, Any]:
    torch.set_num_threads(work.threads)
    tables, combinations = [], []
    for own in rounds:
        part, components = Part.load(own["test"]), own["components"]
        combination = learn_combination(work.store, components, ensemble)
        found = combination([_component(work.store, components[n], part, length) for n in combination.used])
        cube = load_cube(work.store, components[0]["cube"])
        tables.append(window_table(cube, part_windows(timeline(cube), part, length)[1], length, found))
        combinations.append(vars(combination))
    flags = {"simulated": cube.attrs["simulated"], "leaky": part.split == "random"}
    table = pd.concat(tables).assign(**{name: True for name in flags if flags[name]})
    write_table(table, work.outputs[0])
    return {"n_windows": len(table), "combinations": combinations}
