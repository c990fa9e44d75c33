"""What a sheet, a BIDS folder and markers say beyond their labels, and the drafts of `init`."""

import re
import shlex
from datetime import UTC, datetime, timedelta
from pathlib import Path

import mne
import numpy as np
import openpyxl
import pytest
from helpers import first, run_here, write_sheet, write_study
from hypothesis import given
from hypothesis import strategies as st

from eeg_workload.cli import main
from eeg_workload.errors import UserError
from eeg_workload.features.cube import read_cube
from eeg_workload.recordings.events import Labelling
from eeg_workload.study.file_names import by_load, guess_rows, names_give_the_order
from eeg_workload.study.load import load_study
from eeg_workload.study.sheet import read_sheet

LINEAR = {"architectures": ["logistic"], "methods": ["group_all"]}
MORNING = datetime(2024, 3, 6, 9, tzinfo=UTC)


def record(path, seconds=20, markers=(), started=None):
    noise = np.random.default_rng(list(str(path).encode())).normal(0, 1e-5, (4, seconds * 100))
    raw = mne.io.RawArray(noise, mne.create_info(["Fp1", "Cz", "Pz", "Oz"], 100, "eeg"), verbose="error")
    raw.set_meas_date(started)
    if markers:
        raw.set_annotations(mne.Annotations(*zip(*markers, strict=True)))
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    mne.export.export_raw(path, raw, overwrite=True, verbose="error")
    return path


def check(capsys, study="study.yaml", status=0):
    assert main(["check", str(study)]) == status
    return "".join(capsys.readouterr())


def two_people(low, high, **changes):
    rows = []
    for person in "ab":
        row = {"participant": person, "file": record(f"{person}.edf")}
        rows += [row | {"label": "low"} | low, row | {"label": "high"} | high]
    return write_study(rows, **LINEAR, **changes)


def halves(**changes):
    return two_people({"onset": 0, "duration": 10}, {"onset": 10, "duration": 10}, **changes)


@pytest.mark.parametrize(("start", "end"), [("start", "end"), ("Start (s)", "Stop (s)"), ("onset", "offset")])
def test_start_and_end_are_read_and_other_columns_named(capsys, start, end):
    two_people({start: "", end: 8, "age": 30}, {start: 8.5, end: 20, "age": 30})
    output = check(capsys)
    assert "Class low: 16 s in 2 spans\nClass high: 23 s in 2 spans" in output
    assert "these columns are ignored: 'age'." in output


def test_columns_that_only_resemble_ours_are_cautioned_and_not_refused(capsys):
    extra = {"start": "10:30", "tasks": "n-back", "order": "AB"}
    two_people({"onset": "", "duration": 10} | extra, {"onset": 10, "duration": 10} | extra)
    output = check(capsys)
    assert "ignored: 'start', 'tasks' (did you mean 'task'?)" in output
    assert "the column 'order' is ignored, as row 2 has no number" in output
    study = load_study(two_people({"onset": 0, "duration": 9, "order": 2}, {"onset": 9, "duration": 9, "order": ""}))
    assert ({span.order for span in study.spans}, len(study.notes)) == ({None}, 1)


def test_an_offset_alone_and_an_end_before_the_start_are_refused(capsys):
    two_people({"offset": 0}, {"offset": 10})
    assert "'offset' could be a span's start or end" in check(capsys, status=1)
    two_people({"start": 0, "end": 10}, {"start": 12, "end": 11})
    assert "row 3: `end` is 11, which is not after the span's start" in check(capsys, status=1)


def test_a_workbooks_dates_are_iso_dates():
    book = openpyxl.Workbook()
    book.active.append(["participant", "file", "label", "session"])
    book.active.append(["a", "a.edf", "low", datetime(2024, 3, 6)])
    book.save("s.xlsx")
    assert read_sheet(Path("s.xlsx"), ["low"])[0][0].session == "2024-03-06"


def test_a_drop_or_rename_that_matches_nothing_is_cautioned(capsys):
    halves(reading={"drop": ["Fp11", "Oz"], "rename": {"Foo": "Cz"}})
    output = check(capsys)
    assert "Fp11 is in no recording. Did you mean 'Fp1'?" in output
    assert "reading.rename: Foo is in no recording" in output
    assert "Oz is in no" not in output


def test_one_wrong_setting_is_said_once(cohort, capsys):
    write_study(first(cohort, 3), preprocessing={"highpass": 70})
    output = check(capsys, status=1)
    assert output.count("Lower `preprocessing.highpass`") == 1
    assert "The same goes for session1_block2.edf" in output


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"preprocessing": {"resample": "1e12"}}, "resample: input should be less than or equal to 50000"),
        ({"preprocessing": {"line_frequency": "1e-9"}}, "line_frequency: input should be greater than or equal to 10"),
        ({"seed": "9" * 400}, "seed: the number is too large: the limit for any setting is 1e+20"),
        ({"seed": "9" * 5000}, "the number is too large"),
        ({"features": {"covariance": {"bands": {"all": [1, "1e300"]}}}}, "bands: the number is too large"),
    ],
)
def test_absurd_numbers_are_refused_with_the_limit(capsys, changes, message):
    halves(**changes)
    assert message in check(capsys, status=1)


