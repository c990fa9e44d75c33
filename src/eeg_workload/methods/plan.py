"""The words in which a method says what it needs: parts of the data, fits and members."""

from dataclasses import asdict, dataclass, field
from functools import cache, cached_property
from typing import Any, Literal

from eeg_workload.store import digest, path_safe

Split = Literal["all", "block", "session", "time", "random"]
NEWCOMER = ""
"""The test participant of a model that is trained on the whole cohort."""


@dataclass(frozen=True)
class Cohort:
    """All that a method knows of the data."""

    blocks: dict[str, int]
    """For each participant, in order: how many blocks can serve as folds. 0 if some block lacks a class."""

    sessions: dict[str, int] = field(default_factory=dict)

    def among(self, *people: str) -> list[str]:
        """Those of them that it has, in its order."""
        named = set(people)
        return [person for person in self.blocks if person in named]

    def others(self, *left_out: str) -> list[str]:
        gone = set(left_out)
        return [person for person in self.blocks if person not in gone]


@dataclass(frozen=True)
class Part:
    """One person's frames: all of them, or some of the folds that `split` cuts them into."""

    participant: str
    split: Split = "all"
    take: tuple[int, ...] = (0,)
    folds: int = 1
    apart: bool = False
    """Leave out the frames that come near the other folds."""

    @property
    def folds_name(self) -> str:
        left = sorted(set(range(self.folds)) - set(self.take))
        if self.apart and len(left) == 1:
            return f"but-{self.split}{left[0] + 1}of{self.folds}"
        firsts = [n + 1 for n in self.take if n - 1 not in self.take]
        lasts = [n + 1 for n in self.take if n + 1 not in self.take]
        ranges = "+".join(f"{a}-{b}" if a < b else str(a) for a, b in zip(firsts, lasts, strict=True))
        return f"{self.split}{ranges}of{self.folds}" + "-apart" * self.apart

    @cached_property
    def name(self) -> str:
        return path_safe(self.participant) + ("" if self.split == "all" else f".{self.folds_name}")

    def dump(self) -> dict[str, Any]:
        """The fields that differ from their defaults."""
        return {"participant": self.participant} if self.split == "all" else asdict(self)

    @classmethod
    def load(cls, fields: dict[str, Any]) -> "Part":
        return cls(**fields | {"take": tuple(fields.get("take", [0]))})


@cache
def whole(participant: str) -> Part:
    """One object serves all the fits of a large cohort."""
    return Part(participant)


@dataclass(frozen=True)
class Check:
    """One fit's learning curve, averaged over some of its validation parts."""

    fit: "Fit"
    on: tuple[Part, ...]


@dataclass(frozen=True)
class Fit:
    """One model on one training set. Methods that build equal fits share them."""

    name: str
    train: tuple[Part, ...]
    validate: tuple[Part, ...] = ()
    """Scored after every epoch, each by itself."""
    tuned_by: tuple[Check, ...] = ()
    """If given, training stops at the best epoch of these curves' mean."""

    @property
    def keeps_best(self) -> bool:
        """Whether it stores the best epoch's weights for each validation part. The bound limits disk use."""
        return 0 < len(self.validate) <= 2


@dataclass(frozen=True)
class Member:
    """A fit's weights at the end, or at the epoch that was best on one validation part."""

    fit: Fit
    best_on: Part | None = None

    @property
    def checks(self) -> tuple[Check, ...]:
        """The validation data that vouches for it."""
        return (Check(self.fit, (self.best_on,)),) if self.best_on else self.fit.tuned_by


@dataclass(frozen=True)
class Round:
    """Some test data, and the models whose mean probability is the prediction for it."""

    test: Part
    members: list[Member]


def without(cohort: Cohort, *left_out: str) -> tuple[str, tuple[Part, ...]]:
    """The name and the parts of a training set of whole people."""
    names = [whole(person).name for person in cohort.among(*left_out)]
    name = "+".join(names) or "@nobody"
    if len(name.encode()) > 130:
        name = f"{len(names)}-people-{digest(names)[:10]}"
    return f"without-{name}", tuple(map(whole, cohort.others(*left_out)))
