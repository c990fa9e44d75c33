"""Do one task, from the order that planning wrote for it."""

import argparse
import contextlib
import errno
import logging
import os
import sys
import time
from pathlib import Path
from typing import Any, Literal

from eeg_workload.errors import UserError, listed
from eeg_workload.pipeline.code import changed_files, read_code
from eeg_workload.pipeline.fingerprints import stamps
from eeg_workload.pipeline.steps import STEPS
from eeg_workload.settings import import_object
from eeg_workload.store import Store, Work, file_digest, read_json, write_json

PROGRESS_SECONDS = 30

logger = logging.getLogger("eeg_workload")


def perform(order: dict[str, Any], store: Store, threads: int = 1) -> None:
    """Do the task and publish its result."""
    ref, files, recording = order["ref"], list(map(Path, order["files"])), order["recording"]
    if changed := changed_files(order["code"], read_code(order["modules"])):
        raise UserError(f"the source code changed after this run was planned: {listed(changed)}. Run the study again.")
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
        made_from = {name: order.get(name) for name in ("settings", "data", "code", "run")}
        store.publish(ref, draft, order["outputs"], info=info, recording=recording, **made_from)


def _put_back(order: dict[str, Any], store: Store) -> bool:
    """Snakemake deletes a job's output before each try, and those of a whole group when one member fails."""
    record = store.kept(order["ref"])
    if not record or (order.get("forced") and record.get("run") != order["run"]):
        return False
    logger.debug("put back from the kept results")
    return store.restore(order["ref"])


def attempt(order: dict[str, Any], store: Store, threads: int, log: Path) -> Literal["done", "failed", "worth a retry"]:
    """Perform the task unless an earlier try has. A failure is noted for the end of the run and for `status`."""
    path = store.record_path(order["ref"]["name"], "attempt")
    note = {"key": order["ref"]["key"], "log": str(log), "run": order.get("run")}
    try:
        write_json(path, note)
        if not _put_back(order, store):
            perform(order, store, threads)
        if order.get("on_cluster"):
            store.keep(order["ref"]["name"])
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
        passing = isinstance(error, OSError | MemoryError)
        with contextlib.suppress(OSError):
            write_json(path, note | {"error": message, "retry": passing})
        return "worth a retry" if passing else "failed"
    return "done"


class Terminal(logging.StreamHandler):
    """Shows problems at once and, unless a progress bar does, progress now and then. The log file gets everything."""

    def __init__(self, task: str, below_a_bar: bool) -> None:
        super().__init__()
        self.task, self.below_a_bar, self.shown_at = task, below_a_bar, time.monotonic()

    def emit(self, record: logging.LogRecord) -> None:
        due = not self.below_a_bar and time.monotonic() - self.shown_at > PROGRESS_SECONDS
        if record.name.startswith(logger.name) and record.levelno >= (logging.INFO if due else logging.WARNING):
            self.shown_at = time.monotonic()
            erase_bar = "\r\033[K" if self.below_a_bar and self.stream.isatty() else ""
            print(f"{erase_bar}{self.task}: {record.getMessage()}", file=self.stream, flush=True)


def main(words: list[str]) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("order", type=Path)
    parser.add_argument("--log", type=Path, required=True)
    parser.add_argument("--threads", type=int, default=1)
    arguments = parser.parse_args(words)
    if not (order := read_json(arguments.order)):
        print(f"Error: {arguments.order} belongs to a run that has ended. Run the study again.", file=sys.stderr)
        return 1
    sys.path.append(order["study_folder"])
    file = logging.FileHandler(arguments.log, encoding="utf-8")
    terminal = Terminal(order["ref"]["name"], order["progress_bar"])
    logging.basicConfig(format="%(asctime)s %(message)s", handlers=[file, terminal], force=True)
    logging.captureWarnings(True)
    logging.raiseExceptions = False  # a full disk is reported once, by the task that meets it
    logger.setLevel(logging.DEBUG)
    logger.debug("host %s, CUDA_VISIBLE_DEVICES=%s", os.uname().nodename, os.environ.get("CUDA_VISIBLE_DEVICES", ""))
    with contextlib.redirect_stdout(file.stream):  # MNE prints
        outcome = attempt(order, Store(Path(order["root"])), arguments.threads, arguments.log)
    return 0 if outcome == "done" else 1
