"""Braindecode's models, on the signal of a whole window."""

from typing import Any

import torch
import yaml
from torch import Tensor, nn

from eeg_workload.errors import UserError, suggest
from eeg_workload.models.settings import Shape


def _typed(value: Any) -> Any:
    """Convert numbers and truth values, which the study file gives as text."""
    if isinstance(value, list):
        return tuple(map(_typed, value))
    if not isinstance(value, str):
        return value
    try:
        return int(value) if value.lstrip("-").isdecimal() else float(value)
    except ValueError:
        return yaml.safe_load(value) if value.lower() in ("true", "false") else value


class BraindecodeNet(nn.Module):
    def __init__(self, shape: Shape, *, model: str, arguments: dict[str, Any]) -> None:
        super().__init__()
        try:
            from braindecode import models
        except (ImportError, OSError, RuntimeError, ValueError) as error:
            build = f"cu{torch.version.cuda.replace('.', '')}" if torch.version.cuda else "cpu"
            raise UserError(
                f"Braindecode does not load ({error}). It needs MNE below 1.14 and a torchaudio of torch's own build: "
                f"pip install --force-reinstall --no-deps torchaudio --index-url https://download.pytorch.org/whl/{build}"
            ) from None

        known = {
            name: kind for name, kind in vars(models).items() if isinstance(kind, type) and issubclass(kind, nn.Module)
        }
        if model not in known:
            raise UserError(f"Braindecode has no model '{model}'. {suggest(model, known)}")
        channels, samples = shape.frame
        sizes = {"n_chans": channels, "n_times": samples * shape.length, "sfreq": samples / shape.seconds}
        try:
            self.model = known[model](n_outputs=shape.classes, **sizes, **{k: _typed(v) for k, v in arguments.items()})
        except (TypeError, ValueError, RuntimeError) as error:
            raise UserError(f"{model} cannot be built ({error}). Check `arguments`, or use longer windows.") from None

    def forward(self, frames: Tensor, bad: Tensor) -> Tensor:
        return self.model(frames.transpose(1, 2).flatten(2))
