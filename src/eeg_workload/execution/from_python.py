"""Run a study from a script or a notebook.

Snakemake runs in a process of its own, since it wants the event loop, the signals and the terminal for itself.
"""

import contextlib
import os
import re
import signal
import subprocess
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING

from eeg_workload.errors import UserError
from eeg_workload.study.load import read_settings

if TYPE_CHECKING:
    import xarray as xr

COMMAND = [sys.executable, "-u", "-P", "-c", "import sys; from eeg_workload.cli import main; sys.exit(main())"]
FIRST_ERROR = re.compile(r"^(Error: |(?=Found \d+ problems:))", re.MULTILINE)
SECONDS_TO_STOP = 30


def run_study(path: str | os.PathLike[str], cores: int | None = None, *, quiet: bool = False) -> "xr.Dataset":
    """Do what `eeg-workload run` does on this machine, and return the scores as `open_scores` does.

    All cores are used by default. `quiet` hides the progress and the finding. A bad study or a failed job raises
    UserError. An interruption stops the jobs and keeps the finished results, so the next call goes on from there.
    """
    from eeg_workload.analysis.dataset import open_scores

    if not isinstance(path, str | os.PathLike):
        raise UserError(f"`run_study` takes the path of a study file, not a {type(path).__name__}. Save it as YAML.")
    if cores is not None and not (str(cores).isdecimal() and int(cores) > 0):
        raise UserError(f"`cores` is {cores!r}. Give a whole number from 1 up, or None for all cores.")
    study = os.path.abspath(os.path.expanduser(path))  # noqa: PTH100, PTH111 (this also takes text)
    output = read_settings(study).output.absolute()
    status, said = _follow([*COMMAND, "run", study, "--cores", str(cores or "all")], quiet)
    if status:
        error = FIRST_ERROR.search(said)
        last_lines = "\n".join([f"The run of {path} ended with the status {status}.", *said.splitlines()[-20:]])
        raise UserError(said[error.end() :].strip() if error else last_lines)
    return open_scores(output)


def _follow(command: Sequence[str], quiet: bool) -> tuple[int, str]:
    """Run a command, pass on what it prints, and return its exit status and that text."""
    # A notebook names its own way of showing figures in MPLBACKEND, which other processes cannot use.
    variables = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    child = subprocess.Popen(
        command,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        env=variables | {"PYTHONIOENCODING": "utf-8"},
        encoding="utf-8",
        errors="replace",
        start_new_session=True,  # so that it is interrupted exactly once, from a terminal or a notebook alike
    )
    lines = []
    try:
        for line in child.stdout or ():
            lines.append(line)
            if not quiet:
                print(line, end="", flush=True)
        return child.wait(), "".join(lines)
    finally:
        _stop(child)


def _stop(child: "subprocess.Popen[str]") -> None:
    """Interrupt the run and its jobs as Ctrl-C would, and kill them if that does not end them."""
    try:
        if child.poll() is None:
            os.killpg(child.pid, signal.SIGINT)
        with contextlib.suppress(subprocess.TimeoutExpired):
            child.communicate(timeout=SECONDS_TO_STOP)
    finally:
        if child.poll() is None:
            os.killpg(child.pid, signal.SIGKILL)
            child.wait()
