"""Delete what a study no longer uses. Only what a record names is touched, never a file of the user's."""

import contextlib
import re
import shutil
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

from eeg_workload.errors import UserError, listed
from eeg_workload.execution import folder
from eeg_workload.execution.cluster import earlier_jobs
from eeg_workload.execution.undocumented import FOLDER_MARKER
from eeg_workload.pipeline.job import Job
from eeg_workload.pipeline.stages import STAGES, plan_study
from eeg_workload.store import Store, read_json
from eeg_workload.study.study import Study


def prune_study(study: Study, agreed: Callable[[], bool]) -> None:
    store = Store(study.settings.output)
    if not (store.root / "records").is_dir():
        raise UserError(f"There is no output folder {store.root.absolute()}. Run this from where the study ran.")
    with folder.lock(store.root):
        _prune(study, store, agreed)


def _prune(study: Study, store: Store, agreed: Callable[[], bool]) -> None:
    if left := earlier_jobs(store.root)[0]:
        raise UserError(f"Jobs of the last run are still on the cluster: {listed(left)}. Wait for them, or end them.")
    if warning := folder.sharing_warning(store.root, study.path):
        print(warning, file=sys.stderr)
    # Keep results that are stale only through a change of code.
    jobs = [job for any_code in (False, True) for job in plan_study(study, any_code).jobs.values()]
    unused = [*_other_levels(store, jobs), *_other_keys(store, jobs), *_other_checkpoints(store, jobs)]
    unused += _other_logs(store, jobs)
    if not unused:
        print(f"{store.root} holds nothing that {study.path} does not use.")
        return
    for what, paths in unused:
        print(f"{_megabytes(paths):9.1f} MB  {what}")
    total = f"{len(unused):,} items, {sum(_megabytes(paths) for _, paths in unused):,.1f} MB"
    print(f"{study.path} no longer uses these {total}.", flush=True)
    if not agreed():
        print("Nothing was deleted.")
        return
    for path in (path for _, paths in unused for path in paths):
        _delete(path, store.root)
    print(f"Deleted {total}.")


def _other_levels(store: Store, jobs: list[Job]) -> Iterator[tuple[str, list[Path]]]:
    """Find the results under names that the study does not have."""
    names, outputs = {job.name for job in jobs}, {output for job in jobs for output in job.outputs}
    for path in sorted((store.root / "records").rglob("[!.]*.json")):
        name = path.relative_to(store.root / "records").as_posix().removesuffix(".json")
        if name in names or not (record := store.in_place(name)):
            continue
        files = [store.root / file for file in record["files"] if outputs.isdisjoint(record["outputs"])]
        notes = [store.record_path(name, suffix) for suffix in ("checksums", "attempt")]
        markers = [store.root / output / FOLDER_MARKER for output in record["outputs"]]
        yield str(store.root / record["outputs"][0]), [*markers, *files, *notes, path]


def _other_keys(store: Store, jobs: list[Job]) -> Iterator[tuple[str, list[Path]]]:
    """Find the kept results, except those that the next run would put back."""
    refs = {job.key: job.ref for job in jobs}
    for kept in sorted((store.root / ".kept").glob("*/*")):
        if kept.name not in refs or store.is_current(refs[kept.name]):
            name = (read_json(kept / "record.json") or {}).get("name", "a result")
            yield f"an earlier version of {name}", [kept]


def _other_checkpoints(store: Store, jobs: list[Job]) -> Iterator[tuple[str, list[Path]]]:
    wanted = {f"{job.key}.checkpoint" for job in jobs}
    for path in sorted((store.root / ".work").glob("*/*")):
        if re.fullmatch("[0-9a-f]{20}", path.parent.name) and path.name not in wanted:
            yield f"unfinished work in {path}", [path]


def _other_logs(store: Store, jobs: list[Job]) -> Iterator[tuple[str, list[Path]]]:
    """Find the logs and job files of jobs that the study does not have."""
    wanted = {
        store.root / path.format_map(job.wildcards) for job in jobs for path in (job.stage.log, job.stage.job_file)
    }
    patterns = [re.sub(r"\{\w+\}", "*", path) for stage in STAGES for path in (stage.log, stage.job_file)]
    if paths := sorted({path for pattern in patterns for path in store.root.glob(pattern)} - wanted):
        yield f"{len(paths):,} logs and job files of other jobs", paths


def _megabytes(paths: list[Path]) -> float:
    """A file with a second hard link frees nothing."""
    files = [file.stat() for path in paths for file in (path, *path.rglob("*")) if file.is_file()]
    return sum(file.st_size for file in files if file.st_nlink == 1) / 1e6


def _delete(path: Path, root: Path) -> None:
    """Delete a file or a folder, and the folders that this leaves empty."""
    if not path.exists() or not path.parent.resolve().is_relative_to(root.resolve()):
        return
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink()
    with contextlib.suppress(OSError):
        for parent in path.relative_to(root).parents[:-1]:
            if parent != Path("records"):
                (root / parent).rmdir()
