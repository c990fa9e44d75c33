"""Train one fit and store its weights.

A fit is one architecture on one training set. Each combination of the values in the architecture's `grid` is a
candidate, and the fit trains its candidates one after the other. Without a `grid` there is one candidate.
"""

import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch
import xarray as xr

from eeg_workload.features.cube import settings_of
from eeg_workload.features.timeline import Timeline
from eeg_workload.methods.parts import Part
from eeg_workload.methods.splits import part_windows, select
from eeg_workload.models.settings import Optimization
from eeg_workload.naming import digest
from eeg_workload.store import Store
from eeg_workload.training.checkpoints import Checkpoint
from eeg_workload.training.classifier import Classifier, new_classifier
from eeg_workload.training.cubes import layout, load_cube, require_layout
from eeg_workload.training.device import choose_device, device_name
from eeg_workload.training.epochs import best_choice, mean_curve
from eeg_workload.training.fit_file import FINAL, write_fit
from eeg_workload.training.fit_settings import FitInfo, FitSettings
from eeg_workload.training.loop import Course, Progress, State, fit_at_once, seed_torch, train
from eeg_workload.training.machine import CUDA_HOST_MB, memory_limit
from eeg_workload.training.windows import Windows

MEMORY_FOR_FRAMES = 0.7
"""The share of the job's memory that frames may fill. Those that would exceed it are paged from disk."""

logger = logging.getLogger(__name__)


def train_fit(
    settings: FitSettings, store: Store, *, weights: Path, checkpoint: Path, device: str = "cpu", threads: int = 1
) -> FitInfo:
    """Train the fit, write it to the file `weights`, and return the facts for its record.

    If an interrupted job has left the file `checkpoint`, training goes on from there.
    """
    torch.set_num_threads(threads)
    where = choose_device(device if settings.architecture.has_epochs else "cpu")
    fit = _Fit(settings, store, where)
    fit.load_windows(scratch=checkpoint.parent)
    fit.scale_windows()
    progress = fit.train_candidates(Checkpoint(checkpoint))
    return fit.write(weights, progress)


def _candidates_and_epochs(settings: FitSettings, store: Store) -> tuple[list[int], int]:
    """Return the numbers of the candidates to train, and for how many epochs.

    If other fits tune this one, their validation curves choose one candidate and its best epoch.
    """
    epochs = settings.optimization["epochs"]
    if not settings.tuned_by:
        return list(range(len(settings.architecture.candidates()))), epochs
    candidate, epoch = best_choice(mean_curve(store, settings.tuned_by), epochs)
    return [candidate], epoch


