"""Which build of torch suits a GPU and its driver.

The compute capabilities are those that torch 2.13 lists for its builds, in `torch.cuda.PYTORCH_RELEASES_CODE_CC`.
"""

import shlex
import subprocess
import sys
from dataclasses import dataclass
from importlib import metadata, util

INDEX = "https://download.pytorch.org/whl"


@dataclass(frozen=True)
class Card:
    name: str
    driver: str
    capability: float

    def __str__(self) -> str:
        return f"{self.name} (compute capability {self.capability}, driver {self.driver})"


@dataclass(frozen=True)
class Build:
    name: str
    least_capability: float
    most_capability: float
    least_driver: int


BUILDS = [Build("cu130", 7.5, 12.9, 580), Build("cu126", 5.0, 9.9, 525), Build("cu129", 7.5, 12.9, 570)]
"""The first build in this list that suits the card and its driver is advised."""


def first_card() -> Card | None:
    """Ask the driver for the first GPU. This works even where torch cannot use the card."""
    query = ["nvidia-smi", "--query-gpu=name,driver_version,compute_cap", "--format=csv,noheader"]
    try:
        rows = subprocess.run(query, capture_output=True, text=True, timeout=20, check=True).stdout.splitlines()
        name, driver, capability = (field.strip() for field in rows[0].rsplit(",", 2))
        return Card(name, driver, float(capability))
    except (OSError, subprocess.SubprocessError, IndexError, ValueError):
        return None


def install_command(build: str) -> str:
    """Return the command that installs this version of torch in another build, with a torchaudio to match."""
    packages = [f"torch=={metadata.version('torch').partition('+')[0]}"]
    if util.find_spec("torchaudio"):
        packages.append("torchaudio")
    pip = [sys.executable, "-m", "pip", "install", "--force-reinstall"]
    return shlex.join([*pip, *packages, "--index-url", f"{INDEX}/{build}"])


def advice(card: Card | None, installed_cuda: str | None) -> str:
    """Tell the user what to do when torch, built for `installed_cuda` such as '13.0', cannot use the card."""
    if card is None:
        return "`nvidia-smi` finds no GPU here, or no recent driver. Ask for a node that has both."
    with_kernels = [build for build in BUILDS if build.least_capability <= card.capability <= build.most_capability]
    if not with_kernels:
        return f"No build of this torch has kernels for the {card}. Ask for another type of GPU."
    usable = [build.name for build in with_kernels if int(card.driver.split(".")[0]) >= build.least_driver]
    if not usable:
        needed = min(build.least_driver for build in with_kernels)
        return f"The {card} needs driver {needed} or newer. Ask the cluster's staff for it."
    if installed_cuda and f"cu{installed_cuda.replace('.', '')}" in usable:
        return f"This build suits the {card}, so check that the job is given a GPU and loads no other CUDA module."
    return f"For the {card}, run `{install_command(usable[0])}`."
