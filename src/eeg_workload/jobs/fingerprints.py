"""Tell whether a recording is still the one that was cleaned, reading it only when in doubt."""

import contextlib
from pathlib import Path

from eeg_workload.errors import UserError
from eeg_workload.naming import digest
from eeg_workload.store import RecordingVersion, Store, file_digest, read_json, write_json


def _fingerprints(files: list[Path]) -> list[list[int]]:
    """Each file's size and times, which records store as `stamps`.

    The change time catches a file that was moved into place with the same date.
    """
    return [[status.st_size, status.st_mtime_ns, status.st_ctime_ns] for status in map(Path.stat, files)]


def recording_version(store: Store, name: str, files: list[Path]) -> RecordingVersion:
    """Give these files a `version` that stays the same for as long as their contents do."""
    if not files[0].exists():  # it will be downloaded, and checked against a pinned hash
        return {"stamps": None, "version": "as published"}
    now = _fingerprints(files)
    for record in store.records(name):
        if not (seen := record["recording"]):
            continue
        same_sizes = [size for size, *_ in seen["stamps"] or []] == [size for size, *_ in now]
        if seen["stamps"] == now or (same_sizes and _checksums(store, name, files, now) == seen["checksums"]):
            return {"stamps": now, "version": seen["version"]}
    return {"stamps": now, "version": digest(now)}


def _checksums(store: Store, name: str, files: list[Path], now: list[list[int]]) -> list[str]:
    """The checksums are remembered, so that a touched or copied recording is not read again in every dry run."""
    path = store.record_path(name, "checksums")
    known = read_json(path)
    if not known or known["stamps"] != now:
        known = {"stamps": now, "checksums": list(map(file_digest, files))}
        with contextlib.suppress(OSError):  # the results may be read-only
            write_json(path, known)
    return known["checksums"]


def with_checksums(planned: RecordingVersion, files: list[Path]) -> RecordingVersion:
    """Complete a planned version for the record, as the job is about to read the files."""
    now = _fingerprints(files)
    if planned["stamps"] and [entry[:2] for entry in planned["stamps"]] != [entry[:2] for entry in now]:
        raise UserError(f"{files[0]} changed after this run was planned. Run the study again.")
    return {"stamps": now, "version": planned["version"], "checksums": list(map(file_digest, files))}
