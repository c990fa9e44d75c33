"""Find the time of each row of a text export, from whichever of its columns are clocks."""

import re
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np
import pandas as pd

from eeg_workload.errors import UserError, listed
from eeg_workload.recordings.formats.text_table import MOMENT, as_numbers

CLOCK = re.compile(r"time|stamp|clock|zeit|^(t|ts|sec|secs|seconds?|millis\w*|ms)\b", re.IGNORECASE)
NOT_CLOCK = re.compile(r"offset|reaction|response|event|mark|stim|^end\b|zone|delta|diff", re.IGNORECASE)
UNIT = re.compile(r"(?:^|[\W_]|time|stamps?)([mnuµ]?s|sec|(?:milli|micro|nano)?seconds?)\W*$", re.IGNORECASE)
SECONDS = {"ms": 1e-3, "mil": 1e-3, "us": 1e-6, "µs": 1e-6, "mic": 1e-6, "ns": 1e-9, "nan": 1e-9}
TIME_OF_DAY = r"(?:(\d{1,2}):)?(\d{1,2}):(\d\d)(?:[.,:](\d+))?\s*([AaPp][Mm])?"
UNIX_YEARS = (1e9, 4e9)
"""A number between these is taken for Unix time: the seconds since 1970, in the years 2001 to 2096."""


class Clock(NamedTuple):
    column: str
    seconds: np.ndarray

    @property
    def started(self) -> datetime | None:
        first = self.seconds[0]
        return datetime.fromtimestamp(first, UTC) if UNIX_YEARS[0] < first < UNIX_YEARS[1] else None


def is_clock(column: pd.Series) -> bool:
    name = str(column.name)
    return not NOT_CLOCK.search(name) and bool(CLOCK.search(name) or _is_wall_clock(column))


def _is_wall_clock(column: pd.Series) -> bool:
    if pd.api.types.is_numeric_dtype(column):
        return False
    cells = column.dropna().head(9)
    return 2 * sum(bool(MOMENT.match(str(cell).strip())) for cell in cells) > len(cells)


def best_clock(columns: pd.DataFrame, notes: list[str]) -> Clock | None:
    """Choose the finest clock, unless another shows a pause that it misses. Returns None if no clock advances."""
    clocks, faults = [], []
    for name in _without_fractions(columns):
        try:
            clocks += _clock(columns, name)
        except UserError as error:
            faults.append(error)
    if faults and not clocks:
        raise faults[0]
    notes += [f"A clock is not used: {fault}" for fault in faults]
    if not clocks:
        if len(columns.columns):
            notes.append(f"No time can be read from {listed(columns)}, so pauses may go unseen.")
        return None
    ticks = {clock.column: np.count_nonzero(np.diff(clock.seconds)) for clock in clocks}
    finest = next(clock for clock in clocks if 2 * ticks[clock.column] >= max(ticks.values()))
    running = [clock for clock in clocks if ticks[clock.column] > 4]  # not one that Excel has rounded to 1.7E+12
    with_pause = max(running, key=lambda clock: np.diff(clock.seconds).max(), default=finest)
    return with_pause if np.diff(with_pause.seconds).max() > np.diff(finest.seconds).max() + 1.5 else finest


def _unit(name: str) -> float | None:
    """The number of seconds in the unit that a column's name states, as in `Time (ms)` or `TIME_STAMP_s`."""
    match = UNIT.search(name)
    if match is None or name.lower().endswith(("stamps", "times")):
        return None
    return SECONDS.get(match[1].lower()[:3], 1.0)


def _fraction_of(columns: pd.DataFrame, name: str) -> str | None:
    """The column with the fractions of this column's whole seconds.

    It is the next one, if that restarts every second.
    """
    following = columns.columns[columns.columns.get_loc(name) + 1 :]
    if len(following) == 0 or (_unit(following[0]) or 1) == 1:
        return None
    fractions = as_numbers(columns[following[0]]) * _unit(following[0])
    return following[0] if fractions.max() <= 1 and (fractions.diff() < -0.5).any() else None


