"""Train one candidate, epoch by epoch or in one go, and score it on the validation parts."""

import logging
import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from typing import Any

import torch
from torch import Tensor, optim
from torch.nn.functional import cross_entropy

from eeg_workload.errors import UserError
from eeg_workload.naming import digest
from eeg_workload.training.batch_norm import measure_statistics
from eeg_workload.training.classifier import Classifier
from eeg_workload.training.device import device_errors, has_bfloat16, mixed_precision, repeatable
from eeg_workload.training.epochs import best_epoch
from eeg_workload.training.gradient_check import check_gradients
from eeg_workload.training.stopping import sigterm_deferred
from eeg_workload.training.windows import Windows

OPTIMIZERS: dict[str, Callable[..., optim.Optimizer]] = {
    "adam": partial(optim.Adam, fused=True),
    "sgd": partial(optim.SGD, momentum=0.9),
    "nesterov": partial(optim.SGD, momentum=0.9, nesterov=True),
    "adagrad": optim.Adagrad,
    "adadelta": optim.Adadelta,
}
DECAY, STALL = 0.97, 5
State = dict[str, Any]
"""The tensors and numbers that a checkpoint needs to resume a candidate."""

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Course:
    """The settings with which one candidate trains, and the device that it trains on."""

    learning_rate: float
    batch_size: int
    optimizer: str
    schedule: str
    patience: int
    seed: str
    device: torch.device
    mixed_precision: bool
    repeatable: bool

    @classmethod
    def of(
        cls,
        optimization: dict[str, Any],
        seed: str,
        device: torch.device,
        mixed_precision: bool = False,
        repeatable: bool = False,
    ) -> "Course":
        """Take the settings that the loop needs from a fit's training settings."""
        used = {key: optimization[key] for key in ("learning_rate", "batch_size", "optimizer", "schedule", "patience")}
        return cls(**used, seed=seed, device=device, mixed_precision=mixed_precision, repeatable=repeatable)


@dataclass
class Progress:
    """What a fit has done so far, over all its candidates. A checkpoint stores it beside the model and optimizer."""

    epochs: int
    """The number of epochs that each candidate trains for."""
    keep_best: bool
    validation: dict[str, list[list[float]]]
    loss: list[float] = field(default_factory=list)
    seconds: float = 0.0
    best: dict[str, dict[str, Tensor]] = field(default_factory=dict)
    """Each validation part's logits and labels at its best epoch and, with `keep_best`, that epoch's weights."""
    gradient_check: dict[str, float] | None = None
    """The result of the gradient check that found the largest difference. It is None on the CPU."""
    mixed_precision: bool = False
    """True if any step was taken in bfloat16, also by an earlier job on another machine."""

    @property
    def epochs_done(self) -> int:
        """The number of epochs that the present candidate has finished."""
        return len(self.loss) % self.epochs

    def note_check(self, check: dict[str, float]) -> None:
        if not self.gradient_check or check["difference"] > self.gradient_check["difference"]:
            self.gradient_check = check

    def score(self, name: str, model: Classifier, windows: Windows) -> None:
        logits, labels = model.logits(windows).float().cpu(), windows.labels.cpu()
        weights, curve = class_weights(labels, model.shape.classes).double(), self.validation[name]
        accuracy = (weights * (logits.argmax(dim=1) == labels)).sum() / weights.sum()
        curve.append([float(accuracy), float((weights * cross_entropy(logits, labels, reduction="none")).mean())])
        if best_epoch(curve) == len(curve):
            self.best[name] = {"logits": logits, "labels": labels.clone()}
            if self.keep_best:
                self.best[name] |= {f"weights/{key}": value for key, value in model.weights().items()}

    def has_stopped(self, name: str, patience: int) -> bool:
        """True if this validation part has not improved for `patience` epochs.

        Each part stops by itself, so that one person's labels never cut short another's curve.
        """
        if not (patience and self.epochs_done):
            return False
        curve = self.validation[name][-self.epochs_done :]
        return len(curve) - best_epoch(curve) >= patience


