"""Turn a table of features into spans. Nothing is written: the job that makes a cube reads its rows from the table."""

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import groupby, pairwise
from pathlib import Path

import numpy as np

from eeg_workload.errors import UserError, listed, suggest
from eeg_workload.features.settings import BASELINE
from eeg_workload.features.table_rows import TableRows, cell_value
from eeg_workload.naming import path_safe
from eeg_workload.recordings.spans import Span
from eeg_workload.recordings.table import Table
from eeg_workload.study.settings import StudySettings
from eeg_workload.study.sheet import NO_RATING, Rows, as_spelt_in, without_decimals
from eeg_workload.study.table_columns import choose_features
from eeg_workload.tables import column_key, read_rows

OPTIONAL = {"session": "session", "block": "block", "task": "task", "recording": "file", "onset": "onset"}
"""For each setting that may be left out, the column of the sheet that then takes its place."""
USUAL_NAMES = {
    "participant": ["participant", "participant_id", "subject", "subject_id", "subj", "sub", "person", "pid", "id"],
    "label": ["label", "workload", "load", "level", "class", "difficulty", "condition", "target"],
    "session": ["session", "session_id", "ses", "day", "visit"],
    "block": ["block", "run"],
    "recording": ["file", "filename", "file_name", "recording"],
    "onset": ["onset", "time", "start", "epoch", "frame"],
}
LIKELY = [name for names in USUAL_NAMES.values() for name in names]
GAP = 1.5
"""An onset that lies more than this many usual steps after the last one begins a new piece of its span."""


@dataclass(frozen=True)
class Frame:
    """A selected row of the table."""

    number: int
    participant: str
    session: str
    recording: str
    block: str
    task: str
    label: str
    time: float
    """Its onset or, without that column, its place among all the rows of its recording."""
    values: bytes = b""

    @property
    def condition(self) -> tuple[str, str, str]:
        """What the frames of one span have in common."""
        return self.block, self.task, self.label


@dataclass(frozen=True)
class TableData:
    file: Path
    people: dict[str, TableRows]


def guess_table(file: Path, encoding: str | None = None) -> Table | None:
    """Name a file's columns by their usual names. Returns None unless it has labelled rows of several people."""
    if file.suffix.lower() not in (".csv", ".tsv", ".txt", ".xlsx", ".xlsm") or not file.is_file():
        return None
    try:
        rows = read_rows(file, (), encoding, LIKELY)
    except UserError:  # it may be a recording, whose reader says what is wrong
        return None
    header = rows[0][1] if rows else {}
    found = {role: name for role, names in USUAL_NAMES.items() for name in reversed(names) if name in header}
    if not {"participant", "label"} <= set(found) or len({row[found["participant"]] for _, row in rows}) < 2:
        return None
    named = {role: name for role, name in found.items() if name != OPTIONAL.get(role, role)}
    return Table.model_validate({"kind": "table", "file": file, **named})


