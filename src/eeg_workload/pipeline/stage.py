"""The declaration of a stage. With its rule and its script, it is all that the workflow knows of that stage."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import PurePosixPath
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from eeg_workload.pipeline.graph import Graph

Wildcards = Mapping[str, str]
Sentence = str | Callable[[Any, Any], str]
"""A reason to run again, or a function that words one from the old and the new value. '' gives no reason."""


@dataclass(frozen=True, eq=False)
class Stage:
    rule: str
    """The name of its rule in workflow/rules/, and of its script in workflow/scripts/."""
    noun: str
    """What one of its results is called in messages, as in '3 cubes' or 'the report'."""
    outputs: tuple[str, ...]
    """What each job writes within the output folder, with the same wildcards as the rule."""
    plan: "Callable[[Graph], object] | None" = None
    """Adds the stage's jobs to a study's graph. Without it, the stage has only the jobs that later ones ask for."""
    in_all: bool = True
    """If false, the target `all` makes a result of this stage only when a job that must run needs it."""
    uses_a_gpu: bool = False
    group_by: tuple[str, ...] = ()
    """On a cluster, small jobs that have these wildcards in common may share one Slurm job."""
    sentences: Mapping[str, Sentence] = field(default_factory=dict)
    """The reason that a dry run gives when a field of the settings has changed. By default it shows both values.

    An empty sentence suits a field that only repeats what the job's inputs already give as their reason.
    """
    slow_imports: tuple[str, ...] = ()
    """Libraries that the stage imports only as it works, and that the worker should load beforehand."""
    record_name: str = ""
    """By default a result is named after its first output, without the suffix."""

    @cached_property
    def wildcards(self) -> tuple[str, ...]:
        return tuple(re.findall(r"\{(\w+)\}", self.outputs[0]))

    @cached_property
    def name(self) -> str:
        """The pattern of its results' names. A result's record is records/NAME.json."""
        return self.record_name or str(PurePosixPath(self.outputs[0]).with_suffix(""))

    @cached_property
    def _place(self) -> str:
        return "/".join([self.rule, *(f"{{{name}}}" for name in self.wildcards)])

    @property
    def log(self) -> str:
        return f"logs/{self._place}.log"

    @property
    def job_file(self) -> str:
        return f".work/jobs/{self._place}.json"
