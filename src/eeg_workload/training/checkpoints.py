"""One checkpoint for each running fit, replaced as it goes."""

import hashlib
import io
import logging
import os
import time
from pathlib import Path
from typing import Any

import torch

from eeg_workload.store import replacing

logger = logging.getLogger(__name__)


class Checkpoint:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.interval = float(os.environ.get("EEG_WORKLOAD_CHECKPOINT_SECONDS", 60))
        self.saved_at = time.monotonic()

    def due(self) -> bool:
        return time.monotonic() - self.saved_at >= self.interval

    def save(self, state: dict[str, Any]) -> None:
        buffer = io.BytesIO()
        torch.save(state, buffer)
        with replacing(self.path) as draft:  # torch would not notice a changed byte; the checksum does
            draft.write_bytes(hashlib.sha256(buffer.getbuffer()).digest() + buffer.getbuffer())
        self.saved_at = time.monotonic()

    def load(self) -> dict[str, Any] | None:
        if not self.path.exists():
            return None
        stored = self.path.read_bytes()
        if hashlib.sha256(stored[32:]).digest() != stored[:32]:
            logger.warning("%s is damaged; starting from the first epoch", self.path)
            return None
        return torch.load(io.BytesIO(stored[32:]), map_location="cpu", weights_only=True)
