"""Reading tables as spreadsheets save them, and writing tables that spreadsheets open safely."""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from eeg_workload.errors import UserError, suggest

if TYPE_CHECKING:
    import pandas as pd

FORMULA = re.compile(r"'*[=+\-@\t\r]")


def read_text(path: Path) -> str:
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise UserError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return raw.decode("utf-16" if utf16 else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise UserError(f"{path}, line {line}: the text is not UTF-8. Save the file as UTF-8.") from None


def column_key(name: str) -> str:
    return re.sub(r"[\s_]+", "_", name.strip().casefold())


def read_rows(path: Path, required: Sequence[str]) -> list[tuple[int, dict[str, str]]]:
    """The non-empty rows under the header, each with its row number. Columns go by `column_key`."""
    text = read_text(path)
    wanted = {column_key(name) for name in required}

    def parse(delimiter: str) -> list[tuple[int, list[str]]]:
        try:
            rows = enumerate(csv.reader(io.StringIO(text, newline=""), delimiter=delimiter), start=1)
            return [(number, [c.strip() for c in row]) for number, row in rows if "".join(row).strip()]
        except csv.Error as error:
            raise UserError(f"{path}: not a table ({error}). Save it as TSV or CSV.") from None

    readings = [(rows, at) for rows in map(parse, "\t,;") for at in range(min(len(rows), 20))]
    if not readings:
        raise UserError(f"{path}: the file is empty. It needs the columns {', '.join(required)}.")
    rows, at = max(readings, key=lambda r: len(wanted & set(map(column_key, r[0][r[1]][1]))))
    header = [column_key(name) for name in rows[at][1]]
    problems = [
        f"{path}: there is no column '{name}'. {suggest(name, filter(None, header))}"
        for name in required
        if column_key(name) not in header
    ]
    problems += [f"{path}: the column '{c}' occurs twice. Rename one." for c in header if c and header.count(c) > 1]
    problems += [
        f"{path}, row {number}: more cells than the header has. Put quotes around text that holds the separator."
        for number, row in rows[at + 1 :]
        if any(row[len(header) :])
    ]
    if problems:
        raise UserError(*problems)
    padding = [""] * len(header)
    return [(n, dict(zip(header, map(_unguard, row + padding), strict=False))) for n, row in rows[at + 1 :]]


def parse_number(text: str) -> float:
    """A finite number, with a decimal point or comma. Raises ValueError with the reason."""
    if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", text):
        raise ValueError(f"'{text}' could have a decimal or a thousands comma. Write it with a point or none.")
    if not re.fullmatch(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d{1,2})?", text):
        raise ValueError(f"'{text}' is not a number. Write it like 12.5.")
    return float(text.replace(",", "."))


def _guard(value: object) -> object:
    """A leading apostrophe keeps a spreadsheet from running text as a formula."""
    return f"'{value}" if isinstance(value, str) and FORMULA.match(value) else value


def _unguard(text: str) -> str:
    return text[1:] if text.startswith("'") and FORMULA.match(text) else text


def write_table(table: "pd.DataFrame", path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    safe = table.rename(columns=_guard)
    for column in safe.select_dtypes(exclude=["number", "bool"]):
        safe[column] = safe[column].map(_guard)
    safe.to_csv(path, sep="\t", index=False, lineterminator="\n")


def read_table(path: Path, text: Iterable[str]) -> "pd.DataFrame":
    """Read back what `write_table` wrote. The columns in `text` stay text, be they `001` or `NA`."""
    import pandas as pd

    converters = dict.fromkeys(text, _unguard)
    options = {"keep_default_na": False, "na_values": [""], "float_precision": "round_trip"}
    return pd.read_csv(path, sep="\t", converters=converters, **options).rename(columns=_unguard)
