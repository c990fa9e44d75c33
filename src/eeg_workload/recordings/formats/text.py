"""Text exports with a row a sample: OpenBCI, Muse, Emotiv, and plain tables of numbers."""

import io
import re
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from eeg_workload.errors import UserError
from eeg_workload.recordings.contents import Contents, Event, Run, changes, volts
from eeg_workload.recordings.settings import Reading
from eeg_workload.recordings.timestamps import clock, sample_times
from eeg_workload.tables import read_text

RATE = re.compile(r"sampl\w*[ _]?(?:rate|frequency)\s*[=:]\s*(?:eeg_)?(\d+(?:\.\d+)?)|sampling:\s*(\d+)", re.IGNORECASE)
NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?|nan", re.IGNORECASE)
TIME = re.compile(
    r"(unix[ _]?|lsl[ _]?)?time[ _]?(stamps?|s)?[ _(\[]*(?P<unit>[mu]?s|sec|seconds)?[)\]]?", re.IGNORECASE
)
MARKER = re.compile(r"marker(\d*| channel|valueint)|trigger|events?|stim", re.IGNORECASE)
UNIT = re.compile(r"\s*[(\[]\s*(\w+)\s*[)\]]$")
VENDOR_EEG = [r"EXG Channel \d+", r"RAW_[A-Z]+\d+", r"EEG\.\w+"]
"""Where some columns match one of these (OpenBCI, Mind Monitor, Emotiv), no other column is EEG."""


def read(path: Path, settings: Reading) -> Contents:
    table, preamble, notes = _table(read_text(path, settings.encoding), settings)
    markers = [name for name in table if MARKER.fullmatch(name)]
    clocks = [name for name in table if TIME.fullmatch(name)]
    signals = [name for name in table if name not in markers + clocks]
    for pattern in VENDOR_EEG:
        signals = [name for name in signals if re.fullmatch(pattern, name)] or signals
    numbers = table[signals].apply(pd.to_numeric, errors="coerce")
    numbers = numbers.loc[:, numbers.notna().sum() >= table[signals].notna().sum() / 2]
    for row, column in np.argwhere((numbers.isna() & table[numbers.columns].notna()).to_numpy())[:1]:
        name, line = numbers.columns[column], table.index[row]
        raise UserError(f"line {line}: '{table[name].iloc[row]}' in column '{name}' is not a number. Correct it.")
    if "Elements" in table:  # Mind Monitor gives each event a row without samples
        table, numbers = (part[numbers.notna().any(axis=1)] for part in (table, numbers))
    if numbers.shape[1] == 0 or len(numbers) < 2:
        raise UserError("it holds no columns of samples. Export the raw EEG, with a row for each sample.")

    match = RATE.search(preamble)
    stated = float(match[1] or match[2]) if match else settings.sfreq
    stamps = _seconds(table[clocks[0]]) if clocks else None
    if stamps is not None:
        sfreq, runs, assumed = clock(stamps, stated)
        notes += assumed
    elif stated:
        sfreq, runs = stated, [Run(0, len(table), 0.0)]
    else:
        raise UserError("it states no sampling rate and has no usable timestamps. Set `reading.sfreq`.")

    times = sample_times(runs, sfreq)
    events = [event for name in markers for event in _events(table[name], times)]
    units = {name: found[1] for name in numbers if (found := UNIT.search(name)) and volts(found[1])}
    info = mne.create_info([UNIT.sub("", name) if name in units else name for name in numbers], sfreq, "eeg")
    return Contents(
        mne.io.RawArray(numbers.to_numpy(float, copy=True).T, info),
        stated=dict(zip(info.ch_names, (volts(units.get(name, "")) for name in numbers), strict=True)),
        runs=runs,
        events=events,
        skipped=[name for name in table if name not in numbers],
        notes=notes,
    )


