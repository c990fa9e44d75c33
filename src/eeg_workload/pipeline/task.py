"""A task makes one result. Its key covers exactly the settings, data and code that it uses."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from eeg_workload.pipeline.code import code_digest
from eeg_workload.pipeline.steps import STEPS
from eeg_workload.store import Ref, digest


@dataclass(frozen=True)
class Cost:
    """Rough needs on one core. They size and bundle jobs, and change no result."""

    seconds: float = 10
    memory_mb: float = 0
    disk_mb: float = 0
    gpu_saves: float = 0
    """Of the seconds."""

    def __add__(self, other: "Cost") -> "Cost":
        """Of one after the other."""
        return Cost(self.seconds + other.seconds, max(self.memory_mb, other.memory_mb), self.disk_mb + other.disk_mb)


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
    cost: Cost = Cost()
    bundle: str | None = None
    """Tasks of one rule with the same value may share a job."""

    @cached_property
    def depth(self) -> int:
        return max((task.depth + 1 for task in self.needs), default=0)

    @property
    def modules(self) -> list[str]:
        return [STEPS[self.step or self.rule].partition(":")[0], *self.sources]

    @cached_property
    def key(self) -> str:
        data = [self.recording and self.recording["version"], self.checksums, [task.key for task in self.needs]]
        return digest([self.name, self.settings, data, code_digest(self.modules)])

    @cached_property
    def ref(self) -> Ref:
        return {"name": self.name, "key": self.key}
