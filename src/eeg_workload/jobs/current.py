"""What a script in workflow/scripts/ uses to get its settings and to publish its result."""

import argparse
import logging
import shutil
import sys
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, Generic, TypeVar

from pydantic import TypeAdapter

from eeg_workload import registry
from eeg_workload.errors import UserError, listed
from eeg_workload.jobs.code import changed_files, read_code
from eeg_workload.jobs.contents import content_of, made_from
from eeg_workload.jobs.fingerprints import with_checksums
from eeg_workload.jobs.job_file import JobFile
from eeg_workload.store import FORMAT, Record, Store, describe_files, versions

S = TypeVar("S")

logger = logging.getLogger("eeg_workload")
_adapter: Callable[[Any], TypeAdapter] = cache(TypeAdapter)


@dataclass
class CurrentJob(Generic[S]):
    settings: S
    store: Store
    """It opens the job's inputs, which the settings name: `store.open(ref)` gives the checked path of one."""
    outputs: list[Path]
    """Where to write each of the stage's outputs. They move to their real paths when the script has succeeded."""
    files: list[Path]
    """The recording that the job reads, with its companion files."""
    checkpoint: Path
    """A file that outlasts a killed job, for work that can be resumed."""
    threads: int
    unkeyed: dict[str, str]
    info: Mapping[str, Any] = field(default_factory=dict)
    timings: Collection[str] = ()

    @property
    def output(self) -> Path:
        return self.outputs[0]

    def note(self, info: Mapping[str, Any], timings: Collection[str] = ()) -> None:
        """Put facts into the result's record, where later jobs find them with `store.info`.

        `timings` names those that only say how long the work took. Results that differ in nothing else are equal.
        """
        self.info, self.timings = info, timings


def edits_since_planning(job: JobFile) -> list[str]:
    """Name the source files that are no longer those that the job's key stands for."""
    if job.study_folder not in sys.path:
        sys.path.append(job.study_folder)
    edits = changed_files(job.code, read_code(Path(job.script), job.sources).checksums)
    return edits if job.kinds.items() <= registry.leading_to(job.sources).items() else [*edits, "registry.py"]


@contextmanager
def current_job(*settings_classes: type[S]) -> Iterator[CurrentJob[S]]:
    """Give the job that the command line names, and publish its outputs if the block ends without an error."""
    parser = argparse.ArgumentParser(description="Run one job. Its log has this command, with the job file.")
    parser.add_argument("job_file", type=Path)
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--quiet", dest="by_hand", action="store_false", help="leave messages and errors to the caller")
    arguments = parser.parse_args()
    if arguments.by_hand:
        logging.basicConfig(format="%(message)s")
        logger.setLevel(logging.INFO)
    try:
        with _job_in(JobFile.read(arguments.job_file), settings_classes, arguments.threads) as job:
            yield job
    except UserError as error:
        if arguments.by_hand:
            sys.exit(error.explain())
        raise


@contextmanager
def _job_in(planned: JobFile, settings_classes: tuple[type[S], ...], threads: int) -> Iterator[CurrentJob[S]]:
    store, name, edits = planned.store, planned.ref["name"], edits_since_planning(planned)
    chosen = next((kind for kind in settings_classes if kind.__name__ == planned.settings_class), None)
    if chosen is None:
        raise UserError(f"{name} was planned with {planned.settings_class}. Give that class to `current_job`.")
    settings = _adapter(chosen).validate_python(planned.settings)
    files = list(map(Path, planned.files))
    recording = with_checksums(planned.recording, files) if planned.recording else None

    with store.drafting(name) as draft:
        outputs = [draft / output for output in planned.outputs]
        for output in outputs:
            output.parent.mkdir(parents=True, exist_ok=True)
        # Edited code must leave no checkpoint that the planned code would resume.
        checkpoint = (draft if edits else store.workplace(name)) / f"{planned.ref['key']}.checkpoint"
        job = CurrentJob(settings, store, outputs, files, checkpoint, threads, planned.unkeyed)
        yield job
        if missing := [path for path in planned.outputs if not (draft / path).exists()]:
            raise UserError(f"{planned.script} did not write {missing[0]}. Write each output to `job.outputs`.")
        if edits:
            _set_aside(planned, draft, edits)
            return
        written = describe_files(draft, planned.outputs)
        record: Record = {
            "format": FORMAT,
            "key": planned.ref["key"],
            "outputs": planned.outputs,
            "files": written,
            "versions": versions(),
            "info": dict(job.info),
            "recording": recording,
            "settings": planned.settings,
            "data": planned.data,
            "code": planned.code,
            "run": planned.run,
            "borrowed_key": planned.borrowed_key,
            "made_from": made_from(planned, store, recording),
            "content": content_of(draft, written, job.info, job.timings),
        }
        store.publish(name, draft, record)


def _set_aside(job: JobFile, draft: Path, edits: list[str]) -> None:
    """What edited code has made must not pass for the planned result, but its author wants to see it."""
    folder = Path(job.root, "by-hand")
    for output in job.outputs:
        shutil.rmtree(folder / output, ignore_errors=True)
        (folder / output).parent.mkdir(parents=True, exist_ok=True)
        (draft / output).replace(folder / output)
    logger.warning(
        "The code has changed since this job was planned (%s), so the study's own result stays as it is. "
        "This one is in %s.",
        *(listed(edits), folder / job.outputs[0]),
    )
