"""How a kind of feature, network or method puts itself into words for the report.

Class attributes named `phrase` or `paper`, and those whose names start with `describe`, hold only words. They do not
count in the keys of cubes and fits, so rewording them retrains nothing. Code that computes must never use them.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from string import Formatter
from typing import Any, ClassVar

from pydantic_core import to_jsonable_python

from eeg_workload.settings import Kind


def joined(items: Iterable[object], last: str = "and") -> str:
    """Write a list as in 'a, b and c'."""
    words = [f"{item:g}" if isinstance(item, float) else str(item) for item in items]
    return f"{', '.join(words[:-1])} {last} {words[-1]}" if len(words) > 1 else "".join(words)


def in_words(value: Any) -> str:
    """Write the value of a setting as it reads in a sentence."""
    if isinstance(value, bool):
        return "on" if value else "off"
    if isinstance(value, dict):
        return f"({', '.join(f'{key} {in_words(item)}' for key, item in value.items())})"
    return "none" if value is None else joined(value if isinstance(value, list) else [value])


def in_hertz(bands: Mapping[str, tuple[float, float]], lowest: float = 0, highest: float = math.inf) -> dict[str, str]:
    """Write the part of each band that lies between `lowest` and `highest` as in '4 to 7 Hz'."""
    limits = {name: (max(low, lowest), min(high, highest)) for name, (low, high) in bands.items()}
    return {name: f"{low:g} to {high:g} Hz" if low < high else f"{low:g} Hz" for name, (low, high) in limits.items()}


@dataclass
class Wording:
    """A description that is not yet filled in."""

    template: str
    settings: dict[str, Any]
    """Those that the template does not name are listed after it, so that none goes unsaid."""
    extras: dict[str, Any]
    """Further values that the template may name. They are never listed."""

    def filled(self) -> str:
        named = {name for _, name, _, _ in Formatter().parse(self.template)}
        unsaid = [
            f"{key.replace('_', ' ')} {in_words(value)}"
            for key, value in self.settings.items()
            if key not in named and value not in (None, {})
        ]
        text = self.template.format(**{key: in_words(value) for key, value in (self.extras | self.settings).items()})
        return f"{text} ({', '.join(unsaid)})" if unsaid else text


class KindInWords(Kind):
    """The common base of feature sets, architectures and methods."""

    phrase: ClassVar[str] = ""
    """Its words in the methods text, with settings in braces: "a linear layer with a gain of {gain}"."""
    paper: ClassVar[str] = ""
    """The work to cite: a key of `report.references.REFERENCES`, or a whole reference as text."""

    def added_defaults(self) -> dict[str, Any]:
        """The settings that dumps leave out, because they were declared with `added` and have their default."""
        return {
            name: to_jsonable_python(getattr(self, name))
            for name, field in type(self).model_fields.items()
            if field.exclude_if and field.exclude_if(getattr(self, name))
        }

    def describe(self) -> str:
        """Fill in `phrase`. A user's class without a phrase of its own is named instead, as it may do anything."""
        name = self.describe_by_name().replace("{", "{{").replace("}", "}}")
        wording = Wording(name, self.describe_settings(), self.dump() | self.added_defaults())
        if self.phrase and (self.kind in self.registry or "phrase" in vars(type(self))):
            wording.template = self.phrase
            self.describe_further(wording)
        return wording.filled()

    def describe_by_name(self) -> str:
        """The words that stand in for a missing phrase."""
        return self.kind

    def describe_settings(self) -> dict[str, Any]:
        """The settings that the description must state."""
        raise NotImplementedError

    def describe_further(self, wording: Wording) -> None:
        """Override this to change `wording` where the words depend on the settings."""

    def describe_libraries(self) -> list[str]:
        """The packages that only this kind uses, whose versions the methods text then gives."""
        return []
