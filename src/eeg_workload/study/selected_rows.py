"""Read the rows of a table of features that a study selects, and say what is doubtful about them."""

import contextlib
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from pathlib import Path

import numpy as np

from eeg_workload.errors import UserError, listed, suggest
from eeg_workload.features.settings import BASELINE
from eeg_workload.features.table_rows import cell_value
from eeg_workload.recordings.table import Table
from eeg_workload.study.sheet import NO_RATING, as_spelt_in, without_decimals
from eeg_workload.study.sheet_times import SECONDS, Rows, meaning_of, parse_time
from eeg_workload.study.table_columns import choose_features
from eeg_workload.tables import column_key, read_rows

OPTIONAL = {"session": "session", "block": "block", "task": "task", "recording": "file", "onset": "onset"}
"""For each setting that may be left out, the column of the sheet that then takes its place."""
USUAL_NAMES = {
    "participant": [
        "participant",
        "participant_id",
        "subject",
        "subject_id",
        "subj",
        "sub",
        "person",
        "pid",
        "vp",
        "id",
    ],
    "label": ["label", "workload", "load", "level", "class", "difficulty", "condition", "target"],
    "session": ["session", "session_id", "ses", "day", "visit"],
    "block": ["block", "run"],
    "recording": ["file", "filename", "file_name", "recording"],
    "onset": ["onset", "time", "start", "epoch", "frame"],
}
PLACING = ("session", "block", "recording")
"""In these columns `NA` is an empty cell. A participant or a label may really be called so."""
UNEQUAL_GAPS = 0.1
"""The user is cautioned if the share of incomplete rows differs by more than this between two classes."""
OF_LONG_FORMAT = ("channel", "electrode", "band", "variable", "feature")
LIKELY = [name for names in USUAL_NAMES.values() for name in names]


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


