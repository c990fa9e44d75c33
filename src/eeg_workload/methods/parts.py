"""A part is some of one person's frames: what a model is trained, validated or tested on."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

from eeg_workload.features.timeline import Place, Row
from eeg_workload.naming import path_safe

Split = Literal["all", "block", "session", "time", "random"]
Apart = Literal["participant", "session", "block", "time"]
"""What a method keeps apart in training and test: whole participants, sessions, blocks, or only stretches of time."""


@dataclass(frozen=True)
class Selection:
    """Some of a person's rows, such as those of one task."""

    name: str
    rows: tuple[tuple[str, float, float | None], ...]
    """The recording, onset and duration of each."""
    seconds: float | None = None
    """If given, only this many seconds from the start of each span are used."""

    @classmethod
    def of(cls, name: str, rows: list[Row], seconds: float | None = None) -> "Selection":
        return cls(name, tuple((row.recording, row.onset, row.duration) for row in rows), seconds)


@dataclass(frozen=True)
class Part:
    """One person's frames: all of them, some of the folds that `split` cuts them into, or a selection."""

    participant: str
    split: Split = "all"
    take: tuple[int, ...] = (0,)
    folds: int = 1
    apart: bool = False
    """True if frames close to the person's other frames are left out, so that no signal is shared."""
    order: tuple[Place, ...] = ()
    """The rows in order of time. It is given only for folds of time, and only if the cube is in another order."""
    seed: int = 0
    """The seed of a random split."""
    only: Selection | None = None

    @property
    def folds_name(self) -> str:
        left = sorted(set(range(self.folds)) - set(self.take))
        if self.apart and len(left) == 1:
            return f"but-{self.split}{left[0] + 1}of{self.folds}"
        firsts = [n + 1 for n in self.take if n - 1 not in self.take]
        lasts = [n + 1 for n in self.take if n + 1 not in self.take]
        ranges = "+".join(f"{a}-{b}" if a < b else str(a) for a, b in zip(firsts, lasts, strict=True))
        name = f"{self.split}{ranges}of{self.folds}"
        return f"{name}-apart" if self.apart else name

    @cached_property
    def name(self) -> str:
        person = path_safe(self.participant)
        if self.only:
            return f"{person}.{self.only.name}"
        return person if self.split == "all" else f"{person}.{self.folds_name}"

    def dump(self) -> dict[str, Any]:
        """Return the fields that matter for its kind of split, as JSON."""
        fields: dict[str, Any] = {"participant": self.participant}
        if self.split != "all":
            fields |= {"split": self.split, "take": self.take, "folds": self.folds, "apart": self.apart}
        if self.order:
            fields["order"] = self.order
        if self.seed:
            fields["seed"] = self.seed
        if self.only:
            fields |= {"only": vars(self.only), "apart": self.apart}
        return fields