def _table(text: str, settings: Reading) -> tuple[pd.DataFrame, str, list[str]]:
    """The table indexed by line number, the text above it, and notes."""
    lines = text.rstrip().splitlines()
    filled = [line for line in lines[-50:] if line.strip(" \t;,")]
    sample = filled[len(filled) // 2] if filled else ""
    separator = next((mark for mark in "\t;," if mark in sample), r"\s+")

    def cells(line: str) -> list[str]:
        return [cell.strip(" \"'") for cell in re.split(separator, line.strip(" "))]

    def is_data(line: str) -> bool:
        found = list(filter(None, cells(line)))
        numeric = sum(bool(NUMBER.fullmatch(cell)) for cell in found)
        return bool(found) and (2 * numeric >= len(found) or bool(re.match(r"\d{4}-\d\d-\d\d[ T]\d", found[0])))

    first = next((n for n, line in enumerate(lines[:200]) if line[:1] not in "%#" and is_data(line)), None)
    if first is None:
        raise UserError("it holds no rows of numbers. Export the raw EEG, with a row for each sample.")
    above = [line for line in lines[:first] if line.strip(" \t;,")]
    width = len(cells(sample))
    names = _header(above[-1], cells(above[-1].lstrip("%# ")), width) if above else None
    if names is None and "OpenBCI" in "".join(above):
        names = _old_openbci_columns(cells(sample))
    if names is None and len(settings.names or ()) != width:
        raise UserError(f"its {width} columns have no names. List them all, in order, in `reading.names`.")
    names = names or settings.names or []
    names = [name or f"Unnamed {n}" for n, name in enumerate(names)]
    names = [f"{name}-{names[:n].count(name)}" if names.count(name) > 1 else name for n, name in enumerate(names)]

    notes = []
    if not text.endswith(("\n", "\r")) and len(cells(lines[-1])) < width:
        notes.append(f"The last line, {len(lines)}, is incomplete and left out.")
        lines.pop()
    body = "\n".join(lines[first:])
    body = body if separator == "," else body.replace(",", ".")
    options = {"header": None, "names": names, "index_col": False, "skipinitialspace": True, "low_memory": False}
    table = pd.read_csv(io.StringIO(body), sep=separator, skip_blank_lines=False, **options)
    table.index += first + 1
    if table.count(axis=1).eq(0).any():
        table = table[[bool(line.strip()) for line in lines[first:]]]  # a row of empty cells is a lost sample
    return table, "\n".join(above), notes


def _old_openbci_columns(row: list[str]) -> list[str]:
    """Before version 5 the GUI wrote no header: an index, the EEG, three or more other inputs, then the time."""
    clocks = ["Clock"] * sum(":" in cell for cell in row) + ["Timestamp"] * bool(re.fullmatch(r"\d{13}", row[-1]))
    inputs = len(row) - 1 - len(clocks)
    count = max(n for n in (0, 4, 8, 16) if n <= max(0, inputs - 3))
    return ["Sample Index", *(f"EXG Channel {n}" if n < count else f"Aux {n}" for n in range(inputs)), *clocks]


def _header(line: str, cells: list[str], width: int) -> list[str] | None:
    if labels := re.search(r"labels:([^,]+)", line):  # Emotiv's older exports
        return labels[1].split()
    return cells if len(cells) >= max(width - 1, 1) and not re.search(r"[=%]", line[1:]) else None


def _seconds(column: pd.Series) -> np.ndarray | None:
    """Timestamps in seconds; None if the column cannot be trusted to hold any."""
    if not pd.api.types.is_numeric_dtype(column):
        moments = pd.to_datetime(column, errors="coerce", format="ISO8601", utc=True)
        return (moments - moments.iloc[0]).dt.total_seconds().to_numpy() if moments.notna().all() else None
    values, match = column.to_numpy(float), TIME.fullmatch(str(column.name))
    steps = np.diff(values)
    if unit := match and match["unit"]:
        return values * {"ms": 1e-3, "us": 1e-6}.get(unit.lower(), 1)
    if np.nanmax(np.abs(steps)) == 0 or (steps == 1).all():  # unused, or a counter
        return None
    step = np.mean(steps[steps <= np.nanpercentile(steps, 99.9)])
    return values * (1 if step < 0.05 else 1e-3 if step < 50 else 1e-6)


def _events(column: pd.Series, times: np.ndarray) -> list[Event]:
    if pd.api.types.is_numeric_dtype(column):
        return changes(column.to_numpy(float), times)
    new = np.flatnonzero(column.notna() & (column != column.shift()))
    return [Event(float(times[n]), 0.0, str(column.iloc[n])) for n in new]
