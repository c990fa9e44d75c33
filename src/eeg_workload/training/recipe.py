"""How a prediction is put together from stored fits. The planner writes these, and the steps read them."""

from dataclasses import dataclass, fields, is_dataclass
from typing import Annotated, Any, Literal

from pydantic import PlainValidator

from eeg_workload.methods.plan import Part
from eeg_workload.models.settings import Architecture
from eeg_workload.store import Ref

AnyArchitecture = Annotated[Architecture, PlainValidator(lambda value: Architecture.load(value))]
"""Validates to the class that its `kind` names."""


@dataclass
class StoredCheck:
    """One fit's learning curves on some of its validation parts."""

    fit: Ref
    on: list[str]


@dataclass
class StoredMember:
    fit: Ref
    best_on: str | None
    """The validation part whose best epoch predicts; None for the last epoch."""
    checks: list[StoredCheck] | None = None
    """What vouches for it, in an ensemble of architectures."""
    like: Ref | None = None
    """The cube that it was trained on, for weights by similarity."""


@dataclass
class Component:
    """One architecture on one feature set."""

    architecture: AnyArchitecture
    members: list[StoredMember]
    cube: Ref
    stressed: Ref | None = None
    """The same person under the stress conditions."""


@dataclass
class StoredRound:
    test: Part
    components: list[Component]
    task: str = ""
    trained_on: str = ""


@dataclass
class Combining:
    """The settings of an ensemble of architectures."""

    combine: Literal["mean", "vote", "rank", "stacking"]
    select: str
    top: int


def stored(value: Any) -> Any:
    """As JSON, without the fields that have their default."""
    if isinstance(value, list):
        return list(map(stored, value))
    if isinstance(value, Part):
        return value.dump()
    if isinstance(value, Architecture):
        return value.options()
    if is_dataclass(value):
        given = [field.name for field in fields(value) if getattr(value, field.name) != field.default]
        return {name: stored(getattr(value, name)) for name in given}
    return value
