"""Time comes from the sheet, and nothing comes from spelling."""

import contextlib
import datetime
import shutil
from pathlib import Path

import mne
import numpy as np
import pytest
from helpers import plan, predictions, run_here, scores, write_study
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from made_up import LINEAR, array_cohort, array_study, table

from eeg_workload.cli import main
from eeg_workload.recordings.spans import Span
from eeg_workload.study.cautions import design_cautions
from eeg_workload.study.load import load_study
from eeg_workload.study.order import in_time

BOTH = ["low", "high"]
CONFOUNDED = "confounded with recording order"


def cautions(rows, features=None, **changes):
    return " ".join(design_cautions(load_study(array_study(rows, features, **changes))))


@pytest.mark.parametrize(
    ("listed", "last"),
    [
        (["pre", "mid", "post"], "post"),
        (["28.02.2024", "06.03.2024", "13.03.2024"], "13.03.2024"),
        (["13.03.2024", "28.02.2024", "06.03.2024"], "13.03.2024"),
        (["3/13/2024", "12/28/2023", "3/6/2024"], "3/13/2024"),
        (["10", "2", "9"], "10"),
    ],
)
def test_cross_session_tests_on_the_last_session(listed, last):
    rows = array_cohort(1, BOTH * 3, session=np.repeat(listed, 2))
    run_here(array_study(rows, methods=["cross_session"]), "predict")
    (tested,) = predictions().values()
    assert set(tested["recording"]) == {row["file"].name for row in rows if row["session"] == last}


def test_the_order_column_rules_and_else_onsets_order_one_recording():
    places = [("b", 30), ("a", 0), ("b", 0)]
    spans = [Span("p", Path(file), "low", onset=onset) for file, onset in places]
    assert [(span.file.name, span.onset) for span in in_time(spans)] == [("b", 0), ("a", 0), ("b", 30)]
    spans = [
        Span("p", Path(name), "low", session, order=order) for name, session, order in (("a", "1", 10), ("b", "2", 9))
    ]
    assert [span.file.name for span in in_time(spans)] == ["b", "a"]


def test_dates_that_can_be_read_two_ways_follow_the_rows_with_a_caution():
    rows = array_cohort(2, BOTH * 2, session=["02/03/2024"] * 2 + ["03/02/2024"] * 2)
    assert "day and month are swapped" in cautions(rows)
    assert load_study("study.yaml").in_time["p0"][0].session == "02/03/2024"


def test_start_times_that_disagree_are_cautioned_and_check_prints_the_order(cohort, capsys):
    rows = []
    for person in ("a", "b"):
        for hour, (label, row) in zip((11, 9), zip(BOTH, cohort[len(rows) * 2 :: 2], strict=False), strict=True):
            raw = mne.io.read_raw(row["file"], verbose="error")
            raw.set_meas_date(datetime.datetime(2024, 3, 6, hour, tzinfo=datetime.UTC))
            raw.save(f"{person}{hour}_eeg.fif", verbose="error")
            rows.append({"participant": person, "file": f"{person}{hour}_eeg.fif", "label": label})
    features = {"f": {"kind": "stft", "fmax": 14, "calibration": "running"}}
    assert main(["check", str(write_study(rows, features=features, **LINEAR))]) == 0
    printed = capsys.readouterr().out
    assert "matters for features.f:\n  a: a11_eeg.fif, a9_eeg.fif" in printed
    assert "start times disagree with the sheet's order for a, b" in printed


EVERYTHING = {
    "features": {
        "ranked": {"kind": "imported", "normalization": "ecdf"},
        "running": {"kind": "imported", "normalization": "zscore", "calibration": "running"},
    },
    "architectures": {"ann": {"hidden": 3, "batch_size": 8, "learning_rate": 0.05}},
    "training": {"epochs": 1},
    "methods": {
        "group_all": {"threshold": "otsu"},
        "ensemble_folds": {},
        "cross_session": {},
        "within_participant": {"validation_share": 0.2},
        "personalised": {},
    },
    "controls": True,
}
WORDS = st.text("abcXYZ_", min_size=1, max_size=4)


