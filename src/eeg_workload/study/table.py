"""Turn a table of features into spans. Nothing is written: the job that makes a cube reads its rows from the table."""

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import groupby, pairwise
from pathlib import Path

import numpy as np

from eeg_workload.errors import UserError, suggest
from eeg_workload.features.table_rows import TableRows
from eeg_workload.naming import path_safe
from eeg_workload.recordings.spans import Rating, Span
from eeg_workload.recordings.table import Table
from eeg_workload.study.selected_rows import LIKELY, Frame, SelectedRows
from eeg_workload.study.settings import StudySettings
from eeg_workload.study.table_columns import LEAST_CHANGES
from eeg_workload.tables import column_key

GAP = 1.5
"""An onset that lies more than this many usual steps after the last one begins a new piece of its span."""
OUT_OF_ORDER = 0.35
"""If more than this share of neighbouring rows speak against their order, it is doubted. Shuffling gives a half."""


@dataclass(frozen=True)
class TableData:
    file: Path
    people: dict[str, TableRows]


def _in_time(frames: list[Frame]) -> list[Frame]:
    """Sort a recording's frames. Their times may run through it, start anew in each span, or start anew more often."""
    if len({frame.time for frame in frames}) == len(frames):
        return sorted(frames, key=lambda frame: frame.time)
    if len({(frame.condition, frame.time) for frame in frames}) == len(frames):
        places = {
            condition: place for place, condition in enumerate(dict.fromkeys(frame.condition for frame in frames))
        }
        return sorted(frames, key=lambda frame: (places[frame.condition], frame.time))
    return frames


def read_table_source(source: Table, settings: StudySettings, notes: list[str]) -> tuple[list[Span], TableData]:
    """Return the table's spans, and where each person's frames are. What is ignored or assumed is added to `notes`."""
    window, step = _timing(source, settings)
    table = SelectedRows(source, settings.classes, settings.reading.encoding)
    _require_columns(table, settings)
    recordings: dict[str, dict[tuple[str, str], list[Frame]]] = defaultdict(lambda: defaultdict(list))
    for frame in table.frames:
        recordings[frame.participant][frame.session, frame.recording].append(frame)
    in_time = {person: {names: _in_time(its[names]) for names in its} for person, its in recordings.items()}
    everyones = [frames for ordered in in_time.values() for frames in ordered.values()]
    if doubt := _doubt_of_the_order(table, everyones, overlapping=window > step):
        if max(settings.sequence_lengths) > 1 or any(method.uses_test_labels for method in settings.methods.values()):
            raise UserError(f"{source.file}: {doubt} Windows and splits within a person need the true order.")
        table.notes.append(doubt)
    if max(settings.sequence_lengths) > 1 and "onset" not in table.roles:
        _refuse_unseen_gaps(table, everyones)
    spans, people, seen, steps = [], {}, dict[tuple[bytes, ...], Frame](), []
    for person, ordered in in_time.items():
        pairs = (pair for frames in ordered.values() for pair in pairwise(frames))
        rises = [b.time - a.time for a, b in pairs if a.condition == b.condition and b.time > a.time]
        steps.append(usual := float(np.quantile(rises, 0.25)) if rises and "onset" in table.roles else 1.0)
        rows = {}
        for (session, recording), frames in ordered.items():
            first = seen.setdefault(tuple(frame.values for frame in frames), frames[0])
            if first is not frames[0] and (len(frames) > 1 or first.participant == person):
                raise UserError(
                    f"{source.file}, row {frames[0].number}: this recording is an exact copy of that at row "
                    f"{first.number}. List each recording once."
                )
            name = path_safe(recording or source.file.name) + (
                f" ({path_safe(session)})" if "session" in table.roles else ""
            )
            file = source.file / path_safe(person) / name  # this only names the recording
            its_spans, rows[name] = _laid_out(frames, file, usual, window, step, table)
            spans += its_spans
        people[person] = TableRows(list(table.features), rows, table.header, LIKELY, settings.reading.encoding)
    if "onset" in table.roles and (usual := float(np.median(steps))) != 1 and abs(usual / step - 1) > 0.05:
        table.notes.append(
            f"its onsets are {usual:g} apart, but the features' `step` is {step:g} s. Set `window` and `step` to the "
            "true seconds, since folds are kept apart by them."
        )
    notes += [f"{source.file.name}: {note}" for note in table.notes]
    return spans, TableData(source.file, people)


