"""A planned job makes one result. Its key covers exactly the settings, data and code that it uses."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import MISSING, dataclass, fields, is_dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from eeg_workload import registry
from eeg_workload.errors import UserError
from eeg_workload.features.timeline import Row
from eeg_workload.jobs.code import Code, changed_files
from eeg_workload.jobs.job_file import JobFile
from eeg_workload.methods.settings import Method
from eeg_workload.models.settings import Architecture
from eeg_workload.naming import digest
from eeg_workload.pipeline.costs import Cost
from eeg_workload.pipeline.stage import Stage, Wildcards
from eeg_workload.preprocessing.clean_settings import Extent
from eeg_workload.store import Record, RecordingVersion, Ref, Store, is_ref

Difference = tuple[tuple[str, ...], Any, Any]
"""The path of a field within a job's settings, with its old and its new value. An absent value is `...`."""


def _as_stored(value: Any) -> Any:
    """Turn a part of a job's settings into what JSON can hold, in the form in which every release has stored it.

    A field that has its default is left out, so that adding one leaves the stored settings of other studies valid.
    """
    if isinstance(value, Architecture | Method):
        return value.options() | value.model_dump(include={"features"}, exclude_none=True) | value.overrides()
    if hasattr(value, "dump"):
        return value.dump()
    if isinstance(value, Row | Extent):
        # These were always stored with their defaults. A row's task picks parts, and is nothing to a cube.
        return {name: item for name, item in vars(value).items() if name != "task"}
    if not is_dataclass(value):
        raise UserError(
            f"A job's settings cannot hold {value!r}. Use text, numbers, lists, dicts, dataclasses and refs."
        )
    return {
        field.metadata.get("alias", field.name): getattr(value, field.name)
        for field in fields(value)
        if getattr(value, field.name) != field.default
    }


def _is_nested(items: list[Any]) -> bool:
    return any(isinstance(item, dict) or (isinstance(item, list) and _is_nested(item)) for item in items)


def _differences(old: Any, new: Any, path: tuple[str, ...] = ()) -> Iterator[Difference]:
    if old == new:
        return
    if isinstance(old, dict) and isinstance(new, dict) and not is_ref(new):
        for name in {**old, **new}:
            yield from _differences(old.get(name, ...), new.get(name, ...), (*path, name))
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new) and _is_nested(new):
        for pair in zip(old, new, strict=True):
            yield from _differences(pair[0], pair[1], path)
    else:
        yield path, old, new


@dataclass(eq=False)
class Job:
    """Made by `Graph.add`, which explains the fields."""

    stage: Stage
    wildcards: Wildcards
    name: str
    outputs: list[str]
    settings: Any
    needs: list["Job"]
    cost: Cost
    script: Path
    sources: list[str]
    code: Code
    files: list[Path]
    recording: RecordingVersion | None
    checksums: list[str]
    unkeyed: Mapping[str, str]
    study_keys: Mapping[str, str]
    other_code: list[str] | None = None
    """Set if the job has accepted a result of other code. It lists the files that differ, as far as is known."""

    @cached_property
    def depth(self) -> int:
        return max((job.depth + 1 for job in self.needs), default=0)

    @cached_property
    def has_a_borrowed_key(self) -> bool:
        """True if the key, or that of an input, was taken from a result of other code."""
        return self.other_code is not None or any(job.has_a_borrowed_key for job in self.needs)

    def is_met_by(self, record: Record | None) -> bool:
        """True if this is the record of the job's result. A borrowed key does not say which code made a result."""
        return (
            record is not None
            and record["key"] == self.key
            and (self.has_a_borrowed_key or not record.get("borrowed_key"))
        )

    @cached_property
    def data(self) -> str:
        """A digest of all that the job reads."""
        return digest([self.recording and self.recording["version"], self.checksums, [job.key for job in self.needs]])

    @cached_property
    def key(self) -> str:
        settings = json.dumps(self.settings, default=_as_stored, sort_keys=True, allow_nan=False)
        return digest([self.name, self.outputs, settings, self.data, self.code.digest])

    @cached_property
    def ref(self) -> Ref:
        return {"name": self.name, "key": self.key}

    @property
    def job_file_path(self) -> str:
        return self.stage.job_file.format_map(self.wildcards)

    def stored_settings(self) -> dict[str, Any]:
        return json.loads(json.dumps(self.settings, default=_as_stored))

    def differences(self, record: Record) -> list[Difference]:
        """Compare the settings that made a stored result with this job's."""
        defaults = {field.name: field.default for field in fields(self.settings) if field.default is not MISSING}
        defaults = json.loads(json.dumps(defaults, default=_as_stored))
        return list(_differences(defaults | record["settings"], defaults | self.stored_settings()))

    def job_file(self, store: Store, study: Path) -> JobFile:
        return JobFile(
            ref=self.ref,
            root=str(store.root),
            outputs=self.outputs,
            script=str(self.script),
            settings_class=type(self.settings).__name__,
            settings=self.stored_settings(),
            needs=[job.ref for job in self.needs],
            files=list(map(str, self.files)),
            recording=self.recording,
            checksums=self.checksums,
            data=self.data,
            sources=self.sources,
            code=self.code.checksums,
            study_folder=str(study.absolute().parent),
            unkeyed=dict(self.unkeyed),
            slow_imports=list(self.stage.slow_imports),
            kinds=registry.leading_to(self.sources),
            borrowed_key=self.has_a_borrowed_key,
        )

    def accept_other_code(self, store: Store) -> None:
        """Take the key of a stored result that differs only by the code that made it, unless one has the own key."""
        records = list(store.records(self.name))
        if not any(map(self.is_met_by, records)):
            for record in filter(self._has_the_same_inputs, records):
                self.key, self.other_code = record["key"], changed_files(record.get("code"), self.code.checksums)
                return

    def _has_the_same_inputs(self, record: Record) -> bool:
        if record["outputs"] != self.outputs or record.get("data", self.data) != self.data or self.differences(record):
            return False
        # Release 0.1.0 recorded the keys of inputs only within the settings, and no checksums of other files.
        return "data" in record or (
            not self.recording_changed(record)
            and not self.checksums
            and all(need.other_code == [] for need in self.needs)
        )

    def recording_changed(self, record: Record) -> bool:
        versions = [recording and recording["version"] for recording in (record["recording"], self.recording)]
        return versions[0] != versions[1]
