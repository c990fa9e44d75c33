"""Workbooks and columns of times as labs keep them, and the labels that `init` guesses."""

from datetime import time, timedelta
from itertools import cycle
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from helpers import write_sheet, write_study
from hypothesis import given
from hypothesis import strategies as st
from made_up_files import FOUR, raw_of

from eeg_workload.cli import main
from eeg_workload.errors import UserError
from eeg_workload.study.file_names import guess_rows
from eeg_workload.study.headers import check_headers
from eeg_workload.study.load import load_study
from eeg_workload.study.sheet import read_sheet
from eeg_workload.study.sheet_times import parse_time

HEADER = ["participant", "file", "label", "onset", "duration"]


def workbook(sheets, hidden=(), merged=(), edit=lambda sheet: None):
    """The last worksheet gets the merged cells and the edit."""
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = dict(hidden).get(name, "visible")
        for row in rows:
            sheet.append(row)
    for cells in merged:
        sheet.merge_cells(cells)
    edit(sheet)
    book.save("s.xlsx")
    return Path("s.xlsx")


def read(path):
    Path("a.edf").touch()
    notes = []
    spans, problems = read_sheet(Path(path), ["low", "high"], notes=notes)
    return [(s.participant, s.label, s.onset, s.duration) for s in spans], " ".join(problems), " ".join(notes)


def with_columns(columns):
    write_sheet([{"participant": "a", "file": "a.edf", "label": "low"} | columns])
    spans, problems, notes = read("recordings.tsv")
    return spans[0][2:], problems, notes


@pytest.mark.parametrize("state", ["hidden", "veryHidden"])
def test_hidden_worksheets_are_not_read_and_all_others_are_named(state):
    old, new, more = ([HEADER, [person, "a.edf", "low", 0, 10]] for person in ("old", "new", "more"))
    spans, _, notes = read(workbook({"old": old, "new": new, "more": more}, {"old": state}))
    assert spans == [("new", "low", 0, 10)]
    assert notes == "s.xlsx: only the worksheet 'new' is read, and not 'old' (hidden), 'more'."
    for others in ({}, {"notes": [["to do"]]}):
        with pytest.raises(UserError, match=r"not 'old' \(hidden\)"):
            read(workbook({"old": old} | others, {"old": state}))


def test_merged_cells_apply_to_all_their_rows():
    rows = [["My study"], HEADER, ["a", "a.edf", "low", 5, 10], [None, None, "high"], [], ["b", "a.edf", "low"]]
    merged = ["A1:E1", "A3:A5", "B3:B4", "D3:D6", "E3:E4"]
    spans, problems, notes = read(workbook({"s": rows}, merged=merged))
    assert (spans, problems, notes) == ([("a", "low", 5, 10), ("a", "high", 5, 10), ("b", "low", 5, None)], "", "")


def test_hidden_rows_are_read_and_counted():
    rows = [HEADER, ["a", "a.edf", "low"], ["a", "a.edf", "high"]]
    spans, _, notes = read(workbook({"s": rows}, edit=lambda sheet: setattr(sheet.row_dimensions[3], "hidden", True)))
    assert (len(spans), "filtered out are read like the others: 1." in notes) == (2, True)


@pytest.mark.parametrize(
    ("value", "shown"),
    [
        (time(0, 1, 30), "h:mm:ss"),
        (time(0, 1, 30), "mm:ss"),
        (time(1, 30), "h:mm"),
        (timedelta(0, 90), "[h]:mm:ss"),
        (time(1, 30), 'h:mm "hours"'),
    ],
)
def test_a_workbooks_times_are_read_as_they_are_shown(value, shown):
    rows = [HEADER, ["a", "a.edf", "low", value, 10]]
    path = workbook({"s": rows}, edit=lambda sheet: setattr(sheet["D2"], "number_format", shown))
    assert read(path)[:2] == ([("a", "low", 90, 10)], "")


