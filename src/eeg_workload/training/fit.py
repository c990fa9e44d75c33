"""Train one fit and store its weights."""

import logging
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import torch
import xarray as xr
from safetensors.torch import save

from eeg_workload.errors import UserError
from eeg_workload.features.cube import settings_of
from eeg_workload.features.timeline import Timeline
from eeg_workload.methods.parts import Part
from eeg_workload.methods.splits import part_windows, select
from eeg_workload.models.settings import AnyArchitecture, Architecture, Optimization, Shape
from eeg_workload.naming import digest
from eeg_workload.settings import typed
from eeg_workload.store import FORMAT, Ref, Store, Work
from eeg_workload.training.checkpoints import Checkpoint
from eeg_workload.training.classifier import Classifier
from eeg_workload.training.device import choose_device, device_name
from eeg_workload.training.epochs import best_choice, mean_curve
from eeg_workload.training.fit_settings import StoredCheck
from eeg_workload.training.loop import Course, Progress, fit_at_once, seed_torch, train
from eeg_workload.training.machine import memory_limit
from eeg_workload.training.opened_cubes import open_cube
from eeg_workload.training.windows import Windows

FINAL = ".final"
"""Names the last epoch's weights. No part can have this name."""
SMALL_CUBE_BYTES = 2e6

logger = logging.getLogger(__name__)


@lru_cache(maxsize=64)
def _cached_cube(path: Path, key: str) -> xr.Dataset:
    return open_cube(path, key, SMALL_CUBE_BYTES)


def load_cube(store: Store, ref: Ref) -> xr.Dataset:
    """The fits of one job read the same cubes, so each is opened once, and a small one is kept in memory."""
    return _cached_cube(store.open(ref).absolute(), ref["key"])


def layout(cube: xr.Dataset) -> dict[str, list[Any]]:
    """What each value of a frame means. A model fits only cubes of its own layout."""
    return {str(name): cube[name].values.tolist() for name in cube["features"].dims[1:]}


def require_layout(cube: xr.Dataset, expected: dict[str, list[Any]]) -> None:
    if layout(cube) != expected:
        raise UserError(
            f"Participant '{cube.attrs['participant']}' has other channels, or another rate, than the rest. "
            "Set `preprocessing.channels` or `preprocessing.resample`."
        )


def new_classifier(
    architecture: dict[str, Any],
    candidate: int,
    features: dict[str, Any],
    frame: tuple[int, ...],
    length: int,
    classes: int,
) -> Classifier:
    chosen = architecture | Architecture.load(architecture).candidates()[candidate] | {"grid": {}}
    return Classifier(chosen, features, Shape(frame, length, classes, features["window"]))


def _neutral_seed(seed: str, parts: list[tuple[xr.Dataset, Part]]) -> str:
    """Without the names of tasks. Blocks and sessions are numbered by name, so their frames stand for them."""
    for cube, part in parts:
        if part.only:
            seed = seed.replace(part.name, part.participant)
        elif part.split in ("block", "session"):
            frames = Timeline.of(cube)
            held = select(frames, part)[frames.neutral_order()]
            seed = seed.replace(part.name, digest([part.participant, held.tolist()]))
    return seed


@typed
def run_fit(
    work: Work,
    *,
    architecture: AnyArchitecture,
    length: int,
    optimization: dict[str, Any],
    seed: str,
    cubes: dict[str, Ref],
    train_on: list[Part],
    validate_on: list[Part],
    keep_best: bool,
    tuned_by: list[StoredCheck],
    mixed_precision: bool,
    device: str,
    last_weight: float | None = None,
    repeatable: bool = False,
) -> dict[str, Any]:
    torch.set_num_threads(work.threads)
    where = choose_device(device if architecture.has_epochs else "cpu")
    loaded = {person: load_cube(work.store, ref) for person, ref in cubes.items()}
    first = loaded[train_on[0].participant]
    seed = _neutral_seed(seed, [(loaded[part.participant], part) for part in train_on])
    for cube in loaded.values():
        require_layout(cube, layout(first))
    candidates, epochs = list(enumerate(architecture.candidates())), optimization["epochs"]
    if tuned_by:
        chosen, epochs = best_choice(mean_curve(work.store, tuned_by), epochs)
        candidates = [candidates[chosen]]

    def build(candidate: int) -> Classifier:
        seed_torch(seed)
        frame = first["features"].shape[1:]
        classes = len(first.attrs["classes"])
        return new_classifier(architecture.options(), candidate, settings_of(first), frame, length, classes)

    room = 0.7 * memory_limit()

    def windows(*parts: Part) -> Windows:
        nonlocal room
        with_cubes = [(loaded[part.participant], part) for part in parts]
        gathered = Windows.gather(with_cubes, length, room, work.checkpoint.parent)
        room -= gathered.frames.nbytes
        return gathered

    data, model = windows(*train_on), build(candidates[0][0])
    if last_weight:
        run = train_on[-1]
        _, starts = part_windows(Timeline.of(loaded[run.participant]), run, length)
        data = data.weighted(len(starts), last_weight)
    model.prepare(data, np.column_stack([first["x"], first["y"]]) if "x" in first else None)
    scaling = {name: value for name, value in model.weights().items() if not name.startswith("network.")}
    data = model.scaled(data, in_place=True).to(where)
    validation = {part.name: model.scaled(windows(part), in_place=True).to(where) for part in validate_on}

    checkpoint = Checkpoint(work.checkpoint)
    saved = checkpoint.load() or {}
    progress = (
        Progress(**saved["progress"]) if saved else Progress(epochs, keep_best, {name: [] for name in validation})
    )
    if saved:
        logger.warning("resuming after epoch %d", len(progress.loss))

    def between_steps(state: Callable[[], dict[str, Any] | None]) -> None:
        if checkpoint.due():
            checkpoint.save({"progress": vars(progress), "state": state()})

    for number, overrides in candidates[len(progress.loss) // epochs :]:
        if number != candidates[0][0]:
            model = build(number)
            getattr(model.network, "prepare", lambda: None)()
            model.load_state_dict(scaling, strict=False)
        settings = optimization | {k: v for k, v in overrides.items() if k in Optimization.model_fields}
        sample = _resampled(data, settings["resample"], seed, architecture.options(), settings)
        if architecture.has_epochs:
            course = Course.of(settings, seed, where, mixed_precision, repeatable)
            train(model, sample, validation, progress, course, saved.pop("state", None), between_steps)
        else:
            fit_at_once(model, sample, validation, progress)
        if number != candidates[-1][0]:
            between_steps(lambda: None)

    kept = progress.best or {FINAL: {f"weights/{name}": value for name, value in model.weights().items()}}
    tensors = {f"{which}/{name}": value for which, state in kept.items() for name, value in state.items()}
    work.outputs[0].write_bytes(save(tensors, metadata={"format": str(FORMAT)}))
    choices = {name: best_choice(curve, epochs) for name, curve in progress.validation.items()}
    return {
        **{key: getattr(progress, key) for key in ("epochs", "loss", "validation", "seconds")},
        "chosen": choices or {FINAL: (candidates[-1][0], epochs)},
        "parameters": model.size(),
        "n_windows": len(data),
        "layout": layout(first),
        "device": device_name(where),
        **({"gradient_check": progress.gradient_check} if progress.gradient_check else {}),
    }


def _resampled(data: Windows, share: float, *names: object) -> Windows:
    if share == 1:
        return data
    seed_torch(*names)
    return data[torch.randperm(len(data))[: max(2, round(share * len(data)))].sort().values.to(data.starts.device)]
