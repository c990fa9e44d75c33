"""Choosing and setting up the device on which a fit trains. The CUDA branches have not been run on a GPU.

A problem that would recur in another job raises UserError. One that may pass raises OSError or MemoryError, and the
job is then worth a retry.
"""

import logging
import os
import re
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from eeg_workload.errors import UserError
from eeg_workload.training.builds import advice, first_card

SLURM_GPUS = ("SLURM_STEP_GPUS", "SLURM_JOB_GPUS")
FAULTY_CARD = re.compile(r"busy or unavailable|ECC error|unknown error|launch failure|launch timed out|NVLink error")
FULL_CARD = re.compile(r"CUDA.*out of memory|HIP out of memory|_STATUS_(INTERNAL_ERROR_DEVICE_)?ALLOC")

logger = logging.getLogger(__name__)


def given_gpus() -> str:
    """Return the GPUs that a scheduler or the user assigned to this process, or '' if there are none."""
    visible = next((os.environ[name] for name in ("CUDA_VISIBLE_DEVICES", *SLURM_GPUS) if name in os.environ), "")
    return "" if visible.strip() in ("-1", "NoDevFiles") else visible.strip()


@cache
def choose_device(setting: str) -> torch.device:
    given = given_gpus()
    if setting == "cpu" or (setting == "auto" and not given and not torch.cuda.is_available()):
        return torch.device("cpu")
    try:
        return _start_cuda(given.split(",") if given else [])
    except (RuntimeError, AssertionError) as error:
        asked = f"this job was given GPU {given}" if given else f"`training.device` is {setting}"
        problem = f"{asked}, but CUDA cannot be used: {_first_line(error)}."
        if FAULTY_CARD.search(str(error)) or FULL_CARD.search(str(error)):  # nothing of ours is on the card yet
            raise OSError(f"{problem} The card is faulty or in use. Run the study again.") from None
        fix = advice(first_card(), torch.version.cuda)
        raise UserError(f"{problem} {fix} To do without a GPU, set `training.device: cpu`.") from None


def _start_cuda(given: list[str]) -> torch.device:
    if torch.version.cuda is None and torch.version.hip is None:
        raise RuntimeError(f"torch {torch.__version__} was built without CUDA")
    os.environ.setdefault("CUBLAS_WORKSPACE_CONFIG", ":4096:8")  # repeatable fits need it, and cuBLAS reads it once
    torch.cuda.init()  # raises with the driver's own reason
    count = torch.cuda.device_count()
    is_ours_alone = count == 1 and any(name in os.environ for name in SLURM_GPUS)
    device = torch.device("cuda", 0 if is_ours_alone else claim_gpu(given, count))
    torch.cuda.set_device(device)
    torch.backends.cudnn.benchmark = True
    torch.ones(1, device=device).add(1).item()  # fails if this build has no kernels for the card
    return device


def claim_gpu(names: list[str], count: int) -> int:
    """Wait for a GPU that none of this user's other jobs holds. It is held until the process ends."""
    import fcntl  # Windows lacks it, and must be able to import this module to predict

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


def device_name(device: torch.device) -> str:
    return torch.cuda.get_device_name(device) if device.type == "cuda" else device.type


def _first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0].rstrip(".")


@contextmanager
def device_errors(batch_size: int) -> Iterator[None]:
    """Turn torch's RuntimeErrors into errors that show whether a retry can help, and otherwise what to change."""
    try:
        yield
    except RuntimeError as error:
        text = str(error)
        if "DefaultCPUAllocator" in text:
            raise MemoryError(f"out of memory at `batch_size` {batch_size}. Lower it, or ask for more.") from error
        if isinstance(error, torch.OutOfMemoryError) or FULL_CARD.search(text):
            smaller = (
                f"Set `batch_size: {batch_size // 2}` for this architecture"
                if batch_size >= 4
                else "Make the network smaller"
            )
            raise UserError(
                f"the network does not fit in the GPU's memory at `batch_size` {batch_size}. "
                f"{smaller}, or ask for a larger GPU."
            ) from error
        if "no kernel image" in text:
            raise UserError(f"{_first_line(error)}. {advice(first_card(), torch.version.cuda)}") from error
        if "does not have a deterministic implementation" in text:
            operation = text.split()[0]
            raise UserError(f"torch cannot repeat {operation} on a GPU. Set `training.repeatable: false`.") from error
        if FAULTY_CARD.search(text):
            raise OSError(f"the GPU failed: {_first_line(error)}. Run the study again.") from error
        raise


