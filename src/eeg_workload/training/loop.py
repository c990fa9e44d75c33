"""The training loop."""

import logging
import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import torch
from torch import Tensor, optim
from torch.nn.functional import cross_entropy

from eeg_workload.errors import UserError
from eeg_workload.store import digest
from eeg_workload.training.classifier import Classifier
from eeg_workload.training.epochs import best_epoch
from eeg_workload.training.windows import Windows

OPTIMIZERS: dict[str, Callable[..., optim.Optimizer]] = {
    "adam": partial(optim.Adam, fused=True),
    "sgd": partial(optim.SGD, momentum=0.9),
    "nesterov": partial(optim.SGD, momentum=0.9, nesterov=True),
    "adagrad": optim.Adagrad,
    "adadelta": optim.Adadelta,
}
DECAY, STALL = 0.97, 5

logger = logging.getLogger(__name__)


@dataclass
class Progress:
    """Of one fit, over all its candidates. With the model and the optimizer it makes a checkpoint."""

    epochs: int
    """For each candidate."""
    keep_best: bool
    validation: dict[str, list[list[float]]]
    loss: list[float] = field(default_factory=list)
    seconds: float = 0.0
    best: dict[str, dict[str, Tensor]] = field(default_factory=dict)
    """For each validation part at its best epoch: its logits, its labels and, if `keep_best`, the weights."""

    def score(self, name: str, model: Classifier, windows: Windows) -> None:
        logits, labels = model.logits(windows).float().cpu(), windows.labels.cpu()
        weights, curve = class_weights(labels, model.shape.classes).double(), self.validation[name]
        accuracy = (weights * (logits.argmax(dim=1) == labels)).sum() / weights.sum()
        curve.append([float(accuracy), float((weights * cross_entropy(logits, labels, reduction="none")).mean())])
        if best_epoch(curve) == len(curve):
            self.best[name] = {"logits": logits, "labels": labels.clone()}
            self.best[name] |= {f"weights/{k}": v for k, v in model.weights().items()} if self.keep_best else {}

    def has_stopped(self, name: str, patience: int) -> bool:
        """Each part stops by itself, so that one person's labels never cut short another's curve."""
        own = self.validation[name][len(self.loss) - len(self.loss) % self.epochs :]
        return 0 < patience <= len(own) - best_epoch(own) if own else False


def seed_torch(*names: object) -> None:
    torch.manual_seed(int(digest(names)[:15], 16))


def class_weights(labels: Tensor, classes: int) -> Tensor:
    """One weight a window, 1 on average, with the same total for each class that occurs."""
    counts = torch.bincount(labels, minlength=classes)
    return len(labels) / (counts.count_nonzero() * counts[labels])


def rate_factor(schedule: str, losses: list[float]) -> float:
    """For the next epoch, from the training losses so far: validation data may be another method's test data."""
    factor, least, waited = 1.0, math.inf, 0
    for loss in losses if schedule == "plateau" else []:
        least, waited = (loss, 0) if loss < least * 0.999 else (least, waited + 1)
        factor, waited = (factor / 2, 0) if waited == STALL else (factor, waited)
    return DECAY ** len(losses) if schedule == "exponential" else factor


@contextmanager
def _without_denormals() -> Iterator[None]:
    """Vanishing gradients end up as denormal numbers, on which a CPU is many times slower."""
    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_flush_denormal(False)


def fit_at_once(model: Classifier, data: Windows, validation: dict[str, Windows], progress: Progress) -> None:
    started = time.perf_counter()
    if len(data.labels.unique()) < model.shape.classes:
        raise UserError("the training windows lack a class. Raise `resample`, or use fewer folds.")
    x = torch.cat([model.network.summarize(*model.inputs(batch)) for batch in model.batches(data)])
    if (weights := getattr(data, "weights", None)) is None:
        model.network.fit(x.numpy(), data.labels.numpy())
    else:
        model.network.fit(x.numpy(), data.labels.numpy(), weights.numpy())
    for name, windows in validation.items():
        progress.score(name, model, windows)
    progress.loss.append(0.0)
    progress.seconds += time.perf_counter() - started


@_without_denormals()
def train(
    model: Classifier,
    data: Windows,
    validation: dict[str, Windows],
    progress: Progress,
    settings: dict[str, Any],
    resume: dict[str, Any] | None,
    after_epoch: Callable[[Callable[[], dict[str, Any]]], None],
) -> None:
    """Train one candidate in place. `after_epoch` gets a function that gives the state to `resume` from."""
    learning = [p for p in model.parameters() if p.requires_grad]
    optimizer = OPTIMIZERS[settings["optimizer"]](learning, settings["learning_rate"])
    if resume:
        model.load_state_dict(resume["model"])
        optimizer.load_state_dict(resume["optimizer"])
    if (weights := getattr(data, "weights", None)) is None:
        weights = class_weights(data.labels, model.shape.classes)
    weights = weights.to(model.mean.device)
    done = len(progress.loss) % progress.epochs
    for epoch in range(done + 1, progress.epochs + 1):
        started, loss = time.perf_counter(), None
        going = [name for name in validation if not progress.has_stopped(name, settings["patience"])]
        if going or not validation:
            factor = rate_factor(settings["schedule"], progress.loss[len(progress.loss) - epoch + 1 :])
            optimizer.param_groups[0]["lr"] = settings["learning_rate"] * factor
            seed_torch(settings["seed"], epoch)  # so that a resumed fit draws what an unbroken one would
            loss = _one_epoch(model, optimizer, data, weights, settings["batch_size"], settings["mixed_precision"])
            logger.info("epoch %d of %d, loss %.4f", epoch, progress.epochs, loss)
        for name, curve in progress.validation.items():
            progress.score(name, model, validation[name]) if name in going else curve.append(curve[-1])
        progress.loss.append(progress.loss[-1] if loss is None else loss)
        losses = [progress.loss[-1], *(curve[-1][1] for curve in progress.validation.values())]
        if not all(map(math.isfinite, losses)) or (loss is not None and not all(p.isfinite().all() for p in learning)):
            raise UserError(
                f"the loss became NaN or infinite in epoch {epoch}. Lower `learning_rate` from "
                f"{settings['learning_rate']:g}; if that does not help, look for extreme values in the features."
            )
        progress.seconds += time.perf_counter() - started
        if epoch < progress.epochs:
            after_epoch(lambda: {"model": model.state_dict(), "optimizer": optimizer.state_dict()})


def _one_epoch(
    model: Classifier, optimizer: optim.Optimizer, data: Windows, weights: Tensor, batch_size: int, mixed: bool
) -> float:
    """On a GPU nothing here waits for the device until the last line."""
    model.train()
    device = weights.device
    order = torch.randperm(len(data)).to(data.starts.device)
    data, labels, weights = data[order], data.labels[order].to(device), weights[order.to(device)]
    # Batch norm cannot train on one window, so a last one joins the batch before it.
    edges = [*range(0, max(1, len(data) - 1), batch_size), len(data)]
    total = torch.zeros((), device=device)
    for batch in map(slice, edges, edges[1:]):
        with torch.autocast("cuda", torch.bfloat16) if mixed and device.type == "cuda" else nullcontext():
            logits = model(data[batch])
        losses = weights[batch] * cross_entropy(logits.float(), labels[batch], reduction="none")
        optimizer.zero_grad()
        (losses.mean() + model.penalty()).backward()
        optimizer.step()
        total += losses.detach().sum()
    return float(total) / len(data)