def test_a_number_of_400_digits_in_a_sheet(capsys):
    two_people({"onset": 0, "duration": "9" * 400}, {"onset": 10, "duration": 10})
    assert "is too large" in check(capsys, status=1)


@pytest.mark.parametrize("duration", [0, 0.5])
def test_trial_markers_are_joined_on_the_advice_given(capsys, duration):
    markers = [(2 * n, duration, f"{'low' if n < 10 else 'high'} {n}") for n in range(20)] + [(40, 0, "end")]
    rows = [{"participant": person, "file": record(f"{person}.edf", 45, markers)} for person in "ab"]
    events = {"low *": "low", "high ??": "high", "end": None, "pause": None}
    write_study(rows, events=events, **LINEAR)
    (seconds,) = re.findall(r"Set `join_trials: (\d+)`", check(capsys, status=1))
    write_study(rows, events=events, join_trials=seconds, **LINEAR)
    output, total = check(capsys), 37 if duration else 40
    assert f"Class low: {total} s in 2 spans\nClass high: {total} s in 2 spans" in output
    assert "events: 'pause' is in no recording" in output
    run_here(until="cube")
    frames = 17 if duration else 19
    assert (
        read_cube(Path("out/features/spectra/a.zarr"))["label"].values.tolist() == ["low"] * frames + ["high"] * frames
    )


@given(st.lists(st.tuples(st.sampled_from("ab"), st.integers(1, 6)), min_size=1, max_size=5))
def test_joined_trials_give_back_their_blocks(blocks):
    events, expected = [], []
    for number, (label, trials) in enumerate(blocks):
        events += [(100 * number + 3 * n, 1, f"{label}{n}") for n in range(trials)]
        expected.append((100 * number, 3 * trials - 2, label))
    spans = Labelling({"a*": "a", "b?": "b"}, join_trials=2).spans(events, 0, 1000)
    assert [(span.onset, span.duration, span.label) for span in spans] == expected


def test_a_name_beats_a_pattern_and_a_close_pattern_a_loose_one():
    events = [(n, 1, name) for n, name in enumerate(["Stimulus/S 11", "S 19", "S 21", "BAD_blink", "[x]"])]
    labels = {"*": "other", "S 1?": "low", "S 19": None, "[x]*": "high"}
    spans = Labelling(labels).spans(events, 0, 9)
    assert [(span.onset, span.duration, span.label) for span in spans] == [
        (0, 1, "low"),
        (2, 1, "other"),
        (4, 1, "high"),
    ]
    with pytest.raises(UserError, match="'S 11' fits both"):
        Labelling({"S 1?": "low", "S ?1": "high"}).spans([(0, 1, "S 11")], 0, 9)


def bids(*names):
    for name in names:
        person, session = re.match(r"(sub-\w+?)_(ses-[^_]+)?", name).groups("")
        record(Path("bids", person, session, "eeg", f"{name}_eeg.edf"), 40)
    Path("bids/dataset_description.json").write_text('{"Name": "made up", "BIDSVersion": "1.8.0"}')


def test_nan_in_a_bids_table_is_no_value(capsys):
    bids("sub-01_task-nback", "sub-02_task-nback")
    table = "onset\tduration\ttrial_type\n0\t20\tlow\n20\t20\thigh\n5\tNaN\tnote\nnan\t1\tnote\n"
    Path("bids/task-nback_events.tsv").write_text(table)
    study = write_study(recordings="bids", **LINEAR)
    assert "Class low: 40 s in 2 spans\nClass high: 40 s in 2 spans" in check(capsys)
    assert {span.task for span in load_study(study).spans} == {"nback"}
    assert main(["init", "mine", "--recordings", "bids"]) == 0
    assert load_study("mine/study.yaml").settings.classes == ["low", "high"]


