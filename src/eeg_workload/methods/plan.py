"""The words in which a method says what it needs: parts of the data, fits and predictors."""

from dataclasses import dataclass, field
from functools import cache

from eeg_workload.features.timeline import Place, Row
from eeg_workload.methods.parts import Part
from eeg_workload.naming import digest

NEWCOMER = ""
"""The test participant of a model that is trained on the whole cohort."""


@dataclass(frozen=True)
class Cohort:
    """All that a method knows of the data."""

    blocks: dict[str, int]
    """For each participant, in order: how many blocks can serve as folds. 0 if some block lacks a class."""
    sessions: dict[str, int] = field(default_factory=dict)
    rows: dict[str, list[Row]] = field(default_factory=dict)
    """Each participant's rows in the order of their cube, which says nothing about time."""
    rows_in_time: dict[str, list[Row]] = field(default_factory=dict)
    classes: list[str] = field(default_factory=list)

    def among(self, *people: str) -> list[str]:
        """Return those of `people` who are in the cohort, in the cohort's order."""
        named = set(people)
        return [person for person in self.blocks if person in named]

    def others(self, *left_out: str) -> list[str]:
        gone = set(left_out)
        return [person for person in self.blocks if person not in gone]

    def scored(self, rows: list[Row]) -> list[Row]:
        """Return the rows that are scored, which leaves out the baseline."""
        return [row for row in rows if row.label in (*self.classes, "")]

    def lacking(self, rows: list[Row]) -> list[str]:
        """The classes that none of these rows can hold."""
        labels = {row.label for row in rows}
        return [] if "" in labels else [name for name in self.classes if name not in labels]

    def order(self, person: str) -> tuple[Place, ...]:
        """Return a person's rows in order of time, or nothing if their cube is already in that order."""
        rows = self.rows_in_time.get(person, [])
        return () if rows == self.rows.get(person, []) else tuple(row.place for row in rows)

    def order_within_classes(self, person: str) -> tuple[Place, ...]:
        """Like `order`, but for folds of time. These cut each class by itself, so only the order within one counts."""
        order = self.order(person)
        for name in self.classes if order else []:
            in_cube = [row for row in self.rows[person] if row.label in (name, "")]
            if in_cube != [row for row in self.rows_in_time[person] if row.label in (name, "")]:
                return order
        return ()

    def repeats_a_class(self, person: str) -> bool:
        """Whether a class may lie in several recordings, so that their order decides its folds of time."""
        rows = self.rows[person]
        return any(len({row.recording for row in rows if row.label in (name, "")}) > 1 for name in self.classes)

    def last_session(self, person: str) -> int:
        """The index of the person's latest session, when the sessions are counted in the order of their cube."""
        names = list(dict.fromkeys(row.session for row in self.scored(self.rows[person])))
        return names.index(self.scored(self.rows_in_time[person])[-1].session)

    def first_block(self, person: str) -> tuple[list[Row], list[Row]]:
        """The rows of the block that a person begins with, and all the others."""
        first, rows = self.rows_in_time[person][0], self.rows[person]
        inside = [row for row in rows if (row.session, row.block) == (first.session, first.block)]
        return inside, [row for row in rows if (row.session, row.block) != (first.session, first.block)]


@cache
def whole(participant: str) -> Part:
    """Return the part that holds all of a person's frames. It is cached, as a large cohort's fits all share it."""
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
    """Each of these parts is scored separately after every epoch."""
    tuned_by: tuple[Check, ...] = ()
    """If given, training stops at the best epoch of these curves' mean."""
    last_weight: float | None = None
    """If given, the last part of `train` has this share of all the weight."""

    @property
    def keeps_best(self) -> bool:
        """True if it stores the best epoch's weights for each validation part. With many parts, that is too large."""
        return 0 < len(self.validate) <= 2


@dataclass(frozen=True)
class Predictor:
    """A fit's weights at the end, or at the epoch that was best on one validation part."""

    fit: Fit
    best_on: Part | None = None

    @property
    def checks(self) -> tuple[Check, ...]:
        """The validation curves that chose its epoch, and by which an ensemble ranks it."""
        return (Check(self.fit, (self.best_on,)),) if self.best_on else self.fit.tuned_by


@dataclass(frozen=True)
class Round:
    """Some test data, and the models whose mean probability is the prediction for it."""

    test: Part
    predictors: list[Predictor]
    task: str = ""
    """The task that is tested, for a method that tells them apart."""
    trained_on: str = ""
    """The task that was trained on. A round that has one only fills the transfer matrix, and is not in the score."""


def without(cohort: Cohort, *left_out: str) -> tuple[str, tuple[Part, ...]]:
    """Return the name and the parts of the training set that holds everyone but `left_out`."""
    names = [whole(person).name for person in cohort.among(*left_out)]
    name = "+".join(names) or "@nobody"
    if len(name.encode()) > 130:
        name = f"{len(names)}-people-{digest(names)[:10]}"
    return f"without-{name}", tuple(map(whole, cohort.others(*left_out)))
