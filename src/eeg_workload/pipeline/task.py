"""A task makes one result. Its key covers exactly the settings, data and code that it uses."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from eeg_workload.naming import digest
from eeg_workload.pipeline.code import changed_files, code_digests
from eeg_workload.pipeline.costs import Cost
from eeg_workload.pipeline.steps import STEPS
from eeg_workload.store import Ref, Store


@dataclass(eq=False)
class Task:
    rule: str
    name: str
    """Its record is records/NAME.json."""
    outputs: list[str]
    settings: dict[str, Any]
    """The step's arguments. A step sees nothing else of the study."""
    needs: list["Task"] = field(default_factory=list)
    sources: list[str] = field(default_factory=list)
    """Modules that the step loads by name."""
    files: list[Path] = field(default_factory=list)
    recording: dict[str, Any] | None = None
    """The version of `files`, if they are the user's."""
    checksums: list[str] = field(default_factory=list)
    """Of other files that the step reads."""
    step: str | None = None
    """If not the rule's own."""
    placement: dict[str, Any] = field(default_factory=dict)
    """Further arguments that say where the step runs. They are no part of the key."""
    cost: Cost = field(default_factory=Cost)
    other_code: list[str] | None = None
    """If a stored result stands in that other code made: the files that differ, as far as they are known."""

    @cached_property
    def depth(self) -> int:
        return max((task.depth + 1 for task in self.needs), default=0)

    @property
    def modules(self) -> list[str]:
        return [STEPS[self.step or self.rule].partition(":")[0], *self.sources]

    @property
    def code(self) -> dict[str, str]:
        return code_digests(self.modules)

    @property
    def data(self) -> str:
        """A digest of all that the step reads."""
        return digest([self.recording and self.recording["version"], self.checksums, [task.key for task in self.needs]])

    @cached_property
    def key(self) -> str:
        return digest([self.name, self.settings, self.data, self.code])

    @cached_property
    def ref(self) -> Ref:
        return {"name": self.name, "key": self.key}

    def accept_other_code(self, store: Store) -> None:
        """Take the key of a stored result that differs only by the code that made it."""
        if "ref" in vars(self):  # another task already names this one by its own key
            return
        for record in store.records(self.name):
            if record["key"] == self.key:
                return
            if self._has_the_same_inputs(record, store):
                self.key, self.other_code = record["key"], changed_files(record.get("code"), self.code)
                return

    def _has_the_same_inputs(self, record: dict[str, Any], store: Store) -> bool:
        if record["outputs"] != self.outputs or digest(record["settings"]) != digest(self.settings):
            return False
        if "data" in record:
            return record["data"] == self.data
        # Release 0.1.0 recorded the keys of inputs only within the settings, and no checksums of other files.
        return (
            (record["recording"] or {}).get("version") == (self.recording or {}).get("version")
            and not self.checksums
            and all(need.other_code == [] for need in self.needs)
        )