class _Fit:
    """A fit in the making. `train_fit` calls its public methods in turn."""

    data: Windows
    """The training windows."""
    validation: dict[str, Windows]
    """The windows of each validation part."""
    model: Classifier
    """The candidate that is being trained. Only one is in memory at a time."""

    def __init__(self, settings: FitSettings, store: Store, device: torch.device) -> None:
        self.settings, self.device = settings, device
        self.cubes = {person: load_cube(store, ref) for person, ref in settings.cubes.items()}
        self.first_cube = self.cubes[settings.train_on[0].participant]
        self.layout = layout(self.first_cube)
        for cube in self.cubes.values():
            require_layout(cube, self.layout)
        self.seed = _neutral_seed(settings.seed, self._with_cubes(settings.train_on))
        self.candidates, self.epochs = _candidates_and_epochs(settings, store)

    def load_windows(self, scratch: Path) -> None:
        """Read the training and validation frames. If they fit neither memory nor a local disk, page from `scratch`."""
        for_cuda = CUDA_HOST_MB * 2**20 if self.device.type == "cuda" else 0
        settings, room = self.settings, MEMORY_FOR_FRAMES * (memory_limit() - for_cuda)
        self.data = Windows.gather(self._with_cubes(settings.train_on), settings.length, room, scratch)
        room -= self.data.frames.nbytes
        if settings.last_weight:
            last = settings.train_on[-1]
            _, starts = part_windows(Timeline.of(self.cubes[last.participant]), last, settings.length)
            self.data = self.data.weighted(len(starts), settings.last_weight)
        self.validation = {}
        for part in settings.validate_on:
            self.validation[part.name] = Windows.gather(self._with_cubes([part]), settings.length, room, scratch)
            room -= self.validation[part.name].frames.nbytes

    def scale_windows(self) -> None:
        """Let the first candidate learn the scaling from the training frames, and apply it to all windows."""
        cube = self.first_cube
        positions = np.column_stack([cube["x"], cube["y"]]) if "x" in cube else None
        # Cubes of releases 0.1.0 and 0.2.0 lack the attribute. There only the kind `raw` was scaled by channel.
        by_channel = cube.attrs.get("scaled_by_channel", settings_of(cube)["kind"] == "raw")
        self.model = self._new_model(self.candidates[0])
        self.model.prepare(self.data, positions, by_channel=by_channel)
        self.data = self.model.scaled(self.data, in_place=True).to(self.device)
        for name, windows in self.validation.items():
            self.validation[name] = self.model.scaled(windows, in_place=True).to(self.device)

    def train_candidates(self, checkpoint: Checkpoint) -> Progress:
        """Train each candidate that the checkpoint has not finished, and renew the checkpoint whenever it is due."""
        progress, resume = Progress(self.epochs, self.settings.keep_best, {name: [] for name in self.validation}), None
        if saved := checkpoint.load():
            progress, resume = Progress(**saved["progress"]), saved.pop("state")
            logger.warning("resuming after epoch %d", len(progress.loss))

        def between_steps(state: Callable[[], State | None]) -> None:
            if checkpoint.due():
                checkpoint.save({"progress": vars(progress), "state": state()})

        scaling = {name: value for name, value in self.model.weights().items() if not name.startswith("network.")}
        finished = len(progress.loss) // self.epochs
        for candidate in self.candidates[finished:]:
            if candidate != self.candidates[0]:
                self.model = self._new_model(candidate)
                self.model.prepare_network()
                self.model.load_state_dict(scaling, strict=False)
            self._train(candidate, progress, resume, between_steps)
            resume = None
            if candidate != self.candidates[-1]:
                between_steps(lambda: None)  # the next candidate starts afresh, so there is no state to save
        return progress

    def write(self, path: Path, progress: Progress) -> FitInfo:
        """Store each validation part's best epoch or, if there is no such part, the last weights."""
        kept = progress.best or {FINAL: {f"weights/{name}": value for name, value in self.model.weights().items()}}
        write_fit(path, kept)
        chosen = {name: best_choice(curve, self.epochs) for name, curve in progress.validation.items()}
        info = FitInfo(
            epochs=progress.epochs,
            loss=progress.loss,
            validation=progress.validation,
            seconds=progress.seconds,
            chosen=chosen or {FINAL: (self.candidates[-1], self.epochs)},
            parameters=self.model.size(),
            n_windows=len(self.data),
            layout=self.layout,
            device=device_name(self.device),
            mixed_precision=progress.mixed_precision,
        )
        if progress.gradient_check:
            info["gradient_check"] = progress.gradient_check
        return info

    def _with_cubes(self, parts: list[Part]) -> list[tuple[xr.Dataset, Part]]:
        return [(self.cubes[part.participant], part) for part in parts]

    def _new_model(self, candidate: int) -> Classifier:
        """Build a candidate with the first weights that the fit's seed gives."""
        cube, settings = self.first_cube, self.settings
        sizes = (cube["features"].shape[1:], settings.length, len(cube.attrs["classes"]))
        seed_torch(self.seed)
        return new_classifier(settings.architecture.options(), candidate, settings_of(cube), *sizes, settings.ordinal)

    def _train(
        self,
        candidate: int,
        progress: Progress,
        resume: State | None,
        between_steps: Callable[[Callable[[], State]], None],
    ) -> None:
        """Train the present model, with any training settings that `grid` gives this candidate."""
        settings, architecture = self.settings, self.settings.architecture
        varied = {k: v for k, v in architecture.candidates()[candidate].items() if k in Optimization.model_fields}
        optimization: dict[str, Any] = {**settings.optimization, **varied}
        if hasattr(self.model.network, "study_seed"):
            self.model.network.study_seed = int(settings.seed.split()[0])
        sample = _resampled(self.data, optimization["resample"], self.seed, architecture.options(), optimization)
        if architecture.has_epochs:
            course = Course.of(optimization, self.seed, self.device, settings.mixed_precision, settings.repeatable)
            train(self.model, sample, self.validation, progress, course, resume, between_steps)
        else:
            fit_at_once(self.model, sample, self.validation, progress)


def _neutral_seed(seed: str, parts: list[tuple[xr.Dataset, Part]]) -> str:
    """Return a seed that does not depend on how tasks, blocks or sessions are spelt.

    The given seed holds the names of the training parts. A name that includes a task is cut to the participant.
    Blocks and sessions are numbered by their names, so such a part is described by the frames that it holds.
    """
    for cube, part in parts:
        if part.only:
            seed = seed.replace(part.name, part.participant)
        elif part.split in ("block", "session"):
            frames = Timeline.of(cube)
            held = select(frames, part)[frames.neutral_order()]
            seed = seed.replace(part.name, digest([part.participant, held.tolist()]))
    return seed


def _resampled(data: Windows, share: float, *names: object) -> Windows:
    """Return a random share of the windows. `names` seed the draw."""
    if share == 1:
        return data
    seed_torch(*names)
    return data[torch.randperm(len(data))[: max(2, round(share * len(data)))].sort().values.to(data.starts.device)]
