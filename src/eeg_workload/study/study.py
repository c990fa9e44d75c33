"""A study: its settings and its spans."""

import os
import re
from collections import defaultdict
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from eeg_workload.features.timeline import Row
from eeg_workload.methods.plan import Cohort, Fit, Round
from eeg_workload.preprocessing.clean_settings import Extent
from eeg_workload.recordings.settings import Reading
from eeg_workload.recordings.sources import Simulated
from eeg_workload.recordings.spans import Span
from eeg_workload.recordings.stated_rate import states_a_rate
from eeg_workload.study.order import in_time
from eeg_workload.study.settings import StudySettings
from eeg_workload.study.table import TableData


def natural(text: str) -> tuple[list[Any], str]:
    """A key for sorting that puts P2 before P10."""
    return [int(part) if n % 2 else part for n, part in enumerate(re.split(r"([0-9]{1,18})", text))], text


@dataclass(frozen=True)
class Gaps:
    """What gaps of every kind leave of one recording. Each pair is a start and a duration, in seconds."""

    runs: list[tuple[float, float]]
    """The stretches between the gaps that are not bridged."""
    filled: list[tuple[float, float]]
    short: list[float]
    """The length of each gap that is not bridged, although it could well be."""


@dataclass(frozen=True)
class Study:
    path: Path
    settings: StudySettings
    spans: list[Span]
    notes: list[str] = field(default_factory=list)
    """Cautions that arose in reading the sheet and the headers."""
    table: TableData | None = None
    """If the study reads a table of features, this says where in it each person's frames are."""
    gaps: dict[Path, Gaps] = field(default_factory=dict)
    """It has each recording once the headers have been read."""
    left_out: list[Span] = field(default_factory=list)
    """The spans of events that are too short for the longest window."""

    @property
    def simulated(self) -> bool:
        """Whether the workflow itself writes the recordings."""
        return isinstance(self.settings.recordings, Simulated)

    @property
    def imported(self) -> bool:
        """Whether the sheet lists arrays of features in place of recordings."""
        return any(kind.reads_arrays for kind in self.settings.features.values())

    @cached_property
    def in_time(self) -> dict[str, list[Span]]:
        """Each participant's spans in order of time."""
        people = defaultdict(list)
        for span in self.spans:
            people[span.participant].append(span)
        return {person: in_time(people[person]) for person in sorted(people, key=natural)}

    @cached_property
    def people(self) -> dict[str, list[Span]]:
        """Each participant's spans in the order of their cube. That is by name, so reordering the sheet reruns none."""

        def by_name(span: Span) -> tuple[Any, ...]:
            return (*map(natural, (span.session, span.block, str(span.file.absolute()))), span.onset)

        return {person: sorted(spans, key=by_name) for person, spans in self.in_time.items()}

    def recordings(self, person: str) -> dict[Path, str]:
        """A name for each of a person's files: its own, with folders where two would be the same."""
        files = list(dict.fromkeys(span.file for span in self.people[person]))
        if len({file.name for file in files}) == len(files):
            return {file: file.name for file in files}
        common = os.path.commonpath([file.absolute() for file in files])
        return {file: file.absolute().relative_to(common).as_posix() for file in files}

    def extent(self, person: str, file: Path) -> Extent:
        """The part of a recording that is cleaned: from the start of its first span to the end of its last."""
        spans = sorted((span for span in self.people[person] if span.file == file), key=lambda span: span.onset)
        return Extent(spans[0].onset, spans[-1].stop, spans[-1].padding)

    def session_of(self, person: str, file: Path) -> str:
        """The session whose bad channels a recording shares. One that lies in several goes with the first."""
        return next(span.session for span in self.people[person] if span.file == file)

    @cached_property
    def at_their_own_rate(self) -> set[Path]:
        """If some files state no rate, `reading.sfreq` is meant for them, and these others keep their own."""
        reading, files = self.settings.reading, {span.file for span in self.spans}
        stating = {file for file in files if reading.sfreq and states_a_rate(file, reading)}
        return stating if stating != files else set()

    def reading_of(self, file: Path) -> Reading:
        reading = self.settings.effective_reading
        return reading.model_copy(update={"sfreq": None}) if file in self.at_their_own_rate else reading

    def _rows(self, person: str, spans: list[Span]) -> list[Row]:
        names = self.recordings(person)
        return [Row(names[s.file], s.label, s.session, s.block, s.onset, s.duration, s.task) for s in spans]

    @cached_property
    def cohort(self) -> Cohort:
        blocks, sessions, classes = {}, {}, self.settings.classes
        for person, spans in self.people.items():
            labels = defaultdict(set)
            for span in (span for span in spans if span.label in (*classes, "")):
                # Events are taken to bring every class; the check of the headers makes sure.
                labels[span.session, span.block].update([span.label] if span.label else classes)
            blocks[person] = len(labels) if all(held >= set(classes) for held in labels.values()) else 0
            sessions[person] = len({session for session, _ in labels})
        rows = {person: self._rows(person, spans) for person, spans in self.people.items()}
        rows_in_time = {person: self._rows(person, spans) for person, spans in self.in_time.items()}
        return Cohort(blocks, sessions, rows, rows_in_time, classes)

    @property
    def depends_on_time(self) -> list[str]:
        """The keys of the study file whose results depend on the order of a person's rows."""
        settings = self.settings
        keys = [f"features.{name}" for name, kind in settings.features.items() if kind.calibration.depends_on_time]
        keys += [f"methods.{name}" for name, kind in settings.methods.items() if kind.depends_on_time(self.cohort)]
        return [*keys, "controls"] if settings.controls and settings.order == "sheet" else keys

    @cached_property
    def rounds(self) -> dict[str, dict[str, list[Round]]]:
        """For each method and test participant, what is tested with which models."""
        methods = self.settings.methods
        return {name: {test: methods[name].rounds(self.cohort, test) for test in self.people} for name in methods}

    @cached_property
    def fits(self) -> dict[str, dict[str, Fit]]:
        """For each method, the fits that it needs by name, each after those that tune it."""

        def add(fit: Fit, planned: dict[str, Fit]) -> None:
            if fit.name not in planned:
                for check in fit.tuned_by:
                    add(check.fit, planned)
                planned[fit.name] = fit

        result: dict[str, dict[str, Fit]] = {name: {} for name in self.rounds}
        for name, cells in self.rounds.items():
            for predictor in (predictor for rounds in cells.values() for one in rounds for predictor in one.predictors):
                add(predictor.fit, result[name])
        return result
