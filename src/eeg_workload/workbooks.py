"""Read the worksheets of a workbook as their user sees them."""

import io
import re
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, time
from pathlib import Path
from typing import Any

from eeg_workload.errors import UserError

MERGED = re.compile(rb"<(?:\w+:)?mergeCell\s[^>]*?ref=[\"']([A-Z]{1,3})(\d+):[A-Z]+(\d+)")
HIDDEN_ROW = re.compile(rb"<(?:\w+:)?row\s[^>]*?hidden=[\"'](?:1|true)")
FORMAT_TEXT = r'"[^"]*"|\\.|\[(?![hms]+])[^]]*]'
"""Matches the parts of a number format that show no part of the value, such as `"hrs"` and `[White]`."""


@dataclass
class Worksheet:
    path: Path
    values: Any
    formulas: Any
    """openpyxl gives either the cells' results or their formulas, so each worksheet is opened twice."""

    @property
    def hidden(self) -> bool:
        return bool(self.values.sheet_state != "visible")

    @property
    def name(self) -> str:
        return f"'{self.values.title}'{' (hidden)' * self.hidden}"

    def _xml(self) -> bytes:
        """In the mode that copes with large files, openpyxl tells nothing of merged cells and hidden rows."""
        with self.values._get_source() as source:
            return bytes(source.read())

    def is_empty(self) -> bool:
        return all(cell.value is None for row in self.formulas.rows for cell in row)

    def hidden_rows(self) -> int:
        return len(HIDDEN_ROW.findall(self._xml()))

    def rows(self) -> Iterator[list[str]]:
        """Yield every row as text. A merged cell is repeated in each of its rows that has something of its own."""
        from openpyxl.utils import column_index_from_string

        merges = defaultdict(list)
        for letters, first, last in MERGED.findall(self._xml()):
            merges[int(first)].append((column_index_from_string(letters.decode()) - 1, int(last)))
        from_above: dict[int, tuple[int, str]] = {}
        for number, cells in enumerate(zip(self.values.rows, self.formulas.rows, strict=True), start=1):
            row = dict(enumerate(map(self._text, *cells)))
            merged = {column: text for column, (last, text) in from_above.items() if number <= last}
            from_above |= {column: (last, row.get(column, "")) for column, last in merges.get(number, ())}
            filled = any(text.strip() for column, text in row.items() if column not in merged)
            row |= merged
            yield [row.get(column, "") for column in range(max(row) + 1)] if filled else []

    def _text(self, cell: Any, formula: Any) -> str:
        value = cell.value
        if value is None and formula.data_type == "f":
            raise UserError(
                f"{self.path}, cell {formula.coordinate}: the formula has no result. Open and save the file."
            )
        if isinstance(value, bool):
            return str(value).upper()
        if isinstance(value, int | float) and value == int(value):
            digits = len(cell.number_format) if set(cell.number_format) == {"0"} else 0  # 1 shown as 001
            return str(int(value)).zfill(digits)
        if isinstance(value, datetime):  # a workbook stores a date as its midnight
            return value.isoformat(" ", "seconds").removesuffix(" 00:00:00")
        if isinstance(value, time) and "am/pm" in cell.number_format.lower():
            return f"{value:%I:%M:%S} {'AM' if value.hour < 12 else 'PM'}"
        shown = re.sub(FORMAT_TEXT, "", cell.number_format.lower()) if value is not None and cell.is_date else ""
        if "h" in shown and "s" not in shown:
            return str(value).removesuffix(":00")  # 1:30, typed for 90 s, is stored as an hour and a half
        return "" if value is None else str(value)


def worksheets(path: Path, content: bytes, most_bytes: float) -> list[Worksheet]:
    import openpyxl

    stream = io.BytesIO(content)
    try:
        if sum(entry.file_size for entry in zipfile.ZipFile(stream).infolist()) > most_bytes:
            raise ValueError("it is too large when unpacked")
        books = [openpyxl.load_workbook(stream, read_only=True, data_only=flag) for flag in (True, False)]
    except Exception as error:  # openpyxl raises many kinds of error
        raise UserError(f"{path}: cannot be read as a workbook ({error}). Save it as xlsx or CSV.") from None
    for sheet in (sheet for book in books for sheet in book.worksheets):
        sheet.reset_dimensions()
    return [Worksheet(path, *pair) for pair in zip(*(book.worksheets for book in books), strict=True)]
