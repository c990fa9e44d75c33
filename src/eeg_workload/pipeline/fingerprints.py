"""Tell whether a recording is still the one that was cleaned, reading it only when in doubt."""

import contextlib
from pathlib import Path
from typing import Any

from eeg_workload.naming import digest
from eeg_workload.store import Store, file_digest, read_json, write_json


def stamps(files: list[Path]) -> list[list[int]]:
    """The change time also catches a file that was moved into place with the same size and date."""
    return [[status.st_size, status.st_mtime_ns, status.st_ctime_ns] for status in map(Path.stat, files)]


def recording_version(store: Store, name: str, files: list[Path]) -> dict[str, Any]:
    """The files' stamps, and a `version` that stays the same for as long as their contents do."""
    if not files[0].exists():  # it will be downloaded, and checked against a pinned hash
        return {"stamps": None, "version": "as published"}
    now = stamps(files)
    for record in store.records(name):
        if not (seen := record.get("recording")):
            continue
        same_sizes = [stamp[0] for stamp in seen["stamps"]] == [stamp[0] for stamp in now]
        if seen["stamps"] == now or (same_sizes and _checksums(store, name, files, now) == seen["checksums"]):
            return {"stamps": now, "version": seen["version"]}
    return {"stamps": now, "version": digest(now)}


def _checksums(store: Store, name: str, files: list[Path], now: list[list[int]]) -> list[str]:
    """Remembered, so that a touched or copied recording is read once and not in every dry run."""
    path = store.record_path(name, "checksums")
    known = read_json(path)
    if not known or known["stamps"] != now:
        known = {"stamps": now, "checksums": list(map(file_digest, files))}
        with contextlib.suppress(OSError):  # the results may be read-only
            write_json(path, known)
    return known["checksums"]
