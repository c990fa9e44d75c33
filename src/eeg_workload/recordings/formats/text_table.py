"""Find the table in a text export: its separator, header and rows, however a spreadsheet has saved them."""

import csv
import io
import re
import unicodedata
from dataclasses import dataclass

import pandas as pd

from eeg_workload.errors import UserError
from eeg_workload.recordings.contents import volts
from eeg_workload.recordings.settings import MOST_CHANNELS

NUMBER = re.compile(r"[+\-−]?(\d[\d.,' \xa0\u202f]*|[.,]\d+)(e[+-]?\d+)?|nan", re.IGNORECASE)
MOMENT = re.compile(r"(([\d./-]{6,10}|(\d+[ -])?[A-Za-z]{3,9}[ -][\d, ]{2,8})[ T,]+)?\d{1,2}:\d\d")
NO_VALUE = ["n/a", "N/A", "NA", "NaN", "nan", "NAN", "null", "NULL", "None", "#N/A", "<NA>", ""]
MOST_LINES_ABOVE = 500


@dataclass
class Table:
    cells: pd.DataFrame
    """The table's rows, indexed by their line numbers in the file."""
    preamble: str
    """The text above the rows."""
    units: dict[str, str]
    """Each column's unit, if there is a row of units under the header."""
    unnamed: list[str]
    """The columns to the right of the last one that the header names."""
    notes: list[str]


def read_table(text: str, given_names: list[str] | None) -> Table:
    lines = re.split(r"\r\n|\r|\n", text.rstrip("\x1a\0"))
    separator, typical = _separator(lines)
    rows = (n for n in range(len(lines)) if _is_samples(_cells(lines[n], separator), typical))
    first = next(rows)
    if first > MOST_LINES_ABOVE:
        raise UserError(f"its first {MOST_LINES_ABOVE} lines hold no samples. Remove what stands above the header.")
    if len(typical) > max(len(lines), MOST_CHANNELS / 4):
        raise UserError("it has more columns than rows. Export it with a row for each sample, not for each channel.")
    notes: list[str] = []
    last = _last_row(lines, separator, typical, notes)
    names, unit_cells, first = _header(lines[:first], separator, typical, notes)
    preamble = "\n".join(lines[:first])
    if names is None and "OpenBCI" in preamble:
        names = _openbci_columns(typical, preamble)
    if given_names and len(given_names) == len(typical) > len(names or ()):
        names = given_names
    if names is None:
        raise UserError(f"its {len(typical)} columns have no names. List them all, in order, in `reading.names`.")

    body = {n + 1: lines[n] for n in range(first, last + 1) if lines[n].strip()}
    if comments := [
        n for n, line in body.items() if line[0] in "%#" and not _is_samples(_cells(line, separator), typical)
    ]:
        notes.append(f"Comments between the rows are left out: {len(comments)}, the first in line {comments[0]}.")
        body = {n: body[n] for n in sorted(body.keys() - comments)}
    cells = _parsed(body, separator, len(names))
    named = len(names)
    names = [name or f"Unnamed {n}" for n, name in enumerate(names + [""] * (cells.shape[1] - named))]
    cells.columns = [
        f"{name}-{names[:n].count(name)}" if names.count(name) > 1 else name for n, name in enumerate(names)
    ]
    unnamed = [name for name in cells.columns[named:] if cells[name].notna().any()]
    cells = cells.drop(columns=[name for name in cells if name.startswith("Unnamed ") and cells[name].isna().all()])
    _require_aligned(cells, unnamed)
    return Table(cells, preamble, dict(zip(cells.columns, unit_cells, strict=False)), unnamed, notes)


def _cells(line: str, separator: str) -> list[str]:
    cells = next(csv.reader([line.strip(" ")[:100_000]], delimiter=separator, skipinitialspace=True), [])
    return [unicodedata.normalize("NFC", cell.replace("\xa0", " ")).strip(" \t'\u200b") for cell in cells]


def _count_values(cells: list[str]) -> int:
    return sum(bool(NUMBER.fullmatch(cell) or MOMENT.match(cell)) for cell in cells)