def _without_fractions(columns: pd.DataFrame) -> list[str]:
    fractions = {_fraction_of(columns, name) for name in columns}
    return [name for name in columns if name not in fractions]


def _clock(columns: pd.DataFrame, name: str) -> list[Clock]:
    """Read a column as a clock. The list is empty if the column is unused, only numbers the rows, or holds no times."""
    column = columns[name]
    is_text = _is_wall_clock(column)
    values = _wall_clock(column) if is_text else as_numbers(column).replace([np.inf, -np.inf], np.nan)
    if values.nunique() < 2:
        return []
    # Some recorders give a timestamp only to the first row of each packet.
    is_sparse = column.isna().mean() > 0.4
    if (faulty := values.isna() & (column.notna() | (not is_sparse))).any():
        line = faulty.idxmax()
        what = "the cell" if pd.isna(column[line]) else f"'{column[line]}'"
        why = "is empty" if pd.isna(column[line]) else "is not a time"
        raise UserError(f"line {line}: {what} in column '{name}' {why}. Correct it, or remove the row.")
    seconds = values.ffill().bfill().to_numpy()
    if fraction := _fraction_of(columns, name):
        seconds = seconds + as_numbers(columns[fraction]).ffill().bfill().to_numpy() * _unit(fraction)
    elif not is_text:
        if (unit := _unit(name) or _guessed_unit(seconds)) is None:
            return []
        seconds = seconds * unit
    if np.mean(np.diff(seconds) < 0) > 0.3:
        return []
    if (backwards := np.diff(seconds) < -1).any():
        raise UserError(
            f"line {column.index[backwards.argmax() + 1]}: the time in column '{name}' runs backwards. "
            "Save each part as its own file, with its rows in their order in time."
        )
    return [Clock(name, seconds)]


def _guessed_unit(values: np.ndarray) -> float | None:
    """Guess the unit of time that makes the values dates of this century, or else gives a rate that EEG can have."""
    for unit in (1, 1e-3, 1e-6, 1e-9):
        if UNIX_YEARS[0] < values[0] * unit < UNIX_YEARS[1] and np.ptp(values) * unit / len(values) < 2:
            return unit
    steps = np.diff(values)
    if np.mean(steps == 1) > 0.99:  # a counter
        return None
    step = np.mean(steps[steps <= np.percentile(steps, 99.9)]) or np.mean(steps)
    return next((unit for unit in (1, 1e-3, 1e-6) if step * unit < (0.2 if unit == 1 else 0.05)), 1e-9)


def _wall_clock(column: pd.Series) -> pd.Series:
    """Convert times of day to seconds.

    Dates other than ISO's are ambiguous. They are not needed, as the time of day shows when midnight passes.
    """
    text = column.dropna().astype(str).str.strip()
    if text.head(9).str.match(r"\d{4}-\d\d-\d\d").any():
        moments = pd.to_datetime(text.str.replace(",", "."), errors="coerce", format="ISO8601", utc=True)
        if moments.notna().mean() > 0.5:
            return (moments - pd.Timestamp(0, tz="UTC")).dt.total_seconds().reindex(column.index)
    hours, minutes, seconds, fraction, half = (part for _, part in text.str.extract(TIME_OF_DAY).items())
    period = 86_400 if hours.notna().any() else 3600  # Excel shows a time as minutes and seconds
    hours = hours.astype(float).fillna(0)
    hours = hours.where(half.isna(), hours % 12 + 12 * half.fillna("").str.lower().eq("pm"))
    total = (
        3600 * hours + 60 * minutes.astype(float) + seconds.astype(float) + ("0." + fraction.fillna("0")).astype(float)
    )
    return (total + period * (total.diff() < -0.75 * period).cumsum()).reindex(column.index)
