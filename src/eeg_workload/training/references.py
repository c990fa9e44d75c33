"""Settings as JSON."""

from dataclasses import fields, is_dataclass
from typing import Any

from eeg_workload.methods.parts import Part
from eeg_workload.models.settings import Architecture


def stored(value: Any) -> Any:
    """As JSON, without the fields that have their default."""
    if isinstance(value, list):
        return list(map(stored, value))
    if isinstance(value, Part):
        return value.dump()
    if isinstance(value, Architecture):
        return value.options()
    if is_dataclass(value):
        given = [field for field in fields(value) if getattr(value, field.name) != field.default]
        return {field.metadata.get("alias", field.name): stored(getattr(value, field.name)) for field in given}
    return value
