"""Read text exports with a row for each sample: OpenBCI, Muse, Emotiv, OpenViBE, and plain tables of numbers."""

import re
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from eeg_workload.errors import UserError, listed
from eeg_workload.recordings.contents import Contents, Event, Run, times_of, volts
from eeg_workload.recordings.counters import counted_runs, follow_counter
from eeg_workload.recordings.formats.text_clocks import Clock, best_clock, is_clock
from eeg_workload.recordings.formats.text_table import Table, as_numbers, read_table
from eeg_workload.recordings.selection import by_name, shape_of
from eeg_workload.recordings.settings import Reading
from eeg_workload.recordings.stated_rate import rate_in_text
from eeg_workload.recordings.timestamps import clock
from eeg_workload.recordings.triggers import is_trigger, trigger_events
from eeg_workload.tables import read_text

UNIT = re.compile(r"\s*[(\[]\s*(\w+)\s*[)\]]$")


def read(path: Path, reading: Reading, montage: str | None) -> Contents:
    table = read_table(read_text(path, reading.encoding), reading.names)
    units, notes = _take_units(table), table.notes
    cells = table.cells
    clocks = [name for name in cells if is_clock(cells[name])]
    markers = [name for name in cells if name not in clocks and _holds_markers(table, name, reading)]
    numbers = pd.DataFrame({name: as_numbers(cells[name]) for name in cells if name not in markers + clocks})
    numbers = numbers[[name for name in numbers if 2 * numbers[name].count() >= cells[name].count()]]
    if words := [name for name in cells if name not in (*numbers, *markers, *clocks) and cells[name].nunique() > 1]:
        notes.append(f"Columns of text that are not read: {listed(words)}. `reading.triggers` can make them events.")
    names, placed = by_name(list(numbers), reading, None)
    eeg = list(names or numbers)
    _require_numbers(cells[eeg], numbers[eeg])

    used = [name for name in clocks if not (reading.sfreq and name in reading.drop)]
    is_sample = _sample_rows(cells, numbers[eeg], used, markers, notes)
    numbers = numbers[is_sample]
    if not eeg or len(numbers) < 2:
        raise UserError("it holds no columns of samples, so it is no recording. Export the raw EEG.")
    if not placed and not any(shape_of(numbers[name].to_numpy()) == "wave" for name in eeg):
        raise UserError(f"none of its columns ({listed(cells)}) moves like EEG. Export the raw EEG.")
    stamps = best_clock(cells.loc[is_sample, used], notes)
    counters = [numbers[name].to_numpy() for name in numbers]
    counters += [as_numbers(cells.loc[is_sample, name]).to_numpy() for name in used if stamps is None]
    cautions: list[str] = []
    sfreq, runs = _rate_and_runs(table, stamps, counters, reading, cautions)

    # A row that holds only a marker belongs to the sample after it.
    row_times = times_of(np.cumsum(is_sample) - is_sample, runs, sfreq)
    info = mne.create_info(list(numbers), sfreq, "eeg").set_meas_date(stamps.started if stamps else None)
    return Contents(
        mne.io.RawArray(numbers.to_numpy(float, copy=True).T, info),
        [event for name in markers for event in _events(cells[name], row_times, reading, notes)],
        stated={name: units.get(name) for name in numbers},
        runs=runs,
        skipped=[name for name in cells if name not in numbers],
        triggers_read=True,
        notes=notes,
        cautions=cautions,
    )


def _take_units(table: Table) -> dict[str, float | None]:
    """Find the volts in each column's unit. A unit of voltage in brackets is removed from the column's name."""
    in_names = {name: match[1] for name in table.cells if (match := UNIT.search(name)) and volts(match[1])}
    plain = {name: UNIT.sub("", name) for name in in_names if UNIT.sub("", name) not in table.cells}
    table.cells = table.cells.rename(columns=plain)
    return {plain.get(name) or name: volts(unit) for name, unit in {**table.units, **in_names}.items()}


def _holds_markers(table: Table, name: str, reading: Reading) -> bool:
    if name not in table.unnamed:
        return is_trigger(name, reading)
    values = as_numbers(table.cells[name]).fillna(0)
    if (values.diff() != 0).mean() > 0.5:
        return False
    table.notes.append(f"The header has no name for column {name.split()[-1]}, counted from 0. It is read as markers.")
    return True


def _require_numbers(cells: pd.DataFrame, numbers: pd.DataFrame) -> None:
    faulty = np.argwhere((~np.isfinite(numbers) & cells.notna()).to_numpy())
    if len(faulty):
        row, column = faulty[0]
        cell, name = cells.iloc[row, column], cells.columns[column]
        raise UserError(f"line {cells.index[row]}: '{cell}' in column '{name}' is not a number. Correct it.")


def _sample_rows(
    cells: pd.DataFrame, eeg: pd.DataFrame, clocks: list[str], markers: list[str], notes: list[str]
) -> np.ndarray:
    """Find the rows that are samples. One without EEG is a lost sample, unless it holds a marker or took no time."""
    has_eeg, has_marker = eeg.notna().any(axis=1), pd.Series(False, cells.index)
    for name in markers:
        has_marker |= cells[name].notna() & (as_numbers(cells[name]) != 0)
    is_lost = ~has_eeg & ~has_marker
    if clocks:
        is_lost &= cells[clocks].notna().any(axis=1)
    if is_lost.any():
        notes.append(f"Rows without EEG are lost samples: {is_lost.sum()}, the first in line {is_lost.idxmax()}.")
    return (has_eeg | is_lost).to_numpy()


def _rate_and_runs(
    table: Table, stamps: Clock | None, columns: list[np.ndarray], reading: Reading, cautions: list[str]
) -> tuple[float, list[Run]]:
    stated, count, total = rate_in_text(table.preamble), follow_counter(columns), len(columns[0])
    if stamps:
        if stated and reading.sfreq and stated != reading.sfreq:
            table.notes.append(
                f"It states {stated:g} Hz, but is read at {reading.sfreq:g} Hz, as `reading.sfreq` says."
            )
        try:
            sfreq, runs, notes = clock(stamps.seconds, reading.sfreq or stated, count, cautions, reading.bridge_gaps)
        except UserError as error:
            way_out = f"If the column '{stamps.column}' is wrong, list it in `reading.drop` and give `reading.sfreq`."
            raise UserError(f"{error} {way_out}") from None
    elif given := stated or reading.sfreq:  # the setting overrules a stated rate later, as in all formats
        sfreq = given
        runs, notes = counted_runs(count, total, sfreq, reading.bridge_gaps)
    else:
        raise UserError("it states no sampling rate and has no timestamps. If it is a recording, set `reading.sfreq`.")
    if total < sfreq / 2:
        raise UserError(f"it has only {total} rows, under half a second at {sfreq:g} Hz. Export the raw EEG.")
    table.notes += notes
    return sfreq, runs


def _events(column: pd.Series, times: np.ndarray, reading: Reading, notes: list[str]) -> list[Event]:
    codes = as_numbers(column)
    if codes.count() == column.count():
        return trigger_events(str(column.name), codes.to_numpy(), times.take, reading, notes)
    text = column.dropna().astype(str).str.strip().reindex(column.index)
    is_new = text.notna() & (text != text.shift()) & (text != "") & (codes != 0)
    return [
        Event(float(times[n]), 0.0, name)
        for n in np.flatnonzero(is_new)
        # OpenViBE puts colons between the codes of one sample.
        for name in (text.iloc[n].split(":") if re.fullmatch(r"\d+(:\d+)+", text.iloc[n]) else [text.iloc[n]])
    ]
