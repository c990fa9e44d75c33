"""Read a user's own table for `eeg-workload analyze`."""

import re
import sys
import unicodedata
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from eeg_workload.analysis.scores import FLAGS
from eeg_workload.errors import UserError, listed
from eeg_workload.tables import column_key, parse_number, read_rows

LARGEST = 1e100
"""Larger numbers are refused, because their sums of squares could overflow."""


def read_observations(
    path: Path, factors: Sequence[str], numbers: Sequence[str], encoding: str | None = None
) -> tuple[pd.DataFrame, dict[str, bool]]:
    """The named columns, and the marks of simulated or leaky scores that the table carries."""
    names = [*numbers, *factors]
    if len(set(map(column_key, names))) < len(names):
        raise UserError("A column is named twice. Give each as the response, a factor or a covariate.")
    notes: list[str] = []
    rows, problems = read_rows(path, names, encoding, notes=notes), []
    for note in notes:
        print(f"Note: {path}: {note}", file=sys.stderr)
    if not rows:
        raise UserError(f"{path}: there are no rows under the header. Add one for each observation.")
    columns: dict[str, list[str | float]] = {name: [] for name in names}
    for number, row in rows:
        for name in names:
            try:
                columns[name].append(_cell(row[column_key(name)], name in factors))
            except ValueError as error:
                problems.append(f"{path}, row {number}, column '{name}': {error}")
    if problems:
        raise UserError(*problems)
    flags = {flag: True for flag in FLAGS if any(row.get(flag, "").casefold() == "true" for _, row in rows)}
    return pd.DataFrame(columns), flags


def _cell(text: str, is_factor: bool) -> str | float:
    if not text:
        raise ValueError("the cell is empty. Fill it in or remove the row.")
    if is_factor:
        return text
    if abs(value := parse_number(text)) > LARGEST:
        raise ValueError(f"a number may be at most {LARGEST:g}. Use a larger unit.")
    return value


def _level_key(text: str) -> str:
    """A key that is equal for spellings that differ in case, width, spacing or a last full stop, and for 5 and 5.0."""
    plain = " ".join(unicodedata.normalize("NFKC", text).casefold().split()).removesuffix(".")
    return re.sub(r"^(\d+)[.,]0{1,2}$", r"\1", plain)


def merge_spellings(levels: pd.Series) -> tuple[pd.Series, list[str]]:
    """Give each level its commonest spelling. Also returns a note on each spelling that was changed."""
    counts = Counter(levels)
    usual: dict[str, str] = {}
    for spelling, _ in counts.most_common():
        usual.setdefault(_level_key(spelling), spelling)
    merged = {spelling: usual[_level_key(spelling)] for spelling in counts}
    notes = [
        f"Note: in '{levels.name}', '{spelling}' is read as '{level}'. Rename it if it is another level."
        for spelling, level in merged.items()
        if spelling != level
    ]
    return levels.map(merged), notes


def level_counts(levels: pd.Series) -> str:
    return f"{levels.name}: {listed((f'{level} ({count})' for level, count in Counter(levels).items()), most=100)}"