def test_bids_is_ordered_by_its_times_or_numbers_or_else_cautioned():
    bids(
        *("sub-a_task-low", "sub-a_task-high", "sub-b_task-low_run-2", "sub-b_task-high_run-10"),
        *("sub-c_ses-pre_task-low", "sub-c_ses-post_task-high", "sub-d_task-low", "sub-d_task-high"),
    )
    scans = {"eeg/sub-a_task-high_eeg.edf": "2024-03-06T11:00:00", "eeg/sub-a_task-low_eeg.edf": "2024-03-06T09:00:00Z"}
    write_sheet([{"filename": name, "acq_time": time} for name, time in scans.items()], "bids/sub-a/sub-a_scans.tsv")
    days = {"ses-post": "2024-04-01T09:00:00", "ses-pre": "2024-03-01T09:00:00"}
    write_sheet([{"session_id": name, "acq_time": day} for name, day in days.items()], "bids/sub-c/sub-c_sessions.tsv")
    features = {"stft": {"normalization_unit": "participant"}}
    study = load_study(write_study(recordings="bids", features=features, **LINEAR))
    assert [[span.label for span in study.in_time[person]] for person in "abc"] == [["low", "high"]] * 3
    (note,) = study.notes
    assert "order the recordings of d." in note


@pytest.mark.parametrize(
    ("names", "labels", "blocks"),
    [
        ("anna-relaxed-1 anna-relaxed-2 anna-focused-1 anna-focused-2", "relaxed relaxed focused focused", "1212"),
        ("P1_low1 P1_high2 P1_low3 P1_high4", "low high low high", "1122"),
        ("P1_rest P1_nback_1 P1_nback_2", "rest nback1 nback2", ""),
        ("P1_nback_0 P1_nback_2", "nback0 nback2", ""),
        ("P1_0-back_a P1_2-back_a", "0back 2back", ""),
        ("Subject00_1 Subject00_2", "1 2", ""),
        ("lab_anna_Easy_load_2024-03-06 lab_ben_easy_load_20240307 lab_ben_hard_load", "Easy Easy hard", ""),
        ("rest/anna task/anna", "rest task", ""),
        ("sub01_trial2_relax sub01_trial2_stroop", "relax stroop", "22"),
    ],
)
def test_labels_and_repeats_from_file_names(names, labels, blocks):
    rows = guess_rows([Path(f"{name}.edf") for name in names.split()])[0]
    assert [row["label"] for row in rows] == labels.split()
    assert "".join(row["block"] for row in rows) == blocks
    assert {row["participant"] for row in rows} <= {"anna", "ben", "1", "00", "01"}


@pytest.mark.parametrize(
    "labels",
    [
        "easy medium hard",
        "rest 0back 2back 10back",
        "baseline Low nback high",
        "ZeroBack OneBack TwoBack ThreeBack",
        "very_low low high very_high",
        "L M H",
        "MATBeasy MATBmed MATBdiff",
        "0.25 0.5 1",
    ],
)
def test_classes_are_drafted_in_order_of_load(labels):
    assert by_load(sorted(labels.split())) == labels.split()
    assert names_give_the_order(labels.split())
    assert not names_give_the_order(by_load([*labels.split(), "facile", "moyen"]))


def test_init_drafts_the_recipe_with_rows_in_order_of_time(capsys):
    names = ["focused-1", "focused-2", "relaxed-1", "relaxed-2"]
    for person in ("anna", "ben", "cleo"):
        for hour, name in zip((2, 3, 0, 1), names, strict=True):
            record(
                f"data/{person}-{name}.edf", 15, started=None if person == "ben" else MORNING + timedelta(hours=hour)
            )
    assert main(["init", "my study", "--recordings", "data"]) == 0
    advice = capsys.readouterr().out
    assert "The recordings of ben do not say in which order" in advice
    path = Path(shlex.split(advice.splitlines()[-1])[-1])
    output = check(capsys, path)
    assert "Class relaxed: 90 s in 6 spans\nClass focused: 90 s in 6 spans" in output
    assert "start times disagree" not in output
    study = load_study(path)
    assert [span.file.stem for span in study.in_time["anna"]] == [f"anna-{names[n]}" for n in (2, 3, 0, 1)]
    assert (study.settings.output, study.settings.controls) == (Path("results/my study"), True)

    path.write_text(re.sub(r"(?m)^  # (\w+: \{)", r"  \1", path.read_text()))
    settings = load_study(path).settings
    assert {"lstm2", "mpcrnn"} < set(settings.architectures)
    assert len(settings.deployable()) == 1

    assert main(["init", "live", "--study", "recommended_causal", "--recordings", "data"]) == 0
    live = load_study("live/study.yaml")
    assert (list(live.people), live.settings.preprocessing.causal) == (["anna", "ben", "cleo"], True)
    assert (live.settings.classes, live.settings.output) == (["relaxed", "focused"], Path("results/live"))


def test_init_takes_over_a_folders_own_sheet():
    spans = load_study(halves()).spans
    assert main(["init", "mine", "--recordings", "."]) == 0
    drafted = load_study("mine/study.yaml").spans
    assert [(s.file.resolve(), s.label, s.onset) for s in drafted] == [
        (s.file.resolve(), s.label, s.onset) for s in spans
    ]
