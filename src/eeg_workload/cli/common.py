"""What the subcommands share."""

import argparse
import math
from collections.abc import Callable

from eeg_workload.execution import workflow_folder

__all__ = ["AddCommand", "not_negative", "number", "workflow_folder"]

AddCommand = Callable[[Callable[[argparse.Namespace], None], str], argparse.ArgumentParser]
"""Makes a function the subcommand of its name, with a one-line summary."""


def number(text: str) -> float:
    if not math.isfinite(value := float(text)):
        raise ValueError(text)
    return value


def not_negative(text: str) -> float:
    if (value := number(text)) < 0:
        raise argparse.ArgumentTypeError(f"give 0 or more, not {text}")
    return value