@pytest.fixture(scope="module")
def plainly_named(tmp_path_factory):
    folder, frames = tmp_path_factory.mktemp("plain"), {"low": 16, "high": 10}
    with contextlib.chdir(folder):
        rows = array_cohort(2, ["low", "high", "high", "low", "low", "high"], frames, 0.4, session=list("112233"))
        run_here(write_study(rows, **EVERYTHING), "controls")
    return rows, folder / "out"


@settings(max_examples=2, phases=[Phase.generate], suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(names=st.lists(WORDS, min_size=17, max_size=17, unique_by=str.casefold).flatmap(st.permutations))
def test_renaming_files_sessions_and_classes_changes_no_score(plainly_named, names):
    rows, plain = plainly_named
    classes, sessions = dict(zip(BOTH, names[:2], strict=True)), dict(zip("123", names[2:5], strict=True))
    renamed = [
        row
        | {
            "file": shutil.copy(row["file"], f"{name}.npy"),
            "label": classes[row["label"]],
            "session": sessions[row["session"]],
        }
        for row, name in zip(rows, names[5:], strict=True)
    ]
    run_here(write_study(renamed, classes=names[:2], **EVERYTHING), "controls")
    for name in ("scores.tsv", "stress.tsv", "controls.tsv"):
        assert table(name).equals(table(name, plain)), name
    assert scores()["auc"].nunique() > 10


def test_reordered_rows_rerun_only_what_depends_on_time():
    rows = array_cohort(3, ["low", "high", "high", "low"], block=list("aabb"))
    features = {"ranked": EVERYTHING["features"]["ranked"], "running": EVERYTHING["features"]["running"]}
    changes = LINEAR | {"features": features, "methods": ["group_all", "ensemble_folds"]}
    run_here(write_study(rows, **changes))
    write_study(rows[::-1], **changes)
    assert {job.name.split("/")[1] for job in plan()[1].wanted() if "/" in job.name} == {"running", "running@stressed"}


def test_a_counterbalanced_sheet_gets_no_order_caution_whatever_its_files_are_called():
    rows = array_cohort(6, BOTH)
    for row in rows:
        row["file"] = row["file"].rename(f"{row['participant']}_{row['label']}.npy")
    assert "same order throughout (low, high)" in cautions(rows)
    assert CONFOUNDED not in cautions([*rows[:6], *rows[:5:-1]])
    assert "nearly throughout (low, high)" in cautions([*rows[:10], *rows[:9:-1]])


def test_one_class_a_block_in_a_fixed_order_is_cautioned():
    rows = array_cohort(3, BOTH, block=[1, 2])
    assert CONFOUNDED in cautions(rows[::-1], {"normalization_unit": "session"})


def test_blocks_with_different_classes_are_cautioned():
    rows = array_cohort(2, BOTH * 2, block=[1, 1, 2, 2])
    rows = [row | {"label": ["low", "mid", "mid", "high"][number % 4]} for number, row in enumerate(rows)]
    classes = ["low", "mid", "high"]
    assert "ranks high in one block and low in another" in cautions(rows, classes=classes)
    assert "ranks high" not in cautions(rows, {"normalization_unit": "session"}, classes=classes)


def test_a_fixed_order_of_events_is_cautioned_in_check_and_in_the_report(cohort, capsys):
    rows = []
    for person, row in zip("abc", cohort[2::4], strict=False):
        raw = mne.io.read_raw(row["file"], verbose="error").set_annotations(mne.Annotations([0, 14], 14, BOTH))
        raw.save(f"{person}_eeg.fif", verbose="error")
        rows.append({"participant": person, "file": f"{person}_eeg.fif"})
    study = write_study(rows, events={}, **LINEAR)
    assert main(["check", str(study)]) == 0
    run_here(study, "report")
    for text in (capsys.readouterr().out, Path("out/report.html").read_text()):
        assert "same order throughout (low, high)" in text
