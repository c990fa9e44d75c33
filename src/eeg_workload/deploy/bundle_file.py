"""A bundle on disk: one safetensors file, with everything but the arrays as JSON in its header."""

import hashlib
import json
import os
from pathlib import Path

import torch
from safetensors import safe_open
from safetensors.torch import save

from eeg_workload.deploy.header import Header, checked_header
from eeg_workload.errors import UserError

FORMAT, HEADER = 1, "eeg_workload"
Tensors = dict[str, torch.Tensor]


def checksum(header: str, tensors: Tensors) -> str:
    running = hashlib.sha256(header.encode())
    for name in sorted(tensors):
        running.update(tensors[name].numpy().tobytes())
    return running.hexdigest()


def write_bundle(path: Path, header: Header, tensors: Tensors) -> None:
    text = json.dumps({"format": FORMAT, **header})
    path.write_bytes(save(tensors, metadata={HEADER: text, "sha256": checksum(text, tensors)}))


def read_bundle(path: str | os.PathLike[str]) -> tuple[Header, Tensors]:
    """Read a bundle of this or an earlier release, and check that it is whole."""
    if not Path(path).is_file():
        raise UserError(f"{path}: there is no such file. The target `bundle` writes bundle.safetensors.")
    with safe_open(path, "pt") as file:
        stored, tensors = file.metadata(), {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
    header = json.loads(stored[HEADER])
    if header["format"] > FORMAT:
        raise UserError(f"{path} was written by a newer eeg-workload. Upgrade to use it.")
    if checksum(stored[HEADER], tensors) != stored["sha256"]:
        raise ValueError("its checksum is wrong")
    return checked_header(header), tensors


def under(tensors: Tensors, prefix: str) -> Tensors:
    """Return the tensors whose names begin with `prefix`, without that prefix."""
    return {name.removeprefix(prefix): value for name, value in tensors.items() if name.startswith(prefix)}