class SelectedRows:
    """The rows and columns of a table that a study uses. Without `classes`, any label is accepted."""

    def __init__(self, source: Table, classes: list[str] | None = None, encoding: str | None = None) -> None:
        self.source, self.classes, self.notes = source, classes, list[str]()
        named = {role: name for role in ("participant", "label", *OPTIONAL) if (name := getattr(source, role))}
        self.header = [*named.values(), *source.select]
        try:
            every = read_rows(source.file, self.header, encoding, LIKELY)
        except UserError as error:
            advice = " Name the table's own columns in `recordings`, as in `participant: subject`."
            raise UserError(*(p + advice * ("there is no column" in p) for p in error.problems)) from None
        if not every:
            raise UserError(f"{source.file}: there are no rows under the header. Add one for each frame.")
        self.roles = {role: name for role, name in OPTIONAL.items() if any(row.get(name) for _, row in every)}
        self.roles |= {role: column_key(name) for role, name in named.items()}
        rows = self._select(every)
        cells = self._cells(every, {number for number, _ in rows})
        self.features, notes = choose_features(source, rows, self.roles, [names for names, _ in cells])
        values = np.column_stack(list(self.features.values()))
        self.frames = [
            Frame(number, *names, time, its_values.tobytes())  # type: ignore[call-arg, arg-type]
            for (number, _), (names, time), its_values in zip(rows, cells, values, strict=True)
        ]
        self.order = {number: _time(row.get("order", "")) for number, row in rows}
        """For each row, the number in the column `order`, which places its span in time as it does in a sheet."""
        self.ratings = {n: row["rating"] for n, row in rows if row.get("rating", "").casefold() not in NO_RATING}
        self.notes += notes + self._remarks(values)

    def _select(self, every: Rows) -> Rows:
        rows = every
        for name, wanted in self.source.select.items():
            present = sorted({row[column_key(name)] for _, row in every})
            spelt = {cell: as_spelt_in(cell, wanted) for cell in present}
            if absent := [value for value in wanted if value not in spelt.values()]:
                raise UserError(
                    f"{self.source.file}: no row has '{absent[0]}' in the column '{name}'. Correct "
                    f"`recordings.select`. {suggest(absent[0], present)}"
                )
            rows = [(number, row) for number, row in rows if spelt[row[column_key(name)]] in wanted]
        if not rows:
            raise UserError(f"{self.source.file}: no row meets all of `recordings.select`. Loosen it.")
        if len(rows) < len(every):
            self.notes.append(f"`select` keeps {len(rows):,} of its {len(every):,} rows.")
        return rows

    def _cells(self, every: Rows, selected: set[int]) -> list[tuple[tuple[str, ...], float]]:
        """For each selected row, its names in the order of `Frame`, and its time."""
        cells: list[tuple[tuple[str, ...], float]] = []
        faults, places = dict[str, str](), defaultdict[tuple[str, ...], int](int)
        labels = list(dict.fromkeys([*(self.classes or ()), BASELINE]))
        for number, row in every:
            cell = {role: without_decimals(row[column]) for role, column in self.roles.items()}
            where = (cell["participant"], cell.get("session", "1"), cell.get("recording", ""))
            places[where] += 1  # rows that are not selected count too, so that no window joins across them
            if number not in selected:
                continue
            its_faults = [
                f"`{self.roles[role]}` is empty. Fill it in, or remove the row."
                for role in cell
                if not cell[role] and role != "task"
            ]
            label, time = as_spelt_in(cell["label"], labels), float(places[where])
            if self.classes and label and label not in labels:
                its_faults.append(
                    f"the label '{label}' is not in `classes`. {suggest(label, self.classes)} "
                    "`recordings.select` leaves rows out."
                )
            if cell.get("onset") and not math.isfinite(time := _time(row[self.roles["onset"]])):
                its_faults.append(f"`{self.roles['onset']}` is not a number. Give seconds or frame numbers.")
            for fault in its_faults:
                faults.setdefault(fault, f"{self.source.file}, row {number}: {fault}")  # each is said once
            cells.append(((*where, cell.get("block", "1"), cell.get("task", ""), label), time))
        if faults:
            raise UserError(*faults.values())
        return cells

    def _remarks(self, values: np.ndarray) -> list[str]:
        notes, whole = [], np.isfinite(values).all(axis=1)
        if not whole.all():
            worst = list(self.features)[np.isfinite(values).sum(axis=0).argmin()]
            if not whole.any():
                raise UserError(f"{self.source.file}: every row lacks a value, most in '{worst}'. Fill them in.")
            notes.append(f"{np.sum(~whole):,} rows lack a value, most in '{worst}'. They are marked as bad frames.")
        if repeated := whole.sum() - len(np.unique(values[whole], axis=0)):
            notes.append(f"{repeated:,} rows repeat the features of another. Copies inflate the scores: remove them.")
        if len(tasks := sorted({frame.task for frame in self.frames} - {""})) > 1:
            notes.append(f"it holds the tasks {listed(tasks)}. `select: {{{self.roles['task']}: ...}}` keeps one.")
        if "recording" not in self.roles:
            notes.append("no column names the recordings, so each session is taken to be one.")
        return [*notes, "where no `onset` or `order` says otherwise, the rows' order is taken as their order in time."]


def _time(text: str) -> float:
    try:
        return cell_value(text)
    except ValueError:
        return math.nan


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
    spans, people, seen, steps = [], {}, dict[tuple[bytes, ...], Frame](), []
    for person, its_recordings in recordings.items():
        ordered = {names: _in_time(frames) for names, frames in its_recordings.items()}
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
    spans, rows, place, overlap = [], [], 0, max(0, math.ceil(window / step - 1e-9) - 1)
    for (block, task, label), group in groupby(frames, key=lambda frame: frame.condition):
        run = list(group)
        gaps = [n for n, (a, b) in enumerate(pairwise(run), start=1) if not 0 < b.time - a.time <= GAP * usual]
        pieces = []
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
        spans.append(replace(span, rating=table.ratings.get(run[0].number, "")))
    return spans, rows
