"""One try at a job: reuse a stored result or else run the script, with a log, and leave a note of any failure."""

import argparse
import contextlib
import errno
import logging
import os
import runpy
import shlex
import sys
import time
import warnings
from pathlib import Path
from typing import NotRequired

from typing_extensions import TypedDict

from eeg_workload.errors import UserError, listed
from eeg_workload.jobs.contents import made_from
from eeg_workload.jobs.current import edits_since_planning
from eeg_workload.jobs.fingerprints import with_checksums
from eeg_workload.jobs.job_file import JobFile
from eeg_workload.store import Ref, Store, read_json, write_json

PROGRESS_SECONDS = 30

logger = logging.getLogger("eeg_workload")


class Attempt(TypedDict):
    """The note of a job that began and has not finished. It has no `error` if the job still runs or was killed."""

    key: str
    log: str
    run: str
    error: NotRequired[str]
    retry: NotRequired[bool]
    """True if another try might succeed."""


def last_attempt(store: Store, ref: Ref) -> Attempt | None:
    note = read_json(store.record_path(ref["name"], "attempt"))
    return note if note and note["key"] == ref["key"] else None


def reuse(job: JobFile) -> bool:
    """Put a stored result in place if the job would only make it again, and say whether there was one."""
    store, name = job.store, job.ref["name"]
    # Snakemake deletes a job's output before each try, and those of a whole group when one of its jobs fails.
    own = store.kept(job.ref)
    is_valid = (
        own and (job.borrowed_key or not own.get("borrowed_key")) and (not job.forced or own.get("run") == job.run)
    )
    if is_valid and store.restore(job.ref):
        logger.debug("The result was put back from the kept results.")
        return True
    if job.forced or not (candidates := [record for record in store.records(name) if "made_from" in record]):
        return False
    recording = with_checksums(job.recording, list(map(Path, job.files))) if job.recording else None
    wanted = made_from(job, store, recording)
    for record in (record for record in candidates if record["made_from"] == wanted):
        renewed = record.copy()
        renewed.update({"key": job.ref["key"], "settings": job.settings, "data": job.data, "recording": recording})
        renewed.update({"taken_over_in": job.run, "borrowed_key": job.borrowed_key})
        if store.take_over({"name": name, "key": record["key"]}, renewed):
            logger.debug("The inputs hold the same as they did for a stored result, which was taken over.")
            return True
    return False


def perform(path: Path, threads: int = 1) -> None:
    """Make the result of the job file at `path`, in this process."""
    job = JobFile.read(path)
    if edits := edits_since_planning(job):
        raise UserError(f"the source code changed after this run was planned: {listed(edits)}. Run the study again.")
    if not reuse(job):
        usual, sys.argv = sys.argv, [job.script, str(path), "--threads", str(threads), "--quiet"]
        try:
            runpy.run_path(job.script, run_name="__main__")
        finally:
            sys.argv = usual
    if not job.store.record(job.ref):
        raise UserError(f"{job.script} published no result. It must do its work within `with current_job(...)`.")
    if job.on_cluster:
        job.store.keep(job.ref["name"])


def attempt(path: Path, threads: int, log: Path) -> bool:
    """Perform the job and say whether it succeeded. A failure is noted for the end of the run and for `status`."""
    job = JobFile.read(path)
    note_path = job.store.record_path(job.ref["name"], "attempt")
    note: Attempt = {"key": job.ref["key"], "log": str(log), "run": job.run}
    try:
        write_json(note_path, note)
        perform(path, threads)
        note_path.unlink(missing_ok=True)
    except Exception as error:
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            message = f"cannot write to {job.root}: {error.strerror}. Free some disk space and run the study again."
        elif isinstance(error, UserError):
            message = str(error)
        else:
            message = f"{type(error).__name__}: {error} (details in {log})"
            logger.debug("traceback", exc_info=True)
        logger.error("Error: %s", message)
        with contextlib.suppress(OSError):
            write_json(note_path, {**note, "error": message, "retry": isinstance(error, OSError | MemoryError)})
        return False
    return True


class Terminal(logging.StreamHandler):
    """Shows problems at once and, unless a progress bar does, progress now and then. The log file gets everything."""

    def __init__(self, job: str, below_a_bar: bool) -> None:
        super().__init__()
        self.job, self.below_a_bar, self.shown_at = job, below_a_bar, time.monotonic()

    def emit(self, record: logging.LogRecord) -> None:
        due = not self.below_a_bar and time.monotonic() - self.shown_at > PROGRESS_SECONDS
        if record.name.startswith(logger.name) and record.levelno >= (logging.INFO if due else logging.WARNING):
            self.shown_at = time.monotonic()
            erase_bar = "\r\033[K" if self.below_a_bar and self.stream.isatty() else ""
            print(f"{erase_bar}{self.job}: {record.getMessage()}", file=self.stream, flush=True)


def _command_by_hand(job: JobFile, path: Path, threads: int) -> str:
    """`-P` keeps the scripts' folder off the import path, where statistics.py would hide Python's own module."""
    variables = {"OMP_NUM_THREADS": str(threads), "PYTHONPATH": os.environ.get("PYTHONPATH", "")}
    words = [*(f"{name}={value}" for name, value in variables.items() if value), sys.executable, "-P", job.script]
    return f"cd {shlex.quote(str(Path.cwd()))} && env {shlex.join([*words, str(path), '--threads', str(threads)])}"


def main(words: list[str]) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("script", type=Path)
    parser.add_argument("job_file", type=Path)
    parser.add_argument("--log", type=Path, required=True)
    parser.add_argument("--threads", type=int, default=1)
    arguments = parser.parse_args(words)
    try:
        job = JobFile.read(arguments.job_file)
        if arguments.script.resolve() != Path(job.script).resolve():
            raise UserError(f"The rule runs {arguments.script}, but its stage's script is {job.script}. Correct it.")
    except UserError as error:
        print(error.explain(), file=sys.stderr)
        return 1
    file = logging.FileHandler(arguments.log, encoding="utf-8")
    handlers = [file, Terminal(job.ref["name"], job.progress_bar)]
    logging.basicConfig(format="%(asctime)s %(message)s", handlers=handlers, force=True)
    with warnings.catch_warnings():  # this makes Python forget which warnings it showed to an earlier job
        pass
    logging.captureWarnings(True)
    logging.raiseExceptions = False  # a full disk is reported once, by the job that meets it
    logger.setLevel(logging.DEBUG)
    logger.debug("host %s, CUDA_VISIBLE_DEVICES=%s", os.uname().nodename, os.environ.get("CUDA_VISIBLE_DEVICES", ""))
    logger.debug("To run this job again by hand:\n%s", _command_by_hand(job, arguments.job_file, arguments.threads))
    with contextlib.redirect_stdout(file.stream):  # MNE prints
        return 0 if attempt(arguments.job_file, arguments.threads, arguments.log) else 1


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(130)