@pytest.mark.parametrize("shown", ["m:s", "[s]", "[m]", "[White]m:s", "h:m:s"])
def test_a_workbooks_whole_minutes_stay_minutes(shown):
    rows = [HEADER, ["a", "a.edf", "low", time(0, 2), 10]]
    path = workbook({"s": rows}, edit=lambda sheet: setattr(sheet["D2"], "number_format", shown))
    assert read(path)[:2] == ([("a", "low", 120, 10)], "")


def feature_rows(times):
    noise = np.random.default_rng(0).normal
    cells = [(person, label, at) for person in "ab" for label in ("low", "high") for at in times]
    return [["participant", "label", "Onset (min)", "alpha"], *([*row, noise()] for row in cells)]


def table_study(**columns):
    recordings = {"kind": "table", "file": "s.xlsx", **columns}
    features = {"f": {"kind": "imported", "window": 30, "step": 30}}
    return load_study(write_study(recordings=recordings, features=features, methods=["group_all"]))


def test_a_table_of_features_and_the_other_commands_read_workbooks_likewise(capsys):
    rows = feature_rows([0, 0.5, 1])
    workbook({"old": [rows[0], *rows[1:7]], "new": rows}, {"old": "hidden"}, ["A2:A7", "B2:B4"])
    study = table_study(onset="Onset (min)")
    assert [(span.participant, span.duration) for span in study.spans] == [("a", 90)] * 2 + [("b", 90)] * 2
    assert "not 'old' (hidden)" in study.notes[0]
    assert not any("apart" in note for note in study.notes)
    assert main(["label", "s.xlsx", "--index", "alpha", "--cuts", "0", "--out", "new.tsv"]) == 0
    assert "not 'old' (hidden)" in capsys.readouterr().out
    assert len(Path("new.tsv").read_text().splitlines()) == 13


@pytest.mark.parametrize("times", [[0, 0.5, 1, 5, 5.5], ["0:00", "0:30", "1:00", "5:00", "5:30"]])
def test_a_tables_column_of_times_is_not_ignored_where_it_shows_a_gap(times):
    workbook({"s": feature_rows(times)})
    with pytest.raises(UserError, match=r"row 5: 'onset_\(min\)' jumps here.*Set `onset: onset_\(min\)`"):
        table_study()
    assert [seconds for _, seconds in table_study(onset="onset_(min)").spans[0].pieces] == [90, 60]


@pytest.mark.parametrize(
    "columns",
    [
        {"start": "1:30", "end": "2:00"},
        {"onset_sec": 90, "duration": 30},
        {"onset (min)": 1.5, "duration (min)": "0,5"},
        {"StartTime": "00:01:30.000", "EndTime": "0:02:00"},
        {"Onset [ms]": 90000, "dur_ms": 30000},
        {"from": "01:30", "to": "02:00"},
        {"start (ms)": 90000, "duration (s)": 30},
        {"onset (s)": 90, "duration (min)": 0.5},
        {"onset_time_s": 90, "len_s": 30},
        {"tmin": 90, "tmax": 120},
        {"t_start": 90, "t_end": 120},
        {"onset": "1.5 min", "duration": "30s"},
        {"start (mm:ss)": "1:30", "length (s)": 30},
        {"start in minutes": "1:30", "stop in seconds": 120},
        {"onset": "", "duration": "", "start_s": 90, "duration_s": 30, "end_s": 120},
        {"start": "14:05:00", "onset_s": 90, "duration": 30, "task_start": 7},
    ],
    ids=str,
)
def test_times_are_understood_with_their_unit(columns):
    assert with_columns(columns)[:2] == ((90, 30), "")


