"""The recording sheet: one row for each labelled span."""

import difflib
import os
import re
import unicodedata
from pathlib import Path

from eeg_workload.errors import UserError, listed, suggest
from eeg_workload.features.imported import ARRAY_SUFFIXES
from eeg_workload.features.settings import BASELINE
from eeg_workload.recordings.companions import SUFFIXES
from eeg_workload.recordings.spans import Span
from eeg_workload.tables import parse_number, read_rows

REQUIRED = ("participant", "file", "label")
OPTIONAL = ("session", "block", "onset", "duration", "order", "task")


def read_sheet(
    path: Path, classes: list[str], by_events: bool = False, encoding: str | None = None
) -> tuple[list[Span], list[str]]:
    """The spans that could be read, and the problems of all rows. With `by_events`, a row needs no label."""
    required = REQUIRED[:2] if by_events else REQUIRED
    rows = read_rows(path, required, encoding)
    if not rows:
        raise UserError(f"{path}: there are no rows under the header. Add one for each labelled span.")
    spans, problems = [], []
    absent = [name for name in OPTIONAL if name not in rows[0][1]]
    for column in rows[0][1]:
        # Extra columns are welcome, but a misspelt `onset` would silently shift every span.
        if near := difflib.get_close_matches(column.split("_(")[0], absent, n=1, cutoff=0.8):
            problems.append(
                f"{path}: the column '{column}' would be ignored. Call it '{near[0]}', or something unlike that."
            )
    numbered = {
        (row["participant"], name) for _, row in rows for name in ("session", "block", "order") if row.get(name)
    }

    for number, row in rows:
        origin = f"{path}, row {number}"
        found = [f"`{name}` is empty. Fill it in." for name in required if not row[name]]
        found += [
            f"`{name}` is empty, but other rows of this participant have one. Fill it in."
            for name in ("session", "block", "order")
            if not row.get(name) and (row["participant"], name) in numbered
        ]
        label = _spelling(row.get("label", ""), list(dict.fromkeys([*classes, BASELINE])))
        if label and label not in (*classes, BASELINE):
            found.append(f"the label '{label}' is not in `classes`. {suggest(label, classes)}")
        file = _locate(path.parent, row["file"])
        if row["file"] and not os.path.isfile(file):  # noqa: PTH113 (Path raises on an overlong name)
            found.append(f"the file {file} does not exist. Paths are absolute or relative to the sheet.")
        elif row["file"] and file.suffix.lower() not in (*SUFFIXES, *ARRAY_SUFFIXES):
            found.append(f"{file.name} has no known format. Use one of {listed(SUFFIXES)}.")
        onset, duration = _seconds(row, "onset", found), _seconds(row, "duration", found)
        try:
            order = parse_number(row["order"]) if row.get("order") else None
        except ValueError as error:
            order = None
            found.append(f"`order`: {error}")
        problems += [f"{origin}: {problem}" for problem in found]
        if row["participant"] and row["file"] and (label or by_events):
            session, block = (_whole(row.get(name) or "1") for name in ("session", "block"))
            place = (session, block, onset or 0.0, duration)
            spans.append(
                Span(row["participant"], file, label, *place, order=order, task=row.get("task", ""), origin=origin)
            )
    return spans, problems


def _whole(text: str) -> str:
    """pandas writes 1 as 1.0 once a column has a gap."""
    return re.sub(r"^(\d+)[.,]0$", r"\1", text)


def _spelling(label: str, classes: list[str]) -> str:
    """Spreadsheets capitalise words by themselves."""
    same = [name for name in classes if _whole(name.casefold()) == _whole(label.casefold())]
    return same[0] if len(same) == 1 else label


def _locate(folder: Path, text: str) -> Path:
    """Also finds a path written on Windows, or a file whose accents macOS has decomposed."""
    slashed = text.replace("\\", "/")
    spellings = (text, slashed, unicodedata.normalize("NFD", slashed))
    files = [Path.home() / name[2:] if name.startswith("~/") else folder / name for name in spellings]
    return next(filter(os.path.exists, files), files[1])


def _seconds(row: dict[str, str], column: str, problems: list[str]) -> float | None:
    if row.get(column, "").casefold() in ("", "n/a"):
        return None
    try:
        value = parse_number(row[column])
    except ValueError as error:
        problems.append(f"`{column}`: {error}")
        return None
    if value < 0 or (value == 0 and column == "duration"):
        problems.append(f"`{column}` is {row[column]}. Give a positive number of seconds, or leave it empty.")
        return None
    return value
