"""A running fit keeps one checkpoint and renews it as it goes, so that it can resume after an interruption."""

import hashlib
import io
import logging
import time
from pathlib import Path
from typing import Any

import torch

from eeg_workload.store import replacing
from eeg_workload.training.machine import environment_number
from eeg_workload.training.stopping import OutOfTime, must_stop

logger = logging.getLogger(__name__)


class Checkpoint:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.interval = environment_number("EEG_WORKLOAD_CHECKPOINT_SECONDS", 60)
        self.saved_at = time.monotonic()

    def due(self) -> bool:
        return time.monotonic() - self.saved_at >= self.interval or must_stop()

    def save(self, state: dict[str, Any]) -> None:
        """Write the checkpoint, and then raise OutOfTime if the job has to end."""
        buffer = io.BytesIO()
        torch.save(state, buffer)
        with replacing(self.path) as draft, draft.open("wb") as file:
            file.write(hashlib.sha256(buffer.getbuffer()).digest())  # torch would not notice a changed byte
            file.write(buffer.getbuffer())
        self.saved_at = time.monotonic()
        if must_stop():
            raise OutOfTime("the job's time is up. The fit goes on from its checkpoint when the study is run again.")

    def load(self) -> dict[str, Any] | None:
        if not self.path.exists():
            return None
        stored = self.path.read_bytes()
        if hashlib.sha256(stored[32:]).digest() != stored[:32]:
            logger.warning("%s is damaged; starting from the first epoch", self.path)
            return None
        return torch.load(io.BytesIO(stored[32:]), map_location="cpu", weights_only=True)
