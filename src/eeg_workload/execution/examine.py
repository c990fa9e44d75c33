"""What the job of `eeg-workload doctor` does on its node. `python -m` this module runs one of its two parts."""

import fcntl
import os
import platform
import shutil
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from eeg_workload.jobs.code import read_code
from eeg_workload.models.settings import Architecture, Shape
from eeg_workload.naming import digest
from eeg_workload.pipeline import workflow_folder
from eeg_workload.store import read_json, write_json
from eeg_workload.training.machine import memory_limit

HELD = "held"
"""A file in the output folder that the command keeps locked while the job runs."""


@dataclass
class Questions:
    """What the command tells its job."""

    output: str
    recordings: list[str]
    study_folder: str | None
    device: str
    networks: dict[str, Any] | None
    """For each network its settings, the shape that it sees, and its batch size. None stands for two of the paper's."""
    cost: dict[str, float]
    """The fields of the `Cost` of the study's largest group of fits."""
    host: str

    @classmethod
    def read(cls, folder: Path) -> "Questions":
        return cls(**read_json(folder / "questions.json"))


def software() -> dict[str, str]:
    code = digest([read_code(script).digest for script in sorted(workflow_folder().glob("workflow/scripts/*.py"))])
    return {"Python": f"{platform.python_version()} at {sys.executable}", "eeg-workload": f"code {code[:8]}"}


def _locks(questions: Questions) -> list[str]:
    with Path(questions.output, HELD).open("a") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            here = platform.node() == questions.host
            return ["Its locks hold on this node; no other was tried." if here else "Its locks hold between nodes."]
        except OSError:
            return ["That file system has no locks, so nothing stops a second run on the same `output`."]
    return [
        "That file system's locks hold only on one node, so nothing stops a second run on the same `output` from "
        "another. Always start a study from the same login node."
    ]


def _folder(questions: Questions) -> tuple[list[str], list[str]]:
    """The lines to print, and the problems."""
    folder = Path(questions.output)
    try:
        (folder / "file").touch()
        lines = [f"It can write to {folder.parent}, where {shutil.disk_usage(folder).free / 1e9:,.0f} GB are free."]
        lines += _locks(questions)
    except OSError as error:
        return [], [f"The job cannot write to {folder.parent}: {error.strerror}. Put `output` on a shared disk."]
    try:
        (folder / "link").hardlink_to(folder / "file")
    except OSError:
        lines.append("That file system has no hard links, so results take twice their space while a run goes on.")
    return lines, []


def node(questions: Questions) -> dict[str, Any]:
    found, (lines, problems) = software(), _folder(questions)
    first = f"The job ran on {platform.node()} with Python {found['Python']} and {memory_limit() / 1e9:.1f} GB."
    if unseen := [file for file in questions.recordings if not os.access(file, os.R_OK)]:
        problems.append(
            f"The job cannot read {len(unseen)} recordings, such as {unseen[0]}. Move them to a shared disk."
        )
    return {"lines": [first, *lines], "problems": problems, "software": found}


def networks(questions: Questions) -> dict[str, Any]:
    from eeg_workload.training.examination import examine  # it imports torch

    if questions.networks is None:
        return examine(questions.device, None, seconds=30)
    sys.path.append(str(questions.study_folder))
    trials = {
        name: (Architecture.load(options), Shape(**shape | {"frame": tuple(shape["frame"])}), batch_size)
        for name, (options, shape, batch_size) in questions.networks.items()
    }
    return examine(questions.device, trials, seconds=30)


PARTS = {"node": node, "networks": networks}


def answer(output: Path) -> None:
    """Run the part that the output is named after. Snakemake deletes outputs if a job fails, so they stay empty."""
    write_json(output.with_suffix(".json"), PARTS[output.stem](Questions.read(output.parent)))
    output.touch()


if __name__ == "__main__":
    answer(Path(sys.argv[1]))
