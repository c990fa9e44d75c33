"""The words in which a method says what it needs: parts of the data, fits and members."""

from dataclasses import dataclass
from typing import Literal

from eeg_workload.store import digest, path_safe


@dataclass(frozen=True)
class Cohort:
    """All that a method knows of the data."""

    blocks: dict[str, int]
    """For each participant, in order: how many blocks can serve as folds. 0 if some block lacks a class."""

    def others(self, *left_out: str) -> list[str]:
        return [person for person in self.blocks if person not in left_out]


@dataclass(frozen=True)
class Part:
    """One person's frames: all of them, one fold, or (`rest`) all but that fold."""

    participant: str
    split: Literal["all", "block", "time"] = "all"
    fold: int = 0
    folds: int = 1
    rest: bool = False

    @property
    def name(self) -> str:
        fold = "" if self.split == "all" else f".{'but-' * self.rest}{self.split}{self.fold + 1}of{self.folds}"
        return path_safe(self.participant) + fold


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


def without(cohort: Cohort, *left_out: str) -> tuple[str, tuple[Part, ...]]:
    """The name and the parts of a training set of whole people."""
    names = [path_safe(person) for person in cohort.blocks if person in left_out]
    name = "+".join(names)
    if len(name.encode()) > 130:
        name = f"{len(names)}-people-{digest(names)[:10]}"
    return f"without-{name}", tuple(Part(person) for person in cohort.others(*left_out))
