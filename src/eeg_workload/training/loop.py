"""The training loop."""

import logging
import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field

import torch
from torch import Tensor
from torch.nn.functional import cross_entropy

from eeg_workload.errors import UserError
from eeg_workload.store import digest
from eeg_workload.training.checkpoints import Checkpoint
from eeg_workload.training.classifier import Classifier
from eeg_workload.training.epochs import best_epoch
from eeg_workload.training.windows import Windows

logger = logging.getLogger(__name__)


@dataclass
class History:
    loss: list[float] = field(default_factory=list)
    validation: dict[str, list[list[float]]] = field(default_factory=dict)
    """For each part and epoch: balanced accuracy and loss."""
    seconds: float = 0.0


def seed_torch(*names: object) -> None:
    torch.manual_seed(int(digest(names)[:15], 16))


def weights_of(model: Classifier) -> dict[str, Tensor]:
    return {name: value.detach().to("cpu", copy=True).contiguous() for name, value in model.state_dict().items()}


def class_weights(labels: Tensor, classes: int) -> Tensor:
    """One weight a window, 1 on average, with the same total for each class that occurs."""
    counts = torch.bincount(labels, minlength=classes)
    return len(labels) / (counts.count_nonzero() * counts[labels])


def evaluate(model: Classifier, windows: Windows) -> list[float]:
    logits, weights = model.logits(windows), class_weights(windows.labels, model.shape.classes).double()
    right = logits.argmax(dim=1) == windows.labels
    loss = cross_entropy(logits, windows.labels, reduction="none")
    return [float((weights * right).sum() / weights.sum()), float((weights * loss).mean())]


@contextmanager
def _without_denormals() -> Iterator[None]:
    """Vanishing gradients end up as denormal numbers, on which a CPU is many times slower."""
    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_flush_denormal(False)


@_without_denormals()
def train(
    model: Classifier,
    data: Windows,
    validation: dict[str, Windows],
    *,
    epochs: int,
    learning_rate: float,
    batch_size: int,
    seed: str,
    keep_best: bool,
    checkpoint: Checkpoint,
) -> tuple[History, dict[str, dict[str, Tensor]]]:
    """Train `model` in place. Returns its history and, if `keep_best`, the best weights for each part."""
    optimizer = torch.optim.Adam([p for p in model.parameters() if p.requires_grad], learning_rate, fused=True)
    history = History(validation={name: [] for name in validation})
    best: dict[str, dict[str, Tensor]] = {}
    if saved := checkpoint.load():
        model.load_state_dict(saved["model"])
        optimizer.load_state_dict(saved["optimizer"])
        history, best = History(**saved["history"]), saved["best"]
        logger.warning("resuming after epoch %d", len(history.loss))

    weights = class_weights(data.labels, model.shape.classes)
    for epoch in range(len(history.loss) + 1, epochs + 1):
        started = time.perf_counter()
        seed_torch(seed, epoch)  # so that a resumed fit draws what an unbroken one would
        history.loss.append(_one_epoch(model, optimizer, data, weights, batch_size))
        for name, windows in validation.items():
            curve = history.validation[name]
            curve.append(evaluate(model, windows))
            if keep_best and best_epoch(curve) == epoch:
                best[name] = weights_of(model)
        losses = [history.loss[-1], *(curve[-1][1] for curve in history.validation.values())]
        if not all(map(math.isfinite, losses)) or not all(p.isfinite().all() for p in model.parameters()):
            raise UserError(
                f"the loss became NaN or infinite in epoch {epoch}. Lower `learning_rate` from "
                f"{learning_rate:g}; if that does not help, look for extreme values in the features."
            )
        history.seconds += time.perf_counter() - started
        logger.info("epoch %d of %d, loss %.4f", epoch, epochs, history.loss[-1])
        if epoch < epochs and checkpoint.due():
            state = {"model": model.state_dict(), "optimizer": optimizer.state_dict()}
            checkpoint.save(state | {"history": asdict(history), "best": best})
    return history, best


def _one_epoch(
    model: Classifier, optimizer: torch.optim.Optimizer, data: Windows, weights: Tensor, batch_size: int
) -> float:
    model.train()
    batches = list(torch.randperm(len(data)).to(weights.device).split(batch_size))
    if len(batches[-1]) == 1:  # batch norm cannot train on one window
        batches[-2:] = [torch.cat(batches[-2:])]
    total = torch.zeros((), device=weights.device)
    for which in batches:
        batch = data[which]
        losses = weights[which] * cross_entropy(model(batch), batch.labels, reduction="none")
        optimizer.zero_grad()
        (losses.mean() + model.penalty()).backward()
        optimizer.step()
        total += losses.detach().sum()
    return float(total) / len(data)
