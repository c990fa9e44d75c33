"""A study: its settings and its spans, in an order that the files' own order cannot change."""

import os
import re
from collections import defaultdict
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from eeg_workload.features.imported import Imported
from eeg_workload.methods.plan import Cohort, Fit, Round
from eeg_workload.recordings.settings import Simulated
from eeg_workload.recordings.spans import Span
from eeg_workload.study.settings import StudySettings


def natural(text: str) -> tuple[list[Any], str]:
    """Sorts P2 before P10."""
    return [int(part) if n % 2 else part for n, part in enumerate(re.split(r"([0-9]{1,18})", text))], text


@dataclass(frozen=True)
class Study:
    path: Path
    settings: StudySettings
    spans: list[Span]
    notes: list[str] = field(default_factory=list)
    """Cautions that arose in reading the sheet and the headers."""

    @property
    def simulated(self) -> bool:
        """Whether the workflow itself writes the recordings."""
        return isinstance(self.settings.recordings, Simulated)

    @property
    def imported(self) -> bool:
        """Whether the sheet lists arrays of features in place of recordings."""
        return any(isinstance(kind, Imported) for kind in self.settings.features.values())

    @cached_property
    def people(self) -> dict[str, list[Span]]:
        """Each participant's spans. Labels play no part in the order."""
        people = defaultdict(list)
        for span in sorted(
            self.spans,
            key=lambda s: (*map(natural, (s.participant, s.session, s.block, str(s.file.absolute()))), s.onset),
        ):
            people[span.participant].append(span)
        return dict(people)

    def recordings(self, person: str) -> dict[Path, str]:
        """A name for each of a person's files: its own, with folders where two would be the same."""
        files = list(dict.fromkeys(span.file for span in self.people[person]))
        if len({file.name for file in files}) == len(files):
            return {file: file.name for file in files}
        common = os.path.commonpath([file.absolute() for file in files])
        return {file: file.absolute().relative_to(common).as_posix() for file in files}

    @cached_property
    def cohort(self) -> Cohort:
        blocks, sessions, classes = {}, {}, self.settings.classes
        for person, spans in self.people.items():
            labels = defaultdict(set)
            for span in (span for span in spans if span.label in (*classes, "")):
                # Events are taken to bring every class; the check of the headers makes sure.
                labels[span.session, span.block].update([span.label] if span.label else classes)
            blocks[person] = len(labels) * all(found >= set(classes) for found in labels.values())
            sessions[person] = len({session for session, _ in labels})
        return Cohort(blocks, sessions)

    @cached_property
    def rounds(self) -> dict[str, dict[str, list[Round]]]:
        """For each method and test participant, what is tested with which models."""
        methods = self.settings.methods
        return {name: {test: methods[name].rounds(self.cohort, test) for test in self.people} for name in methods}

    @cached_property
    def fits(self) -> dict[str, dict[str, Fit]]:
        """For each method, the fits that it needs by name, each after those that tune it."""

        def add(fit: Fit, found: dict[str, Fit]) -> None:
            if fit.name not in found:
                for check in fit.tuned_by:
                    add(check.fit, found)
                found[fit.name] = fit

        result: dict[str, dict[str, Fit]] = {name: {} for name in self.rounds}
        for name, cells in self.rounds.items():
            for member in (member for rounds in cells.values() for own in rounds for member in own.members):
                add(member.fit, result[name])
        return result