def _doubt_of_the_order(table: SelectedRows, recordings: list[list[Frame]], overlapping: bool) -> str:
    """Say why the frames seem not to be in their order in time, or return ''. Neighbours would leak between folds."""
    pairs = [pair for frames in recordings for pair in pairwise(frames)]
    for column, times in table.clocks.items():
        steps = np.array([times[b.number] - times[a.number] for a, b in pairs if a.condition == b.condition])
        if len(steps) < LEAST_CHANGES or len(set(times.values())) == 1:
            continue
        if "onset" in table.roles and (steps == 0).mean() > OUT_OF_ORDER:
            raise UserError(
                f"{table.source.file}: several rows have the same '{column}', but a row must be a whole frame. Pivot "
                "channels and bands into columns, and name the column of trials as `block`."
            )
        if (steps < 0).mean() > OUT_OF_ORDER:
            if "onset" in table.roles:
                return f"'{column}' starts anew too often to order the rows. Name the column of trials as `block`."
            return f"the rows are not in the order of '{column}'. Set `onset: {column}`, or rename it if it is no time."
    if overlapping and pairs and np.mean([a.label != b.label for a, b in pairs]) > OUT_OF_ORDER:
        return (
            "its frames overlap, yet the label changes every row or two. Sort the rows by time, or name the columns "
            "of `onset` and `recording`."
        )
    return ""


def _refuse_unseen_gaps(table: SelectedRows, recordings: list[list[Frame]]) -> None:
    """A column of times that is not the `onset` may show a gap between rows that a window would join."""
    pairs = (pair for frames in recordings for pair in pairwise(frames))
    joined = [(a.number, b.number) for a, b in pairs if a.condition == b.condition and b.time - a.time == 1]
    for column, times in table.clocks.items():
        steps = np.array([times[later] - times[earlier] for earlier, later in joined])
        if len(steps) and (usual := np.quantile(steps, 0.25)) > 0 and (gaps := steps > GAP * usual).any():
            raise UserError(
                f"{table.source.file}, row {joined[gaps.argmax()][1]}: '{column}' jumps here, and no window may cross "
                f"a gap. Set `onset: {column}` in `recordings`, or rename the column if it is no time."
            )


def _timing(source: Table, settings: StudySettings) -> tuple[float, float]:
    kinds = settings.features.values()
    if not all(kind.reads_arrays and not kind.image() for kind in kinds):
        raise UserError(f"{source.file}: holds finished features. Set `features: {{table: {{kind: imported}}}}`.")
    if len(timings := {(kind.window, kind.step) for kind in kinds}) > 1:
        raise UserError(f"{source.file}: its rows have one length. Give all feature sets one `window` and `step`.")
    return timings.pop()


def _require_columns(table: SelectedRows, settings: StudySettings) -> None:
    """Check each feature set's `channels`, which pick columns, and that a logarithm can be taken of these."""
    for name, kind in settings.features.items():
        for column in map(column_key, kind.channels or table.features):
            place = f"{table.source.file}: features.{name}"
            if column not in table.features:
                raise UserError(f"{place}: '{column}' is not among its features. {suggest(column, table.features)}")
            if why := kind.unfit_values(table.features[column]):
                raise UserError(f"{place}: the column '{column}' {why}")


def _laid_out(
    frames: list[Frame], file: Path, usual: float, window: float, step: float, table: SelectedRows
) -> tuple[list[Span], list[tuple[int, int]]]:
    """Lay a recording's frames end to end. Returns its spans, and each frame's row number and place in steps."""
    rows: list[tuple[int, int]] = []
    spans, place, overlap = [], 0, max(0, math.ceil(window / step - 1e-9) - 1)
    for (block, task, label), group in groupby(frames, key=lambda frame: frame.condition):
        run = list(group)
        gaps = [n for n, (a, b) in enumerate(pairwise(run), start=1) if not 0 < b.time - a.time <= GAP * usual]
        pieces, first_row = [], len(rows)
        for first, last in pairwise([0, *gaps, len(run)]):
            place += bool(first)  # an empty place marks the gap
            rows += [(frame.number, place + n) for n, frame in enumerate(run[first:last])]
            pieces.append((place * step, (last - first - 1) * step + window))
            place += last - first + overlap
        onset, origin = pieces[0][0], f"{file.parents[1]}, row {run[0].number}"
        extent = (run[0].session, block, onset, sum(pieces[-1]) - onset)
        between = tuple(pieces) if gaps else ()
        order = None if math.isnan(table.order[run[0].number]) else table.order[run[0].number]
        span = Span(run[0].participant, file, label, *extent, pieces=between, order=order, task=task, origin=origin)
        ratings = [
            Rating(at * step, table.ratings.get(number, ""), f"{file.parents[1]}, row {number}")
            for number, at in rows[first_row:]
        ]
        spans.append(replace(span, ratings=_rated_stretches(ratings)))
    return spans, rows


def _rated_stretches(of_each_row: list[Rating]) -> tuple[Rating, ...]:
    """Keep the rows at which the rating changes. A span's only rating holds for all of it, in whichever row it is."""
    given = [rating for rating in of_each_row if rating.text]
    if len({rating.text for rating in given}) < 2:
        return tuple(replace(rating, onset=of_each_row[0].onset) for rating in given[:1])
    return tuple(next(alike) for _, alike in groupby(of_each_row, key=lambda rating: rating.text))
