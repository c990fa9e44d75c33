"""Checks that a study's spans can carry its grid, and that nothing would leak."""

import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from eeg_workload.errors import UserError, listed
from eeg_workload.features.frames import frame_onsets, seconds_needed
from eeg_workload.features.imported import ARRAY_SUFFIXES
from eeg_workload.features.settings import BASELINE, FeatureSet
from eeg_workload.features.timeline import Timeline
from eeg_workload.methods.parts import Part
from eeg_workload.methods.splits import part_windows
from eeg_workload.recordings.events import pieces
from eeg_workload.recordings.spans import LONGEST_SPAN, Span
from eeg_workload.study.settings import StudySettings
from eeg_workload.study.sheet import rating_problems, without_decimals
from eeg_workload.study.study import Study

MOST_CELLS = 50_000
MOST_PLAN_ENTRIES = 30_000_000
"""The limit on the number of fits times the participants in each."""


def require_bearable_grid(path: Path, settings: StudySettings, people: int = 1) -> int:
    """Refuse a grid with too many cells. Return the number of its points for one method."""
    axes = (settings.features, settings.sequence_lengths, settings.architectures, settings.seed)
    points = math.prod(map(len, axes))
    if (cells := points * len(settings.methods) * people) > MOST_CELLS:
        raise UserError(f"{path}: the grid has {cells:,} cells or more; the limit is {MOST_CELLS:,}. Split the study.")
    return points


def require_bearable_size(study: Study) -> None:
    settings, people = study.settings, len(study.people)
    entries = require_bearable_grid(study.path, settings, people) * sum(
        m.plan_size(people) for m in settings.methods.values()
    )
    if entries > MOST_PLAN_ENTRIES:
        raise UserError(
            f"{study.path}: the fits times their participants come to {entries:,}; the limit is "
            f"{MOST_PLAN_ENTRIES:,}. Set `inner_folds` of group_cv to a few, or split the study."
        )


def code_problems(settings: StudySettings, run: bool) -> list[str]:
    """Ask each architecture that names a user's code whether that can be found and, with `run`, whether it works."""
    problems = []
    for name, kind in settings.architectures.items():
        try:
            if hasattr(kind, "require_code"):
                kind.require_code(run)
        except UserError as error:
            problems.append(f"architectures.{name}: {error}")
    return problems


def design_problems(study: Study) -> list[str]:
    return [*span_problems(study), *_participants(study), *_normalization_units(study), *_first_blocks(study)]


def span_problems(study: Study) -> list[str]:
    """List what is wrong with the spans themselves, whether they are to train a model or only to be predicted."""
    ratings = rating_problems(study.spans) if study.settings.graded else ()
    return [*_shared_signal(study), *_twins(study), *_sources(study), *ratings]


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
                advice = f"Note that {span.doubt[1]}" if span.doubt else "Correct the times in one row."
                if span.by_event or latest.by_event:
                    advice = "Take one of the two out of `events`."
                    if span.onset > latest.onset and not study.settings.events_until_next:
                        advice += " Or set `events_until_next: true` to end each event where the next begins."
                yield f"{span.origin}: the span overlaps another ({latest.origin}). {advice}"
            latest = max(latest, span, key=lambda s: s.stop or math.inf)


def _likeness(person: str) -> tuple[str, ...]:
    """A key that is equal for `P 01`, `p-1` and `P1`, but not for `1-12` and `11-2`."""
    plain = without_decimals(unicodedata.normalize("NFKC", person).casefold())
    parts = (re.sub(r"[\s_-]", "", part) for part in re.split(r"(\d+)", plain))
    return tuple(part.lstrip("0") or "0" if part.isdecimal() else part for part in parts)


def _twins(study: Study) -> Iterator[str]:
    seen: dict[tuple[str, ...], str] = {}
    for person, spans in study.people.items():
        if (twin := seen.setdefault(_likeness(person), person)) != person:
            how = "case" if person.casefold() == twin.casefold() else "zeros, spacing or case"
            yield (
                f"{spans[0].origin}: '{person}' and '{twin}' differ only in {how}, so one person may be in both "
                "training and test. Spell them alike or apart."
            )


def _participants(study: Study) -> Iterator[str]:
    settings = study.settings
    for person, spans in study.people.items():
        labels = {span.label for span in spans}
        if "" not in labels and (missing := [name for name in settings.classes if name not in labels]):
            yield f"{spans[0].origin}: participant '{person}' has no span of {listed(missing)}. Add one or remove them."
    for name, method in settings.methods.items():
        if len(study.people) < method.least_participants:
            yield (
                f"{study.path}: methods.{name}: needs {method.least_participants} participants, but there are "
                f"{len(study.people)}. Add participants or choose another method."
            )
        elif why := method.unfit(study.cohort):
            yield f"{study.path}: methods.{name}: {why}"


def _units(study: Study, unit: str) -> list[list[Span]]:
    groups = defaultdict(list)
    for span in study.spans:
        within = {"participant": (), "session": (span.session,), "block": (span.session, span.block)}[unit]
        groups[span.participant, within].append(span)
    return list(groups.values())


