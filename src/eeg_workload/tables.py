"""Read tables as spreadsheets save them, and write tables that spreadsheets open safely."""

import codecs
import contextlib
import csv
import io
import math
import re
import sys
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

from eeg_workload.errors import UserError, listed, suggest
from eeg_workload.workbooks import Worksheet, worksheets

if TYPE_CHECKING:
    import pandas as pd

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xls", ".ods")
MOST_ROWS, MOST_BYTES = 100_000, 30e6
NOT_WESTERN = r"[\ufffd\0]|[^\x00-\x7f]{3}|[¡-¬®-¯±¶-º¼-¿‚ƒ†‡ˆ‰‹›˜™÷][A-Za-z]|[a-z][¹³¿£¥][a-z]"
"""Matches what text in other code pages looks like when it is read as Windows-1252."""
FORMULA = re.compile(r"'*[=+\-@\t\r]")


def _bytes(path: Path, most: float = math.inf) -> bytes:
    try:
        if path.stat().st_size > most:
            raise UserError(f"{path}: a table may have at most {most / 1e6:g} MB. Is this the right file?")
        return path.read_bytes()
    except OSError as error:
        raise UserError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None


def read_text(path: Path, encoding: str | None = None, most: float = math.inf) -> str:
    """Read a file as Unicode, or else in the code page `encoding`, or else as Western European if it seems to be."""
    raw = _bytes(path, most)
    marks = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
    unicode = next((name for mark, name in marks.items() if raw.startswith(mark)), "utf-8-sig")
    if unicode == "utf-8-sig" and b"\0" in raw[:2]:
        unicode = "utf-16-le" if raw[0] else "utf-16-be"
    with contextlib.suppress(UnicodeDecodeError):
        return raw.decode(unicode).replace("\ufeff", "")
    text = raw.decode(encoding or "cp1252", errors="replace")
    if odd := re.search("\ufffd" if encoding else NOT_WESTERN, text):
        raise UserError(
            f"{path}: line {text.count(chr(10), 0, odd.start()) + 1} is not {encoding or 'Unicode'}. "
            "Save the file as UTF-8, or name a table's code page, such as cp1251, in `reading.encoding` "
            "(`--encoding` for `analyze`)."
        )
    if not encoding:
        example = next(iter(re.findall(r"\w*[^\x00-\x7f]\w*", text)), "")
        print(
            f"Note: {path} is read as Windows-1252 ('{example}'). If that is wrong, save it as UTF-8.", file=sys.stderr
        )
    return text


def _trimmed(cell: str) -> str:
    return unicodedata.normalize("NFC", cell.replace("\xa0", " ").replace("\u200b", "")).strip()


def _from_text(path: Path, encoding: str | None) -> Iterator[Iterable[list[str]]]:
    """Yield the table's rows once for each separator that it might have."""
    text = read_text(path, encoding, MOST_BYTES)
    for delimiter in "\t,;|":
        yield csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True, strict=False)


def _passed_over(sheets: list[Worksheet], read: Worksheet) -> list[str]:
    remarks = []
    if others := [sheet.name for sheet in sheets if sheet is not read and not sheet.is_empty()]:
        remarks.append(f"only the worksheet {read.name} is read, and not {listed(others, most=40)}.")
    if count := read.hidden_rows():
        remarks.append(f"rows that are hidden or filtered out are read like the others: {count:,}.")
    return remarks


def column_key(name: str) -> str:
    return re.sub(r"[\s_]+", "_", name.strip().casefold())