def _separator(lines: list[str]) -> tuple[str, list[str]]:
    """The first separator that splits the later lines into numbers, and the cells of a typical row."""
    filled = [line for line in lines[len(lines) // 2 :][:2000] if line.strip(' \t;,|"')]
    sample = filled[:: max(1, len(filled) // 15)]
    for separator in "\t;|, ":
        rows = sorted((_cells(line, separator) for line in sample), key=_count_values)
        typical = rows[len(rows) * 2 // 3] if rows else []
        if (len(typical) > 1 or separator == " ") and 2 * _count_values(typical) >= sum(map(bool, typical)) > 0:
            return separator, typical
    raise UserError("it holds no rows of numbers, so it is no recording. Export the raw EEG, with a row a sample.")


def _is_samples(cells: list[str], typical: list[str]) -> bool:
    return 2 * _count_values(cells) > _count_values(typical) and not cells[0].startswith(("%", "# "))


def _last_row(lines: list[str], separator: str, typical: list[str], notes: list[str]) -> int:
    """Find where the rows end.

    Spreadsheets leave empty rows and remarks below them, and a recorder may stop mid-line.
    """
    last = len(lines) - 1
    if lines[last].strip() and len(_cells(lines[last], separator)) < len(typical):
        notes.append(f"The last line, {last + 1}, is incomplete and left out.")
        last -= 1
    while not (_is_samples(cells := _cells(lines[last], separator), typical) or _is_timed(cells, typical)):
        if any(cells):
            notes.append(f"Line {last + 1} holds no samples and is left out.")
        last -= 1
    return last


def _is_timed(cells: list[str], typical: list[str]) -> bool:
    """True if the line begins with a value and has all its cells, as does a row that holds only a marker."""
    return len(cells) >= len(typical) and _count_values(cells[:1]) == 1


def _header(
    above: list[str], separator: str, typical: list[str], notes: list[str]
) -> tuple[list[str] | None, list[str], int]:
    """The columns' names and units, and the index of the line after them."""
    units: list[str] = []
    needed, first = sum(map(bool, typical)), len(above)
    for n in reversed(range(len(above))):
        if labels := re.search(r"labels:([^,;]+)", above[n]):  # Emotiv's older exports
            return labels[1].split(), units, first
        cells = _cells(above[n].lstrip("%# "), separator)
        filled = list(filter(None, cells))
        if _is_timed(cells, typical):
            first = n
        elif filled and 2 * sum(map(_is_unit, filled)) > len(filled):
            units = [cell.strip("()[]") for cell in cells]
            notes.append(f"Line {n + 1} is taken for a row of units: '{filled[-1]}' and so on.")
        elif len(filled) > max(needed - 3, needed / 2) and "=" not in above[n]:
            while not cells[-1]:
                cells.pop()
            return cells, units, first
    return None, units, first


def _is_unit(cell: str) -> bool:
    return bool(volts(cell.strip("()[]")) or re.fullmatch(r"[(\[]?(-+|[mu]?s|sec|Hz|%|a\.?u\.?)[)\]]?", cell))


def _openbci_columns(row: list[str], preamble: str) -> list[str]:
    """Name the columns where OpenBCI wrote no header.

    They are an index, the EEG, three or more inputs, and the times.
    """
    inputs = next((n for n, cell in enumerate(row[1:]) if ":" in cell or re.fullmatch(r"\d{13}", cell)), len(row) - 1)
    stated = re.search(r"number of channels\s*=\s*(\d+)", preamble, re.IGNORECASE)
    count = int(stated[1]) if stated else max(n for n in (0, 4, 8, 16) if n <= max(0, inputs - 3)) or inputs
    return [
        "Sample Index",
        *(f"EXG Channel {n}" if n < count else f"Aux {n}" for n in range(inputs)),
        *("Clock" if ":" in cell else "Timestamp" for cell in row[1 + inputs :]),
    ]


def _parsed(body: dict[int, str], separator: str, named: int) -> pd.DataFrame:
    lines = body.values()
    widths = (len(line.split()) if separator == " " else line.count(separator) + 1 for line in lines)
    cells = pd.read_csv(
        io.StringIO("\n".join(lines)),
        sep=r"\s+" if separator == " " else separator,
        names=range(max(named, *widths)),
        index_col=False,
        skipinitialspace=True,
        skip_blank_lines=False,
        keep_default_na=False,
        na_values=NO_VALUE,
        low_memory=False,
    )
    if len(cells) != len(body):
        line = next(n for n, line in body.items() if line.count('"') % 2)
        raise UserError(f"line {line}: a cell runs over several rows. Remove or close its quotation mark.")
    return cells.set_axis(list(body))


def _require_aligned(cells: pd.DataFrame, unnamed: list[str]) -> None:
    """Refuse a row with a cell too many. It shows as a fraction in an unnamed column, where only markers belong."""
    for name in unnamed:
        values = as_numbers(cells[name]).dropna()
        if 2 * len(values) < len(cells) and (values % 1 != 0).any():
            line = (values % 1 != 0).idxmax()
            raise UserError(f"line {line} has more cells than the header. Correct or remove it.")


def as_numbers(column: pd.Series) -> pd.Series:
    """Convert a column to numbers, with NaN for other cells.

    The whole column decides whether its commas are decimal.
    """
    if pd.api.types.is_numeric_dtype(column):
        return column.astype(float)
    text = column.dropna().astype(str)
    if not any(NUMBER.fullmatch(cell.strip(" \xa0'")) for cell in text.iloc[:: max(1, len(text) // 50)]):
        return pd.Series(float("nan"), index=column.index)
    text = text.str.replace("[\\s\xa0\u202f\u200b'’]", "", regex=True).str.replace("−", "-")
    if text.str.contains(r",\d{3}\.").any():
        text = text.str.replace(",", "")
    elif text.str.contains(r"\.\d{3},").any():
        text = text.str.replace(".", "")
    return pd.to_numeric(text.str.replace(",", "."), errors="coerce").astype(float).reindex(column.index)
