"""Read one participant's frames from a table of features."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from eeg_workload.tables import parse_number, read_rows

MISSING = {"", ".", "na", "n/a", "#n/a", "nan", "null", "none"}
COMMA_AND_THREE = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
"""Such a cell could have a decimal or a thousands comma. Planning accepts it only among other decimal commas."""


def cell_value(text: str) -> float:
    """The number in a cell, or NaN if it is empty. Raises ValueError for anything else."""
    if text.casefold() in MISSING:
        return math.nan
    try:
        return float(text.replace("_", "?"))  # Python would read 1_2 as 12
    except ValueError:
        return float(text.replace(",", ".")) if COMMA_AND_THREE.fullmatch(text) else parse_number(text)


@dataclass
class TableRows:
    """Says where in the table a participant's frames are."""

    columns: list[str]
    """The columns that are features."""
    rows: dict[str, list[tuple[int, int]]]
    """For each recording, each frame's row number in the table, and its place in the recording in steps."""
    header: list[str]
    likely: list[str]
    """The table's header is found by the columns that it must have, and by those that it is likely to have."""
    encoding: str | None = None

    def read(self, path: Path) -> dict[str, np.ndarray]:
        """Return each recording's values as (frames, columns)."""
        cells = dict(read_rows(path, self.header, self.encoding, self.likely))
        return {
            name: np.array([[cell_value(cells[number][column]) for column in self.columns] for number, _ in rows])
            for name, rows in self.rows.items()
        }
