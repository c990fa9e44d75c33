"""What the subcommands share."""

import argparse
import math
from collections.abc import Callable
from pathlib import Path

AddCommand = Callable[[Callable[[argparse.Namespace], None], str], argparse.ArgumentParser]
"""Makes a function the subcommand of its name, with a one-line summary."""


def workflow_folder() -> Path:
    """Holds the Snakefile, the profile and the studies: in the wheel, or else the checkout."""
    package = Path(__file__).parents[1]
    return package / "_workflow" if (package / "_workflow").is_dir() else package.parents[1]


def number(text: str) -> float:
    if not math.isfinite(value := float(text)):
        raise ValueError(text)
    return value


def not_negative(text: str) -> float:
    if (value := number(text)) < 0:
        raise argparse.ArgumentTypeError(f"give 0 or more, not {text}")
    return value
