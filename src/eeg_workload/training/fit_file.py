"""A fit on disk is one safetensors file, which can hold several sets of weights.

Its tensors are named `PART/weights/...`, `PART/logits` and `PART/labels`, where PART is a validation part and the
values are those of its best epoch. A fit without validation parts has only `.final/weights/...`.
"""

from pathlib import Path

from safetensors.torch import load_file, save
from torch import Tensor

from eeg_workload.store import FORMAT, Ref, Store
from eeg_workload.training.fit_settings import FitInfo

FINAL = ".final"
"""The name under which the last epoch's weights are stored. No validation part can have this name."""


def write_fit(path: Path, by_part: dict[str, dict[str, Tensor]]) -> None:
    tensors = {f"{part}/{name}": value for part, kept in by_part.items() for name, value in kept.items()}
    path.write_bytes(save(tensors, metadata={"format": str(FORMAT)}))


def stored_weights(store: Store, fit: Ref, best_on: str | None) -> tuple[int, dict[str, Tensor]]:
    """Return the number of a candidate of `grid`, and its weights.

    They are the weights that did best on the validation part `best_on` or, if that is None, those of the last epoch.
    """
    part, stored = best_on or FINAL, load_file(store.open(fit))
    prefix = f"{part}/weights/"
    weights = {name.removeprefix(prefix): value for name, value in stored.items() if name.startswith(prefix)}
    return store.info(fit, FitInfo)["chosen"][part][0], weights