def seed_torch(*names: object) -> None:
    torch.manual_seed(int(digest(names)[:15], 16))


def class_weights(labels: Tensor, classes: int) -> Tensor:
    """Return a weight for each window. They average 1, and each class that occurs has the same total."""
    counts = torch.bincount(labels, minlength=classes)
    return len(labels) / (counts.count_nonzero() * counts[labels])


def rate_factor(schedule: str, losses: list[float]) -> float:
    """Return the factor on the learning rate for the next epoch.

    It follows the training losses alone, because the validation data may be another method's test data.
    """
    if schedule == "constant":
        return 1.0
    if schedule == "exponential":
        return DECAY ** len(losses)
    factor, least, waited = 1.0, math.inf, 0
    for loss in losses:
        waited += 1
        if loss < least * 0.999:
            least, waited = loss, 0
        elif waited == STALL:
            factor, waited = factor / 2, 0
    return factor


@contextmanager
def _without_denormals() -> Iterator[None]:
    """Round denormal numbers to zero. Vanishing gradients produce them, and they slow a CPU down many times."""
    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_flush_denormal(False)


def fit_at_once(model: Classifier, data: Windows, validation: dict[str, Windows], progress: Progress) -> None:
    started = time.perf_counter()
    if len(data.labels.unique()) < model.shape.classes:
        raise UserError("the training windows lack a class. Raise `resample`, or use fewer folds.")
    model.fit_estimator(data)
    for name, windows in validation.items():
        progress.score(name, model, windows)
    progress.loss.append(0.0)
    progress.seconds += time.perf_counter() - started


def train(
    model: Classifier,
    data: Windows,
    validation: dict[str, Windows],
    progress: Progress,
    course: Course,
    resume: State | None,
    between_steps: Callable[[Callable[[], State]], None],
) -> None:
    """Train one candidate in place, from the state `resume` if there is one.

    `between_steps` is called whenever a checkpoint could be written, with a function that returns the present state.
    """
    on_a_gpu = course.device.type != "cpu"
    with (
        sigterm_deferred(),
        device_errors(course.batch_size),
        repeatable() if course.repeatable and on_a_gpu else nullcontext(),
        _without_denormals(),
    ):
        if on_a_gpu:
            progress.note_check(check_gradients(model, data, course.device))
        _Trainer(model.to(course.device), data, progress, course, between_steps).run(validation, resume)


def take_step(
    model: Classifier, optimizer: optim.Optimizer, batch: Windows, labels: Tensor, weights: Tensor, mixed: bool = False
) -> Tensor:
    """Update the weights on one batch, and return the sum of its losses. Nothing here waits for a GPU."""
    with mixed_precision(model, model.device) if mixed else nullcontext():
        logits = model(batch)
    losses = weights * cross_entropy(logits.float(), labels, reduction="none")
    optimizer.zero_grad()
    (losses.mean() + model.penalty()).backward()
    optimizer.step()
    return losses.detach().sum()