@contextmanager
def full_precision() -> Iterator[None]:
    """Switch off TF32, in which recent GPUs keep only 10 bits of each factor."""
    cudnn, matmul = torch.backends.cudnn, torch.backends.cuda.matmul
    before = cudnn.allow_tf32, matmul.allow_tf32
    cudnn.allow_tf32 = matmul.allow_tf32 = False
    try:
        yield
    finally:
        cudnn.allow_tf32, matmul.allow_tf32 = before


@contextmanager
def repeatable() -> Iterator[None]:
    """Make one seed give one result on one kind of GPU. cuDNN otherwise picks its algorithms by timing them."""
    before = torch.backends.cudnn.benchmark, torch.are_deterministic_algorithms_enabled()
    torch.backends.cudnn.benchmark = False
    torch.use_deterministic_algorithms(True)
    try:
        with full_precision():
            yield
    finally:
        torch.backends.cudnn.benchmark = before[0]
        torch.use_deterministic_algorithms(before[1])


def has_bfloat16(device: torch.device) -> bool:
    """True if the device itself computes in bfloat16. Where torch only emulates it, it is slower than float32."""
    if device.type == "cuda":
        found = torch.cuda.is_bf16_supported(including_emulation=False)
    else:
        found = device.type == "cpu" and _processor_has_bfloat16()
    if not found:
        logger.warning("`mixed_precision` is ignored, as this %s lacks bfloat16", device_name(device))
    return found


def _processor_has_bfloat16() -> bool:
    """Ask for AVX512-BF16, and whether oneDNN may use it. Not every torch that we accept has a public way to ask."""
    try:
        return torch.cpu._is_avx512_bf16_supported() and torch.ops.mkldnn._is_mkldnn_bf16_supported()
    except (AttributeError, RuntimeError):
        return False


@contextmanager
def mixed_precision(model: nn.Module, device: torch.device) -> Iterator[None]:
    """Compute in bfloat16, except in the layers that need float32."""

    def leave_autocast(_: nn.Module, inputs: tuple[Any, ...]) -> tuple[Any, ...]:
        torch.set_autocast_enabled(device.type, False)
        return tuple(map(_in_float32, inputs))

    def enter_autocast(*_: object) -> None:
        torch.set_autocast_enabled(device.type, True)

    with torch.autocast(device.type, torch.bfloat16), ExitStack() as hooks:
        for layer in model.modules():
            if _needs_float32(layer, device):
                hooks.enter_context(layer.register_forward_pre_hook(leave_autocast))
                hooks.enter_context(layer.register_forward_hook(enter_autocast))
        yield


def _needs_float32(layer: nn.Module, device: torch.device) -> bool:
    """True for recurrent layers, and on the CPU for convolutions with a stride.

    Autocast would run cuDNN's recurrent layers in float16, where gradients underflow. oneDNN's strided convolutions
    are silently wrong in bfloat16 for some shapes, such as an image one pixel wide (see also pytorch/pytorch#169688).
    """
    is_strided = isinstance(layer, nn.Conv1d | nn.Conv2d | nn.Conv3d) and max(layer.stride) > 1
    return isinstance(layer, nn.RNNBase | nn.RNNCellBase) or (is_strided and device.type == "cpu")


def _in_float32(value: Any) -> Any:
    """Convert a layer's input, or a recurrent layer's first state, which for an LSTM is a pair of tensors."""
    if isinstance(value, Tensor | nn.utils.rnn.PackedSequence):
        return value.float()
    return tuple(map(_in_float32, value)) if isinstance(value, tuple) else value