@pytest.mark.parametrize(
    ("columns", "advice"),
    [
        ({"onset": "10:30", "duration": 30}, "call it 'start (m:ss)'"),
        ({"onsets": 1, "duration (min)": 2}, "'onsets' has numbers without a unit"),
        ({"start_min": 1, "start_sec": 30}, "Give each time in one column"),
        ({"t (min)": 2, "duration": 60}, "'t_(min)' looks like a time"),
        ({"t (ms)": 2000, "duration": 60}, "looks like a time"),
        ({"StimOnset": 15, "duration": 10}, "'stimonset' looks like a time"),
        ({"Cue.OnsetTime": 15000, "duration": 10}, "looks like a time"),
        ({"block.started": 15, "block.stopped": 30}, "'block.stopped' looks like a time"),
        ({"latency (s)": 5, "duration": 10}, "looks like a time"),
        ({"video_start_s": 5}, "looks like a time"),
        ({"onset": 5, "low_duration_s": 10}, "looks like a time"),
        ({"onset": 5, "trial_duration": 10}, "looks like a time"),
        ({"onset (min)": 1, "duration": 2}, "'duration' has numbers without a unit"),
        ({"start (m:ss)": 1.30}, "is not written as m:ss"),
        ({"start": "1:75"}, "is not a number"),
        ({"onset (samples)": 512}, "'onset_(samples)' looks like a time"),
        ({"task_start": 5, "task_end": 9}, "'task_start' looks like a time"),
        ({"rest_start": 0, "rest_end": 60}, "'rest_end' looks like a time"),
        ({"onset": 5, "length": 30}, "'length' looks like a time"),
        ({"time (s)": 5, "duration": 30}, "looks like a time"),
        ({"Zeit": "0:05-0:15"}, "'zeit' looks like a time"),
    ],
    ids=str,
)
def test_a_time_that_is_unclear_is_refused(columns, advice):
    assert advice in with_columns(columns)[1]


def test_other_columns_place_no_span():
    others = {"gender": 1, "kss_end": 7, "reaction_time": 0.4, "sleep_duration": 8, "time": 2, "stops": 12}
    others |= {"start_date": "06.03.2024", "start_time": "14:05:00", "end": "tired", "note_time": "2:31"}
    others |= {"stress_start": 30, "hr_start": 60, "end_kss": 10, "span_length": 7, "trial_duration": 2, "lens": 1}
    extent, problems, notes = with_columns(others)
    assert (extent, problems) == ((0, None), "")
    assert all(f"'{name}'" in notes for name in others)
    extent, _, notes = with_columns({"onset": 5, "duration": 10, "end": 20})
    assert (extent, "'end' says otherwise in 1 rows" in notes) == ((5, 10), True)