class _Trainer:
    """Runs the epochs of one candidate. Its state after any step is enough to go on as if it had never stopped."""

    def __init__(
        self,
        model: Classifier,
        data: Windows,
        progress: Progress,
        course: Course,
        between_steps: Callable[[Callable[[], State]], None],
    ) -> None:
        self.model, self.data, self.progress, self.course = model, data, progress, course
        self.between_steps, self.mixed = between_steps, course.mixed_precision and has_bfloat16(course.device)
        self.learning = [p for p in model.parameters() if p.requires_grad]
        self.optimizer = OPTIMIZERS[course.optimizer](self.learning, course.learning_rate)
        self.weights = class_weights(data.labels, model.shape.classes) if data.weights is None else data.weights
        self.steps, self.total = 0, torch.zeros(())
        """The steps taken in this epoch, and the sum of their losses."""
        self.random_at_resume: dict[str, Tensor] = {}
        self.counted_until = time.perf_counter()

    def run(self, validation: dict[str, Windows], resume: State | None) -> None:
        progress, course = self.progress, self.course
        if resume:
            self._restore(resume)
        for epoch in range(progress.epochs_done + 1, progress.epochs + 1):
            going = [name for name in validation if not progress.has_stopped(name, course.patience)]
            if going or not validation:
                loss = self._one_epoch(epoch)
                logger.info("epoch %d of %d, loss %.4f", epoch, progress.epochs, loss)
                if validation or epoch == progress.epochs:
                    seed_torch(course.seed, epoch, "batch norm")
                    measure_statistics(self.model, self.data, course.batch_size)
            else:
                loss = progress.loss[-1]
            for name, curve in progress.validation.items():
                if name in going:
                    progress.score(name, self.model, validation[name])
                else:
                    curve.append(curve[-1])
            progress.loss.append(loss)
            self._require_finite(epoch)
            self._count_time()
            if epoch < progress.epochs:
                self.between_steps(self._state)

    def _one_epoch(self, epoch: int) -> float:
        """Train for one epoch and return the mean loss. Only that loss and a checkpoint make the CPU wait for a GPU."""
        model, course, device = self.model.train(), self.course, self.course.device
        losses_so_far = self.progress.loss[len(self.progress.loss) - self.progress.epochs_done :]
        self.optimizer.param_groups[0]["lr"] = course.learning_rate * rate_factor(course.schedule, losses_so_far)
        seed_torch(course.seed, epoch)  # so that a resumed fit draws what an unbroken one would
        order = torch.randperm(len(self.data)).to(self.data.starts.device)
        if self.steps:
            _set_random_state(self.random_at_resume, device)
        data = self.data[order]
        labels, weights, self.total = data.labels.to(device), self.weights[order].to(device), self.total.to(device)
        self.progress.mixed_precision |= self.mixed
        # Batch norm cannot train on one window, so a last one joins the batch before it.
        edges = [*range(0, max(1, len(data) - 1), course.batch_size), len(data)]
        for batch in (slice(*pair) for pair in pairwise(edges[self.steps :])):
            self.total += take_step(model, self.optimizer, data[batch], labels[batch], weights[batch], self.mixed)
            self.steps += 1
            self._count_time()
            self.between_steps(self._state)
        loss = float(self.total) / len(data)
        self.steps, self.total = 0, torch.zeros(())
        return loss

    def _require_finite(self, epoch: int) -> None:
        losses = [self.progress.loss[-1], *(curve[-1][1] for curve in self.progress.validation.values())]
        largest_weight = torch.stack([p.detach().abs().max() for p in self.learning if p.numel()]).max()
        if not all(map(math.isfinite, [*losses, float(largest_weight)])):
            raise UserError(
                f"the loss became NaN or infinite in epoch {epoch}. Lower `learning_rate` from "
                f"{self.course.learning_rate:g}; if that does not help, look for extreme values in the features."
            )

    def _count_time(self) -> None:
        now = time.perf_counter()
        self.progress.seconds += now - self.counted_until
        self.counted_until = now

    def _state(self) -> State:
        return {
            "model": self.model.state_dict(),
            "optimizer": self.optimizer.state_dict(),
            "steps": self.steps,
            "total": self.total,
            "random": _random_state(self.course.device),
        }

    def _restore(self, state: State) -> None:
        self.model.load_state_dict(state["model"])
        self.optimizer.load_state_dict(state["optimizer"])
        if state.get("steps"):  # else it stopped between two epochs
            self.steps, self.total, self.random_at_resume = state["steps"], state["total"], state["random"]


def _random_state(device: torch.device) -> dict[str, Tensor]:
    on_the_gpu = {"cuda": torch.cuda.get_rng_state(device)} if device.type == "cuda" else {}
    return {"cpu": torch.get_rng_state(), **on_the_gpu}


def _set_random_state(state: dict[str, Tensor], device: torch.device) -> None:
    torch.set_rng_state(state["cpu"])
    if device.type == "cuda" and "cuda" in state:  # the job before may have had no GPU
        torch.cuda.set_rng_state(state["cuda"], device)
