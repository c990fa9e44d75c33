"""The recording sheet: one row for each labelled span."""

import difflib
import os
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from eeg_workload.errors import UserError, listed, suggest
from eeg_workload.features.imported import ARRAY_SUFFIXES
from eeg_workload.features.settings import BASELINE
from eeg_workload.recordings.companions import SUFFIXES, header_of, is_recording, whole_recording
from eeg_workload.recordings.spans import Rating, Span
from eeg_workload.study.sheet_times import NO_VALUE, Rows, TimeColumns, meaning_of, number_or_none
from eeg_workload.tables import parse_number, read_rows

REQUIRED = ("participant", "file", "label")
PLACING = ("session", "block", "onset", "duration")
"""These columns are optional, but a misspelt one would silently shift every span."""
OPTIONAL = (*PLACING, "order", "task", "rating")
NAMING = {*REQUIRED, *OPTIONAL} - {"onset", "duration"}
NO_RATING = (*NO_VALUE, "na", "nan", "#n/a")
"""R, MATLAB and spreadsheets write a missing number in these ways."""


def read_sheet(
    path: Path, classes: list[str], by_events: bool = False, encoding: str | None = None, notes: list[str] | None = None
) -> tuple[list[Span], list[str]]:
    """The spans that could be read, and the problems of all rows. With `by_events`, a row needs no label.

    What is ignored or assumed is added to `notes`.
    """
    required = REQUIRED[:2] if by_events else REQUIRED
    remarks: list[str] = []
    rows = read_rows(path, required, encoding, notes=remarks)
    if not rows:
        raise UserError(
            f"{path}: there are no rows under the header. Add one for each labelled span.",
            *(f"{path}: {remark}" for remark in remarks),
        )
    columns = _Columns(rows)
    if notes is not None:
        notes += [f"{path.name}: {note}" for note in (*remarks, *columns.notes)]
    spans, problems = [], [f"{path}: {problem}" for problem in columns.problems]
    numbered = {(row["participant"], name) for _, row in rows for name in ("session", "block") if row.get(name)}
    labels = list(dict.fromkeys([*classes, BASELINE]))

    for number, row in rows:
        origin = f"{path}, row {number}"
        faults = [f"`{name}` is empty. Fill it in." for name in required if not row[name]]
        faults += [
            f"`{name}` is empty, but other rows of this participant have one. Fill it in."
            for name in ("session", "block")
            if not row.get(name) and (row["participant"], name) in numbered
        ]
        label = as_spelt_in(row.get("label", ""), labels)
        if by_events and label not in labels and label.casefold() in NO_RATING:
            label = ""
        if label and label not in labels:
            faults.append(f"the label '{label}' is not in `classes`. {suggest(label, classes)}")
        file = _locate(path.parent, row["file"])
        if row["file"] and (fault := file_fault(file)):
            faults.append(fault)
        onset, duration = columns.times.extent(row, faults)
        problems += [f"{origin}: {fault}" for fault in faults]
        if row["participant"] and row["file"] and (label or by_events):
            session, block = (without_decimals(row.get(name) or "1") for name in ("session", "block"))
            place = (session, block, onset, duration)
            order, task, rating = columns.order.get(number), row.get("task", ""), row.get("rating", "")
            ratings = () if rating.casefold() in NO_RATING else (Rating(onset, rating, origin),)
            span = Span(row["participant"], file, label, *place, order=order, task=task, origin=origin, ratings=ratings)
            spans.append(replace(span, doubt=columns.times.doubt(row)))
    return spans, problems


def rating_problems(spans: list[Span]) -> Iterator[str]:
    for rating in (rating for span in spans for rating in span.ratings if rating.text):
        try:
            parse_number(rating.text)
        except ValueError as error:
            yield f"{rating.origin}: `rating`: {error} Leave it empty if there is no rating."


def file_fault(file: Path) -> str | None:
    """Say why the file is neither a recording nor an array of features, or return None if it is one."""
    if not os.path.exists(file):  # noqa: PTH110 (Path raises on an overlong name)
        return f"the file {file} does not exist. Paths are absolute or relative to the sheet."
    if is_recording(file) or (file.suffix.lower() in ARRAY_SUFFIXES and file.is_file()):
        return None
    if (whole := header_of(file) or whole_recording(file)) != file:
        return f"{file.name} is only a part of a recording. Name {whole.name} instead."
    if file.is_dir():
        return f"{file} is a folder. Name one recording in it."
    return f"{file.name} has no known format. Use one of {listed(SUFFIXES, most=len(SUFFIXES))}."


class _Columns:
    """Works out what a sheet's columns mean. Labs add their own, and some of those have names that are used here."""

    def __init__(self, rows: Rows) -> None:
        self.rows = rows
        self.times = TimeColumns(rows, [name for name in rows[0][1] if name not in NAMING])
        self.notes, self.problems = self.times.notes, self.times.problems
        self.filled = [name for name in rows[0][1] if any(row[name].casefold() not in NO_VALUE for _, row in rows)]
        self.order = self._order()
        self._name_the_others()

    def _order(self) -> dict[int, float]:
        """Read the column `order`, by row number.

        It counts only if each person has it in all of their rows or in none.
        """
        stated = [(number, row) for number, row in self.rows if row.get("order", "").casefold() not in NO_VALUE]
        order = {number: value for number, row in stated if (value := number_or_none(row["order"])) is not None}
        people = {row["participant"] for _, row in stated}
        if lacking := [number for number, row in self.rows if row["participant"] in people and number not in order]:
            self.notes.append(
                f"the column 'order' is ignored, as row {lacking[0]} has no number in it. The rows' own order is "
                "taken as their order in time. Number every row, or rename the column."
            )
            return {}
        return order

    def _name_the_others(self) -> None:
        header, ignored = self.rows[0][1], []
        absent = [name for name in OPTIONAL if name not in header]
        for column in header:
            if column in (*REQUIRED, *OPTIONAL, *self.times.explained):
                continue
            near = difflib.get_close_matches(column.split("_(")[0], absent, n=1, cutoff=0.8)
            if near and near[0] in PLACING and not (column.startswith("note") or meaning_of(column)[0]):
                self.problems.append(
                    f"the column '{column}' would be ignored. Call it '{near[0]}', or something unlike that."
                )
            elif column in self.filled:
                name = f"'{column}'" if column else "one without a name"
                ignored.append(f"{name} (did you mean '{near[0]}'?)" if near else name)
        if ignored:
            self.notes.append(f"these columns are ignored: {listed(ignored, most=30)}.")
            if any(re.search("tlx|rsme", name, re.IGNORECASE) for name in ignored):
                self.notes.append("a graded study relates its index to ratings if their column is called `rating`.")


def without_decimals(text: str) -> str:
    """Read 1.0 as 1, since pandas writes whole numbers like that once a column has an empty cell."""
    return re.sub(r"^(\d+)[.,]0$", r"\1", text)


def as_spelt_in(label: str, classes: list[str]) -> str:
    """Spell a label as its class is spelt, since spreadsheets capitalise words by themselves."""
    same = [name for name in classes if without_decimals(name.casefold()) == without_decimals(label.casefold())]
    return same[0] if len(same) == 1 else label


def _locate(folder: Path, text: str) -> Path:
    """Find a file of the sheet, even if its path was written on Windows or macOS has decomposed its accents."""
    slashed = text.replace("\\", "/")
    spellings = (text, slashed, unicodedata.normalize("NFD", slashed))
    files = [Path.home() / name[2:] if name.startswith("~/") else folder / name for name in spellings]
    return next(filter(os.path.exists, files), files[1])
