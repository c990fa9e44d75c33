"""Do the tasks of one job. Every rule runs `python -m eeg_workload.pipeline.job TICKET`."""

import argparse
import contextlib
import errno
import json
import logging
import os
import re
import sys
import time
from pathlib import Path
from typing import Any, Literal

from eeg_workload.errors import UserError, listed
from eeg_workload.pipeline.code import code_digest
from eeg_workload.pipeline.fingerprints import stamps
from eeg_workload.pipeline.steps import STEPS
from eeg_workload.settings import import_object
from eeg_workload.store import Store, Work, file_digest, write_json

PLAN = "EEG_WORKLOAD_PLAN"
"""The environment variable that names the plan of the current run."""
PROGRESS_SECONDS = 30
Outcome = Literal["done", "blocked", "failed", "worth a retry"]

logger = logging.getLogger("eeg_workload")


def read_job(output: str) -> dict[str, Any]:
    """A job as planned when the run began: editing the study meanwhile does not disturb it."""
    start = json.dumps(str(Path(output))) + "\t"
    with contextlib.suppress(FileNotFoundError, KeyError), Path(os.environ[PLAN]).open() as plan:
        for line in plan:
            if line.startswith(start):
                return json.loads(line.removeprefix(start))
    raise UserError(f"{output} is not part of the current run. Start the study again, without --no-hooks.")


def perform(order: dict[str, Any], store: Store, threads: int = 1) -> None:
    """Do one task and publish its result."""
    ref, files, recording = order["ref"], list(map(Path, order["files"])), order["recording"]
    if code_digest(order["modules"]) != order["code"]:
        raise UserError("the source code changed after this run was planned. Run the study again.")
    if recording:
        planned, recording = recording["stamps"], recording | {"stamps": stamps(files)}
        if planned and [stamp[:2] for stamp in planned] != [stamp[:2] for stamp in recording["stamps"]]:
            raise UserError(f"{files[0]} changed after this run was planned. Run the study again.")
        recording["checksums"] = list(map(file_digest, files))
    with store.drafting(ref["name"]) as draft:
        outputs = [draft / output for output in order["outputs"]]
        outputs[0].parent.mkdir(parents=True, exist_ok=True)
        work = Work(store, outputs, files, store.workplace(ref["name"]) / f"{ref['key']}.checkpoint", threads)
        info = import_object(STEPS[order["step"]])(work, **order["settings"], **order["placement"])
        store.publish(ref, draft, order["outputs"], info=info, settings=order["settings"], recording=recording)


def attempt(order: dict[str, Any], store: Store, threads: int, log: Path) -> Outcome:
    """Perform a task unless an earlier try has. A failure is noted for `eeg-workload status`."""
    if store.is_current(order["ref"]):
        return "done"
    if waiting := [need["name"] for need in order["needs"] if not store.record(need)]:
        logger.warning("not run, as it needs %s", listed(waiting, most=3))
        return "blocked"
    path, note = store.record_path(order["ref"]["name"], "attempt"), {"key": order["ref"]["key"], "log": str(log)}
    try:
        write_json(path, note)
        perform(order, store, threads)
        path.unlink(missing_ok=True)
    except Exception as error:
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            message = f"cannot write to {store.root}: {error.strerror}. Free some disk space and run the study again."
        elif isinstance(error, UserError):
            message = str(error)
        else:
            message = f"{type(error).__name__}: {error} (details in {log})"
            logger.debug("traceback", exc_info=True)
        logger.error("Error: %s", message)
        with contextlib.suppress(OSError):
            write_json(path, note | {"error": message})
        passing = isinstance(error, OSError | MemoryError) or re.search("CUDA|memory", message)
        return "worth a retry" if passing else "failed"
    return "done"


def succeeded(rule: str, outcomes: list[Outcome]) -> bool:
    """A failed job would hold back every cell that shares a later job with one that needs it.

    So a fit or cell that a retry cannot mend does not fail its job. What needs it is skipped, and `score` fails.
    """
    return set(outcomes) <= ({"done", "failed", "blocked"} if rule in ("fit", "estimate", "predict") else {"done"})


class Terminal(logging.StreamHandler):
    """Shows problems at once, and progress now and then. The log file gets everything."""

    def __init__(self) -> None:
        super().__init__()
        self.task, self.shown_at = "", time.monotonic()

    def emit(self, record: logging.LogRecord) -> None:
        due = record.levelno == logging.INFO and time.monotonic() - self.shown_at > PROGRESS_SECONDS
        if record.name.startswith(logger.name) and (due or record.levelno > logging.INFO):
            self.shown_at = time.monotonic()
            print(f"{self.task}: {record.getMessage()}", file=self.stream, flush=True)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("ticket")
    parser.add_argument("--log", type=Path, required=True)
    parser.add_argument("--threads", type=int, default=1)
    arguments = parser.parse_args()
    try:
        job = read_job(arguments.ticket)
    except UserError as error:
        sys.exit(error.explain())
    sys.path.append(job["study_folder"])
    terminal, file = Terminal(), logging.FileHandler(arguments.log, encoding="utf-8")
    logging.basicConfig(format="%(asctime)s %(message)s", handlers=[file, terminal])
    logging.captureWarnings(True)
    logging.raiseExceptions = False  # a full disk is reported once, by the task that meets it
    logger.setLevel(logging.DEBUG)
    logger.debug("host %s, CUDA_VISIBLE_DEVICES=%s", os.uname().nodename, os.environ.get("CUDA_VISIBLE_DEVICES", ""))

    store, results = Store(Path(job["root"])), []
    for number, order in enumerate(job["orders"], start=1):
        terminal.task = order["ref"]["name"] + f" ({number} of {len(job['orders'])})" * (len(job["orders"]) > 1)
        logger.debug("%s", terminal.task)
        with contextlib.redirect_stdout(file.stream):  # MNE prints
            results.append(attempt(order, store, arguments.threads, arguments.log))
    if not succeeded(job["orders"][0]["rule"], results):
        return 1
    if not arguments.ticket.endswith(".json"):  # a forced job's output is the record itself
        Path(arguments.ticket).touch()
    return 0


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit(130)