def read_rows(
    path: Path,
    required: Sequence[str],
    encoding: str | None = None,
    likely: Sequence[str] = (),
    notes: list[str] | None = None,
) -> list[tuple[int, dict[str, str]]]:
    """The non-empty rows under the header, each with its row number. A cell is stored under its `column_key`.

    The `likely` columns help to find the header, but may be missing. What is passed over in a workbook is added to
    `notes`.
    """
    wanted = {column_key(name) for name in (*required, *likely)}
    workbook = path.suffix.lower() in WORKBOOK_SUFFIXES
    sheets = worksheets(path, _bytes(path, MOST_BYTES), 10 * MOST_BYTES) if workbook else []
    visible = [sheet for sheet in sheets if not sheet.hidden]
    # The header is the row, of any reading, that has most of the required columns.
    most_columns, at, chosen = -1, 0, 0
    rows: list[tuple[int, list[str]]] = []
    try:
        for place, reading in enumerate(map(Worksheet.rows, visible) if workbook else _from_text(path, encoding)):
            filled = ((n, list(map(_trimmed, row))) for n, row in enumerate(reading, start=1) if "".join(row).strip())
            top = list(islice(filled, 20))
            columns = [len(wanted & set(map(column_key, row))) for _, row in top]
            if columns and max(columns) > most_columns:
                most_columns, at, chosen = max(columns), columns.index(max(columns)), place
                rows = [*top, *islice(filled, MOST_ROWS)]
    except csv.Error as error:
        raise UserError(f"{path}: not a table ({error}). Save it as TSV, CSV or xlsx.") from None
    remarks = _passed_over(sheets, visible[chosen]) if visible else []
    if notes is not None:
        notes += remarks
    if not rows:
        empty = f"{path}: the file is empty. It needs the columns {', '.join(required)}."
        raise UserError(empty, *(f"{path}: {remark}" for remark in remarks))
    if len(rows) - at - 1 > MOST_ROWS:
        raise UserError(
            f"{path}: a table may have at most {MOST_ROWS:,} rows. Join neighbouring spans or split the study."
        )
    header = [column_key(name) for name in rows[at][1]]
    problems = [
        f"{path}: there is no column '{name}'. {suggest(name, filter(None, header))}"
        for name in required
        if column_key(name) not in header
    ]
    problems += [
        f"{path}: the column '{c}' occurs twice. Rename one." for c, n in Counter(header).items() if c and n > 1
    ]
    if (
        not workbook
        and len(rows) > at + 2
        and all(len(row) == len(header) + 1 and row[-1] for _, row in rows[at + 1 :])
    ):
        raise UserError(
            f"{path}: every row has one cell more than the header. Name every column (in R, write the table with "
            "`row.names = FALSE`), and put quotes around text that holds the separator."
        )
    problems += [
        f"{path}, row {number}: more cells than the header has. Put quotes around text that holds the separator."
        for number, row in rows[at + 1 :]
        if any(row[len(header) :]) and not workbook
    ]
    problems += [  # an unclosed quote swallows the rows below it
        f"{path}, row {number}: a cell runs over several rows. Remove or close its quotation mark."
        for number, row in rows[at + 1 :]
        if not workbook
        and any(
            (re.search(r"\n(.*[\t,;]){2}.*\S", cell) and len(row) < len(header)) or ("\n" in cell and "\t" in cell)
            for cell in row
        )
    ]
    if problems:
        raise UserError(*problems, *(f"{path}: {remark}" for remark in remarks))
    padding = [""] * len(header)
    return [(n, dict(zip(header, map(_unguard, row + padding), strict=False))) for n, row in rows[at + 1 :]]


def parse_number(text: str) -> float:
    """Parse a finite number with a decimal point or comma, or raise ValueError with the reason."""
    text = text.replace("−", "-")
    grouped = re.fullmatch(r"[+-]?[1-9]\d{0,2}([ ,.'\u202f])\d{3}(?:\1\d{3})*((?!\1)[.,]\d+)?", text)
    if grouped and (grouped[2] or grouped[1] not in ".,"):  # 1,200.25 and 1 200 can mean only one thing
        text = text.replace(grouped[1], "")
    elif re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", text):
        raise ValueError(f"'{text}' could have a decimal or a thousands comma. Write it with a point or none.")
    if not re.fullmatch(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d{1,2})?", text):
        raise ValueError(f"'{text}' is not a number. Write it like 12.5.")
    if math.isinf(number := float(text.replace(",", "."))):
        raise ValueError(f"'{text:.20}...' is too large: the limit is 1e308. Write it like 12.5.")
    return number


def guard(value: object) -> object:
    """Put an apostrophe before text that a spreadsheet would otherwise run as a formula."""
    return f"'{value}" if isinstance(value, str) and FORMULA.match(value) else value


def _unguard(text: str) -> str:
    return text[1:] if text.startswith("'") and FORMULA.match(text) else text


def write_table(table: "pd.DataFrame", path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    safe = table.rename(columns=guard)
    for column in safe.select_dtypes(exclude=["number", "bool"]):
        safe[column] = safe[column].map(guard)
    safe.to_csv(path, sep="," if path.suffix.lower() == ".csv" else "\t", index=False, lineterminator="\n")


def read_table(path: Path, text: Iterable[str]) -> "pd.DataFrame":
    """Read back what `write_table` wrote. The columns in `text` stay text, be they `001`, `NA` or empty."""
    import pandas as pd

    types = dict.fromkeys(text, str)
    table = pd.read_csv(path, sep="\t", dtype=types, keep_default_na=False, na_values=[""])
    texts = {name: table[name].fillna("").map(_unguard) for name in types if name in table}
    return table.assign(**texts).rename(columns=_unguard)
