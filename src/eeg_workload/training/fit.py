"""Train one fit and store its weights."""

from dataclasses import asdict
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import torch
import xarray as xr
from safetensors.torch import save

from eeg_workload.errors import UserError
from eeg_workload.features.cube import read_cube
from eeg_workload.methods.plan import Part
from eeg_workload.models.settings import Architecture, Shape
from eeg_workload.store import FORMAT, Ref, Store, Work
from eeg_workload.training.checkpoints import Checkpoint
from eeg_workload.training.classifier import Classifier
from eeg_workload.training.device import choose_device
from eeg_workload.training.epochs import best_epoch
from eeg_workload.training.loop import seed_torch, train, weights_of
from eeg_workload.training.windows import Windows

FINAL = ".final"
"""Names the last epoch's weights. No part can have this name."""


@lru_cache(maxsize=256)
def _cached_cube(path: Path, key: str) -> xr.Dataset:
    return read_cube(path)


def load_cube(store: Store, ref: Ref) -> xr.Dataset:
    """The fits of one job read the same cubes, so each is loaded once."""
    return _cached_cube(store.open(ref), ref["key"])


def layout(cube: xr.Dataset) -> dict[str, list[Any]]:
    """What each value of a frame means. A model fits only cubes of its own layout."""
    return {str(name): cube[name].values.tolist() for name in cube["features"].dims[1:]}


def require_layout(cube: xr.Dataset, expected: dict[str, list[Any]]) -> None:
    if layout(cube) != expected:
        raise UserError(
            f"Participant '{cube.attrs['participant']}' has other channels than the rest. "
            "List the common ones in `preprocessing.channels`."
        )


def new_classifier(architecture: dict[str, Any], cube: xr.Dataset, length: int) -> Classifier:
    shape = Shape(cube["features"].shape[1:], length, len(cube.attrs["classes"]))
    return Classifier(Architecture.load(architecture), shape, standardize=cube.attrs["normalization"] == "log")


def run_fit(
    work: Work,
    *,
    architecture: dict[str, Any],
    length: int,
    optimization: dict[str, Any],
    seed: str,
    cubes: dict[str, Ref],
    train_on: list[dict[str, Any]],
    validate_on: list[dict[str, Any]],
    keep_best: bool,
    tuned_by: list[dict[str, Any]],
    device: str,
) -> dict[str, Any]:
    torch.set_num_threads(work.threads)
    where = choose_device(device)
    loaded = {person: load_cube(work.store, ref) for person, ref in cubes.items()}
    first = loaded[train_on[0]["participant"]]
    for cube in loaded.values():
        require_layout(cube, layout(first))

    def windows(*parts: dict[str, Any]) -> Windows:
        return Windows.gather([(loaded[part["participant"]], Part(**part)) for part in parts], length).to(where)

    if tuned_by:
        curves = [
            np.mean([work.store.info(check["fit"])["validation"][name] for name in check["on"]], axis=0)
            for check in tuned_by
        ]
        optimization = optimization | {"epochs": best_epoch(np.mean(curves, axis=0))}
    seed_torch(seed)
    model, data = new_classifier(architecture, first, length).to(where), windows(*train_on)
    model.learn_scaling(data)
    model.scaled(data, in_place=True)
    validation = {Part(**part).name: model.scaled(windows(part), in_place=True) for part in validate_on}
    history, kept = train(
        model, data, validation, **optimization, seed=seed, keep_best=keep_best, checkpoint=Checkpoint(work.checkpoint)
    )

    if not validation:
        kept[FINAL] = weights_of(model)
    tensors = {f"{which}/{name}": value for which, state in kept.items() for name, value in state.items()}
    work.outputs[0].write_bytes(save(tensors, metadata={"format": str(FORMAT)}))
    return asdict(history) | {
        "best_epoch": {name: best_epoch(curve) for name, curve in history.validation.items()},
        "parameters": sum(p.numel() for p in model.parameters() if p.requires_grad),
        "n_windows": len(data),
        "layout": layout(first),
        "device": torch.cuda.get_device_name(where) if where.type == "cuda" else "cpu",
    }
