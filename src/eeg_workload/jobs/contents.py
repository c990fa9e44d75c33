"""Digests of what results hold, by which a job can take over a stored result and spare itself the work.

A key changes whenever anything upstream does. But an input that was made again often holds the same as before.
"""

import json
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from eeg_workload.jobs.job_file import JobFile
from eeg_workload.naming import digest
from eeg_workload.store import Files, RecordingVersion, Ref, Store, is_ref


def _without_versions(fields: dict[str, Any]) -> dict[str, Any]:
    """Leave out the list of library versions, which a cube's attributes hold as text and a record as a mapping."""
    return {name: value for name, value in fields.items() if not (name == "versions" and "python" in str(value))}


def _normal_form(text: str) -> str:
    return json.dumps(json.loads(text, object_hook=_without_versions), sort_keys=True)


def content_of(folder: Path, files: Files, info: Mapping[str, Any], timings: Collection[str]) -> str:
    """A digest of a result's files and of its record's `info`, apart from library versions and the `timings`."""
    held = {
        name: _normal_form((folder / name).read_text(encoding="utf-8")) if name.endswith("/zarr.json") else checksum
        for name, (_, checksum) in files.items()
    }
    return digest([held, _normal_form(json.dumps({name: info[name] for name in info if name not in timings}))])


def made_from(job: JobFile, store: Store, recording: RecordingVersion | None) -> str:
    """A digest like the job's key, but with the content of each input in place of that input's key."""
    known: dict[str, str] = {}

    def content(ref: Ref) -> str:
        if ref["name"] not in known:
            known[ref["name"]] = store.require(ref).get("content", ref["key"])  # earlier releases noted no content
        return known[ref["name"]]

    def by_content(value: Any) -> Any:
        return [value["name"], content(value)] if is_ref(value) else value

    settings = json.loads(json.dumps(job.settings), object_hook=by_content)
    read = [list(map(content, job.needs)), recording and recording["checksums"], job.checksums]
    return digest([job.ref["name"], job.outputs, settings, read, job.code])
