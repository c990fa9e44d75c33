"""Choosing where a fit trains. The CUDA branch has not been run on a GPU."""

import fcntl
import logging
import os
import tempfile
import time
from functools import cache
from pathlib import Path

import torch

from eeg_workload.errors import UserError

logger = logging.getLogger(__name__)


def given_gpus() -> str:
    """The GPUs that a scheduler or the user assigned to this process, or ''."""
    visible = os.environ.get("CUDA_VISIBLE_DEVICES", os.environ.get("SLURM_JOB_GPUS", "")).strip()
    return "" if visible in ("-1", "NoDevFiles") else visible


@cache
def choose_device(setting: str) -> torch.device:
    if setting == "cpu" or (setting == "auto" and not given_gpus() and not torch.cuda.is_available()):
        return torch.device("cpu")
    try:
        if torch.version.cuda is None and torch.version.hip is None:
            raise RuntimeError(f"torch {torch.__version__} was built without CUDA")
        torch.cuda.init()  # raises with the driver's own reason
        in_slurm = "SLURM_JOB_GPUS" in os.environ or "SLURM_STEP_GPUS" in os.environ
        count = torch.cuda.device_count()
        index = 0 if in_slurm and count == 1 else claim_gpu(given_gpus().split(",") if given_gpus() else [], count)
        device = torch.device("cuda", index)
        torch.cuda.set_device(device)
        torch.backends.cudnn.benchmark = True
        torch.ones(1, device=device).add(1).item()  # fails if this build has no kernels for the card
    except (RuntimeError, AssertionError) as error:
        asked = f"this job was given GPU {given_gpus()}" if given_gpus() else f"`training.device` is {setting}"
        raise UserError(
            f"{asked}, but CUDA cannot be used: {error}. "
            "Install a torch build that suits the GPU and its driver, or set `training.device: cpu`."
        ) from None
    return device


def claim_gpu(names: list[str], count: int) -> int:
    """Wait for a GPU that none of this user's other jobs holds. It is held until the process ends."""
    folder = Path(tempfile.gettempdir()) / f"eeg-workload-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    labels = [name.strip().replace("/", "_") for name in names[:count]] or map(str, range(count))
    locks = [os.open(folder / f"gpu-{label}.lock", os.O_CREAT | os.O_RDWR, 0o600) for label in labels]
    while True:
        for index, lock in enumerate(locks):
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                continue
            return index
        logger.info("waiting for a free GPU")
        time.sleep(2)


def memory_limit() -> float:
    """Bytes that this job may use: what it asked the scheduler for, or else the machine's."""
    asked = os.environ.get("EEG_WORKLOAD_MEMORY_MB") or os.environ.get("SLURM_MEM_PER_NODE") or 0
    return float(asked) * 2**20 or os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