def guess_table(file: Path, encoding: str | None = None) -> Table | None:
    """Name a file's columns by their usual names. Returns None unless it has labelled rows of several people."""
    if file.suffix.lower() not in (".csv", ".tsv", ".txt", ".xlsx", ".xlsm") or not file.is_file():
        return None
    try:
        rows = read_rows(file, (), encoding, LIKELY)
    except UserError:  # it may be a recording, whose reader says what is wrong
        return None
    header = rows[0][1] if rows else {}

    def suits(role: str, column: str) -> bool:
        cells = [row[column] for _, row in rows]
        if role == "participant":  # `id` may number the rows
            return 2 <= len(set(cells)) < len(cells)
        return role != "onset" or column == "onset" or not any(math.isnan(_time(cell)) for cell in cells)

    found = {
        role: name
        for role, names in (USUAL_NAMES | {"onset": _like_onsets(rows)}).items()
        for name in reversed(names)
        if name in header and suits(role, name)
    }
    if not {"participant", "label"} <= set(found):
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
            every = read_rows(source.file, self.header, encoding, LIKELY, self.notes)
        except UserError as error:
            advice = " Name the table's own columns in `recordings`, as in `participant: subject`."
            raise UserError(*(p + advice * ("there is no column" in p) for p in error.problems)) from None
        if not every:
            raise UserError(f"{source.file}: there are no rows under the header. Add one for each frame.")
        self.roles = {role: name for role, name in OPTIONAL.items() if any(row.get(name) for _, row in every)}
        self.roles |= {role: column_key(name) for role, name in named.items()}
        rows = self._select(every)
        spans, times = zip(*self._cells(every, {number for number, _ in rows}), strict=True)
        self._refuse_long_format(rows, spans)
        self.features, notes = choose_features(source, rows, self.roles, spans, times)
        values = np.column_stack(list(self.features.values()))
        self.frames = [
            Frame(number, *names, time, its_values.tobytes())  # type: ignore[call-arg]
            for (number, _), names, time, its_values in zip(rows, spans, times, values, strict=True)
        ]
        self.order = {number: _time(row.get("order", "")) for number, row in rows}
        """For each row, the number in the column `order`, which places its span in time as it does in a sheet."""
        self.ratings = {n: row["rating"] for n, row in rows if row.get("rating", "").casefold() not in NO_RATING}
        clocks = [self.roles["onset"]] if "onset" in self.roles else set(_like_onsets(every)) - set(self.features)
        self.clocks = {name: {n: _time(row[name], name) for n, row in rows} for name in sorted(clocks)}
        """Each row's number in the column of onsets or, without one, in the columns that are named like one."""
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
                if (not cell[role] and role != "task") or (role in PLACING and cell[role].casefold() in NO_RATING)
            ]
            label, time = as_spelt_in(cell["label"], labels), float(places[where])
            if self.classes and label and label not in labels:
                its_faults.append(
                    f"the label '{label}' is not in `classes`. {suggest(label, self.classes)} "
                    "`recordings.select` leaves rows out."
                )
            if cell.get("onset") and not math.isfinite(time := _time(row[self.roles["onset"]], self.roles["onset"])):
                its_faults.append(f"`{self.roles['onset']}` is not a number. Give seconds, m:ss or frame numbers.")
            for fault in its_faults:
                faults.setdefault(fault, f"{self.source.file}, row {number}: {fault}")  # each is said once
            cells.append(((*where, cell.get("block", "1"), cell.get("task", ""), label), time))
        if faults:
            raise UserError(*faults.values())
        return cells

    def _refuse_long_format(self, rows: Rows, spans: Sequence[tuple[str, ...]]) -> None:
        for column in OF_LONG_FORMAT:
            names = {(span, row.get(column, "")) for span, (_, row) in zip(spans, rows, strict=True)}
            is_text = any(name and math.isnan(_time(name)) for _, name in names)
            if is_text and len(names) > len(set(spans)) and column not in self.roles.values():
                raise UserError(
                    f"{self.source.file}: has a row for each {column}, but a row must be a whole frame. "
                    f"Pivot '{column}' into columns, or keep one with `select`."
                )

    def _incomplete_rows(self, values: np.ndarray, whole: np.ndarray) -> list[str]:
        """Return notes on the rows that lack a value. Raise UserError if someone has no complete row of a class."""
        worst = list(self.features)[np.isfinite(values).sum(axis=0).argmin()]
        groups = [(frame.participant, frame.label) for frame in self.frames]
        if lacking := set(groups) - set(compress(groups, whole)):
            person, label = min(lacking)
            raise UserError(
                f"{self.source.file}: every row of '{label}' by {person} lacks a value. Most of the table's gaps "
                f"are in '{worst}'. Fill them in, or leave the column or the participant out."
            )
        notes = [f"{np.sum(~whole):,} of its rows lack a value, most in '{worst}'. They are marked as bad frames."]
        labels, numbers = np.unique([label for _, label in groups], return_inverse=True)
        shares = np.bincount(numbers, ~whole) / np.bincount(numbers)
        if np.ptp(shares) > UNEQUAL_GAPS:
            notes.append(
                f"they are {shares.max():.0%} of '{labels[shares.argmax()]}' but {shares.min():.0%} of "
                f"'{labels[shares.argmin()]}'. A model can tell the classes apart by that alone, which inflates its "
                "score."
            )
        return notes

    def _remarks(self, values: np.ndarray) -> list[str]:
        whole = np.isfinite(values).all(axis=1)
        notes = [] if whole.all() else self._incomplete_rows(values, whole)
        if repeated := whole.sum() - len(np.unique(values[whole], axis=0)):
            notes.append(f"{repeated:,} rows repeat the features of another. Copies inflate the scores: remove them.")
        if len(tasks := sorted({frame.task for frame in self.frames} - {""})) > 1:
            notes.append(f"it holds the tasks {listed(tasks)}. `select: {{{self.roles['task']}: ...}}` keeps one.")
        if "recording" not in self.roles:
            notes.append("no column names the recordings, so each session is taken to be one.")
        if "onset" not in self.roles:
            notes.append("no column is named as `onset`, so the rows' order is taken as their order in time.")
        return notes


def _like_onsets(rows: Rows) -> list[str]:
    """The columns that are named like the time of a row, the likeliest first."""
    header = rows[0][1] if rows else {}
    with_units = [
        name for name in header if (meaning := meaning_of(name))[0] == "start" or (any(meaning) and not meaning[0])
    ]
    return [name for name in dict.fromkeys([*USUAL_NAMES["onset"], *with_units]) if name in header]


def _time(text: str, column: str = "") -> float:
    """The number in a cell, or NaN. It is in seconds if the cell or its column's name shows a unit."""
    unit = meaning_of(column)[1]
    with contextlib.suppress(ValueError):
        return cell_value(text) * SECONDS.get(unit, 1)
    with contextlib.suppress(ValueError):
        return parse_time(text, unit)
    return math.nan