def _normalization_units(study: Study) -> Iterator[str]:
    """Check that each block or session can be calibrated. Calibrating on one class alone would erase its signal."""
    classes = {*study.settings.classes, ""}
    mixed = {person for person, spans in study.people.items() if len({s.label for s in spans} & classes) > 1}

    def pure(unit: str) -> list[Span]:
        scored = ([span for span in group if span.label in classes] for group in _units(study, unit))
        return [
            spans[0]
            for spans in scored
            if len({s.label for s in spans}) == 1 and spans[0].label and spans[0].participant in mixed
        ]

    for name, features in study.settings.features.items():
        unit = features.reference_unit
        if features.calibration.leans_on_scored_frames and (spans := pure(unit)):
            yield (
                f"{study.path}: features.{name}: a {unit} of participant '{spans[0].participant}' holds only the "
                f"class '{spans[0].label}' ({spans[0].origin}), so calibrating on it would erase its signal. "
                f"Set `normalization_unit: {'participant' if pure('session') else 'session'}`."
            )
        for group in _units(study, unit) if features.calibration.takes_a_baseline else []:
            if BASELINE in classes or not {BASELINE, ""} & {span.label for span in group}:
                yield (
                    f"{group[0].origin}: features.{name} needs a span labelled `baseline`, which is no class, in this "
                    f"{unit} of participant '{group[0].participant}'. Add one, or widen `normalization_unit`."
                )


def _first_blocks(study: Study) -> Iterator[str]:
    """A calibration run must be over before the rest begins, and leave every class to be scored."""
    settings, cohort = study.settings, study.cohort
    keys = [f"features.{name}" for name, kind in settings.features.items() if kind.calibration.takes_the_first_block]
    keys += [f"methods.{name}" for name, kind in settings.methods.items() if kind.personalising()]
    for person in study.people if keys else []:
        first, later = cohort.first_block(person)
        if lacking := cohort.lacking(later):
            yield (
                f"{study.path}: {keys[0]}: participant '{person}' has no span of {listed(lacking)} after their first "
                "block, which calibrates and is not scored. Number the blocks in the sheet's column `block`."
            )
            return
        if set(cohort.rows_in_time[person][: len(first)]) != set(first):
            yield (
                f"{study.path}: {keys[0]}: another block of participant '{person}' begins before their first has "
                "ended. Correct `block` or `order`."
            )


def _sources(study: Study) -> Iterator[str]:
    for span in [] if study.table else study.spans:
        if study.imported != (span.file.suffix.lower() in ARRAY_SUFFIXES) or (study.imported and not span.label):
            yield f"{span.origin}: features of the kind `imported`, and only they, take labelled .npy or .npz files."
            return


def length_problems(study: Study, folds: bool = True) -> list[str]:
    """List the spans and folds that are too short for the longest window.

    Spans of unknown duration are skipped, and so are those of events, which `without_short_events` sees to.
    """
    length, problems = max(study.settings.sequence_lengths), []
    parts: dict[str, dict[Part, str]] = defaultdict(dict)
    for method, fits in study.fits.items() if folds else []:
        used = [one.test for rounds in study.rounds[method].values() for one in rounds]
        for part in (*used, *(part for fit in fits.values() for part in (*fit.validate, *fit.train))):
            if part.split != "all" or part.only:
                parts[part.participant].setdefault(part, method)
    timings = {(f.window, f.step, f.trim, f.per_span): name for name, f in reversed(study.settings.features.items())}
    for name in timings.values():
        features = study.settings.features[name]
        needed = seconds_needed(length, features)
        for person, every in study.people.items():
            spans = [span for span in every if span.label in (*study.settings.classes, "") and span.duration != 0]
            short = [span for span in spans if span.duration and not span.by_event and span.longest < needed - 1e-6]
            problems += [
                f"{span.origin}: the span of {span.longest:g} s{' between gaps' if len(span.pieces) > 1 else ''} "
                f"is too short for {length} frames of '{name}', "
                f"which take {needed:g} s. Shorten `sequence_lengths` or remove the span."
                for span in short
            ]
            if not short and parts[person] and all(span.duration and span.label for span in spans):
                problems += _short_folds(
                    study, _timeline(spans, study.recordings(person), features), parts[person], length
                )
    return problems


def _timeline(spans: list[Span], names: dict[Path, str], features: FeatureSet) -> Timeline:
    framed = [
        (span, *frame_onsets(first, seconds, features))
        for span in spans
        for first, seconds, _ in pieces(
            span.onset + features.trim, (span.duration or 0) - 2 * features.trim, span.pieces or [(0, math.inf)]
        )
    ]
    number = np.repeat(np.arange(len(framed)), [len(onsets) for _, onsets, _ in framed])
    file, session, block, label = np.array([(names[s.file], s.session, s.block, s.label) for s, _, _ in framed])[
        number
    ].T
    onset = np.concatenate([onsets for _, onsets, _ in framed])
    return Timeline(file, onset, number, session, block, label, onset + np.array([w for _, _, w in framed])[number])


def _short_folds(study: Study, frames: Timeline, parts: dict[Part, str], length: int) -> list[str]:
    for part, method in parts.items():
        present = frames.label[part_windows(frames, part, length)[1]]
        if missing := [name for name in study.settings.classes if name not in present]:
            where = f"the part {part.only.name}" if part.only else f"the fold {part.folds_name}"
            return [
                f"{study.path}: methods.{method}: participant '{part.participant}' has no window of {length} frames of "
                f"'{missing[0]}' in {where}. Shorten `sequence_lengths`, or "
                f"{'give it more seconds' if part.only else 'use fewer folds'}."
            ]
    return []
