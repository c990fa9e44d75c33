"""Checks that a study's spans can carry its grid, and that nothing would leak."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from eeg_workload.errors import UserError, listed, suggest
from eeg_workload.features.frames import frame_onsets
from eeg_workload.features.settings import FeatureSet
from eeg_workload.methods.plan import Part
from eeg_workload.methods.splits import Timeline, select, window_starts
from eeg_workload.recordings.spans import Span
from eeg_workload.study.study import Study

LONGEST_SPAN = 7 * 24 * 3600
MOST_CELLS = 200_000
MOST_PLAN_ENTRIES = 30_000_000
"""Fits times the participants in each."""


def require_bearable_size(study: Study) -> None:
    settings, people = study.settings, len(study.people)
    points = len(settings.features) * len(settings.sequence_lengths) * len(settings.architectures)
    cells = points * len(settings.methods) * people
    entries = points * sum(method.plan_size(people) for method in settings.methods.values())
    if cells > MOST_CELLS:
        raise UserError(f"{study.path}: the grid has {cells:,} cells; the limit is {MOST_CELLS:,}. Split the study.")
    if entries > MOST_PLAN_ENTRIES:
        raise UserError(
            f"{study.path}: the fits times their participants come to {entries:,}; the limit is "
            f"{MOST_PLAN_ENTRIES:,}. Set `inner_folds` of group_cv to a few, or split the study."
        )


def design_problems(study: Study) -> list[str]:
    return [*_shared_signal(study), *_participants(study), *_normalization_units(study), *_exclusions(study)]


def _shared_signal(study: Study) -> Iterator[str]:
    by_file: dict[Path, list[Span]] = defaultdict(list)
    for span in study.spans:
        by_file[span.file].append(span)
        if (span.duration or 0) > LONGEST_SPAN:
            yield f"{span.origin}: the span lasts over a week. Give `duration` in seconds."
    for file, spans in by_file.items():
        first, *rest = sorted(spans, key=lambda span: span.onset)
        latest = first
        for span in rest:
            if span.participant != first.participant:
                yield (
                    f"{span.origin}: {file.name} is also listed for participant '{first.participant}' "
                    f"({first.origin}). A recording belongs to one participant."
                )
            elif span.onset < (latest.stop or math.inf) - 1e-6:
                yield f"{span.origin}: the span overlaps another ({latest.origin}). Correct `onset` or `duration`."
            latest = max(latest, span, key=lambda s: s.stop or math.inf)


def _participants(study: Study) -> Iterator[str]:
    settings = study.settings
    seen: dict[str, str] = {}
    for person, spans in study.people.items():
        if (twin := seen.setdefault(person.casefold(), person)) != person:
            yield f"{spans[0].origin}: '{person}' and '{twin}' differ only in case. Spell them alike or apart."
        labels = {span.label for span in spans}
        if "" not in labels and (missing := [name for name in settings.classes if name not in labels]):
            yield f"{spans[0].origin}: participant '{person}' has no span of {listed(missing)}. Add one or remove them."
    for name, method in settings.methods.items():
        if len(study.people) < method.least_participants:
            yield (
                f"{study.path}: methods.{name}: needs {method.least_participants} participants, but there are "
                f"{len(study.people)}. Add participants or choose another method."
            )


def _normalization_units(study: Study) -> Iterator[str]:
    """Ranks within a unit that holds one class would erase the difference between the classes."""

    def pure(unit: str) -> list[Span]:
        groups = defaultdict(list)
        for span in study.spans:
            groups[span.participant, span.session, span.block if unit == "block" else ""].append(span)
        mixed = {person for person, spans in study.people.items() if len({s.label for s in spans}) > 1}
        return [
            g[0] for g in groups.values() if len({s.label for s in g}) == 1 and g[0].label and g[0].participant in mixed
        ]

    for name, features in study.settings.features.items():
        unit = features.normalization_unit
        if features.normalization == "ecdf" and unit != "participant" and (spans := pure(unit)):
            wider = "participant" if pure("session") else "session"
            yield (
                f"{study.path}: features.{name}: a {unit} of participant '{spans[0].participant}' holds only the "
                f"class '{spans[0].label}' ({spans[0].origin}), so `ecdf` would erase its signal. "
                f"Set `normalization_unit: {wider}`."
            )


def _exclusions(study: Study) -> Iterator[str]:
    """A built-in kind or a length that the grid no longer has may stay excluded; a misspelling may not."""
    settings = study.settings
    axes = {"features": settings.features, "architecture": settings.architectures, "method": settings.methods}
    known = {axis: [*entries, *next(iter(entries.values())).registry] for axis, entries in axes.items()}  # type: ignore
    for name, analysis in settings.statistics.analyses.items():
        for axis, level in ((a, v) for rule in analysis.exclude for a, levels in rule.items() for v in levels):
            names = known.get(axis, list(map(str, settings.sequence_lengths)))
            if level not in names and (axis in known or not level.isdecimal()):
                yield f"{study.path}: statistics.analyses.{name}.exclude: no {axis} '{level}'. {suggest(level, names)}"


def length_problems(study: Study, folds: bool = True) -> list[str]:
    """Spans and folds too short for the longest window. Passes over spans whose duration is not known."""
    length, problems = max(study.settings.sequence_lengths), []
    parts: dict[str, dict[Part, str]] = defaultdict(dict)
    for method, fits in study.fits.items() if folds else []:
        for part in (part for fit in fits.values() for part in (*fit.validate, *fit.train) if part.split != "all"):
            parts[part.participant].setdefault(part, method)
    for name, features in study.settings.features.items():
        needed = features.window + (length - 1) * features.step
        for person, spans in study.people.items():
            short = [span for span in spans if span.duration and _longest(span) < needed - 1e-6]
            problems += [
                f"{span.origin}: the span of {_longest(span):g} s{' between gaps' * (len(span.pieces) > 1)} "
                f"is too short for {length} frames of '{name}', "
                f"which take {needed:g} s. Shorten `sequence_lengths` or remove the span."
                for span in short
            ]
            if not short and parts[person] and all(span.duration and span.label for span in spans):
                problems += _short_folds(study, _timeline(spans, features), parts[person], length)
    return problems


def _longest(span: Span) -> float:
    return max((seconds for _, seconds in span.pieces), default=span.duration or 0)


def _timeline(spans: list[Span], features: FeatureSet) -> Timeline:
    spans = [replace(s, onset=t, duration=d) for s in spans for t, d in s.pieces or [(s.onset, s.duration or 0)]]
    onsets = [frame_onsets(span.onset, span.duration or 0, features.window, features.step) for span in spans]
    number = np.repeat(np.arange(len(spans)), list(map(len, onsets)))
    file, session, block, label = np.array([(str(s.file), s.session, s.block, s.label) for s in spans])[number].T
    return Timeline(file, np.concatenate(onsets), number, session, block, label, features.window)


def _short_folds(study: Study, frames: Timeline, parts: dict[Part, str], length: int) -> list[str]:
    for part, method in parts.items():
        mask = select(frames, part)
        present = frames.label[window_starts(frames.span, mask, length)]
        if missing := [name for name in study.settings.classes if name not in present]:
            return [
                f"{study.path}: methods.{method}: with {part.folds} folds, participant '{part.participant}' has no "
                f"window of {length} frames of '{missing[0]}' {'outside' if part.rest else 'in'} fold "
                f"{part.fold + 1}. Shorten `sequence_lengths`"
                + " or change `time_folds`" * (part.split == "time")
                + "."
            ]
    return []