@pytest.mark.parametrize(
    ("column", "cells", "is_refused"),
    [
        ("age_of_onset", [23, 23, 31, 31], False),
        ("sleep_onset_latency", [15, 15, 40, 40], False),
        ("time", [1, 2, 3, 4, 5, 6], False),
        ("cue_onset", [5, 5, 5, 5], True),
        ("cue_onset", [5, 6, 7, 7], True),
        ("task_start", [5, 5, 7, 7], True),
        ("time", [0, 30, 0, 30], True),
    ],
)
def test_a_column_that_describes_the_person_or_numbers_the_visits_is_no_time(column, cells, is_refused):
    write_sheet([{"participant": n // 2, "file": "a.edf", "label": "low", column: x} for n, x in enumerate(cells)])
    _, problems, notes = read("recordings.tsv")
    assert ("looks like a time" in problems, f"ignored: '{column}'" in notes) == (is_refused, not is_refused)


def test_words_among_times_are_their_rows_problem():
    write_sheet(
        [{"participant": p, "file": "a.edf", "label": "low", "end": end} for p, end in enumerate(["end", "end", 9])]
    )
    assert "row 3: `end`: 'end' is not a number" in read("recordings.tsv")[1]


def checked(seconds, *rows):
    """Check a study whose recordings last so many seconds, and whose sheet repeats these cells."""
    sheet = []
    for n, cells in zip(range(4), cycle(rows)):
        raw_of(np.random.default_rng(n).normal(0, 20, (4, seconds * 100)), FOUR, 100).save(
            f"{n}_raw.fif", overwrite=True
        )
        sheet.append({"participant": "aabb"[n], "file": f"{n}_raw.fif", "label": ["low", "high"][n % 2]} | cells)
    return check_headers(load_study(write_study(sheet, methods=["group_all"])))


@pytest.mark.parametrize(
    ("columns", "extent"),
    [
        ({"start_time": "2024-03-06 14:05", "duration": 10}, (0, 10)),
        ({"start_time": "10:00:00", "end_time": "10:01:00"}, (0, 20)),
        ({"onset": 5, "start_time": "10:00:00", "end_time": "10:01:00"}, (5, 15)),
        ({"start": 1709733900, "end": 1709733960}, (0, 20)),
        ({"start_time": "10:00", "sleep": "7:30"}, (0, 20)),
    ],
    ids=str,
)
def test_a_clock_time_that_cannot_lie_in_the_file_is_passed_over(columns, extent):
    study = checked(20, columns)
    assert {(span.onset, span.duration) for span in study.spans} == {extent}
    assert "times of day, and places no span" in study.notes[0]


@pytest.mark.parametrize(
    "rows",
    [
        [{"start_time": "9:30"}, {"start_time": "2:15"}],
        [{"start": "6:00", "end": "6:20"}, {"start": "2:15", "end": "2:35"}],
        [{"task_start": "6:10", "duration": 10}],
    ],
    ids=str,
)
def test_a_clock_time_that_could_lie_in_the_file_is_refused(rows):
    with pytest.raises(UserError, match=r"call it 'start.*m:ss"):
        checked(400, *rows)


@given(st.integers(0, 10**7))
def test_times_with_colons_equal_those_of_the_standard_library(milliseconds):
    minutes, seconds = divmod(milliseconds / 1000, 60)
    for text in (str(timedelta(milliseconds=milliseconds)), f"{minutes:.0f}:{seconds:06.3f}"):
        assert parse_time(text) == pytest.approx(milliseconds / 1000)


@pytest.mark.parametrize(
    ("names", "labels"),
    [
        ("Idle/eeg 1-Back/eeg Dual-1-Back/eeg", "Idle 1back Dual-1back"),
        ("rest_eyes_open rest_eyes_closed task", "open-rest closed-rest task"),
        ("math_easy math_hard stroop_easy stroop_hard", "math-easy math-hard stroop-easy stroop-hard"),
        ("low very_low high", "low very-low high"),
        ("rest level_1/task level_2/task", "rest level1-task level2-task"),
        ("rest_1 nback_1 nback_2", "rest1 nback1 nback2"),
        ("nback_1 nback_2 dual_1 dual_2", "nback1 nback2 dual1 dual2"),
        ("rest 0.5x 1.5x", "rest 0-5x 1-5x"),
        ("rest_1 rest_2 load_1 load_2", "rest rest load load"),
        ("rest_1 rest_2 load_3 load_5", "rest1 rest2 load3 load5"),
        ("0_rest 3_digits 5_digits", "rest 3-digits 5-digits"),
        ("1_rest 2_task 3_rest", "rest task rest"),
        ("01_rest 02_task 03_rest", "rest task rest"),
        ("lab_rest_1 lab_rest_2 lab_task_1 lab_task_2", "rest rest task task"),
    ],
)
def test_init_never_merges_two_labels(names, labels):
    rows, _ = guess_rows([Path(f"S0{person}/{name}.edf") for person in "123" for name in names.split()])
    assert [row["label"] for row in rows] == labels.split() * 3


def test_init_keeps_apart_what_different_people_did_but_not_their_names():
    names = ["S1_anna/rest", "S1_anna/1-Back", "S2_ben/rest", "S2_ben/Dual-1-Back", "S3_cy/rest", "S3_cy/Dual-1-Back"]
    rows, notes = guess_rows([Path(f"{name}.edf") for name in names])
    assert [row["label"] for row in rows] == ["rest", "1back", "rest", "Dual-1back", "rest", "Dual-1back"]
    assert "in no label: anna, ben, cy." in notes[1]
