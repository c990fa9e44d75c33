"""Studies with nothing to find, and the stress conditions and controls that expose a false result."""

import mne
import numpy as np
import pandas as pd
import pytest
from helpers import plan, predictions, run_here, scores, write_study
from hypothesis import given
from hypothesis import strategies as st
from made_up import LINEAR, array_cohort, array_row, array_study, table

from eeg_workload.features.stress import kept_frames
from eeg_workload.features.timeline import Timeline
from eeg_workload.pipeline.stages.cubes import cubes_of
from eeg_workload.study.cautions import design_cautions

BOTH = ["low", "high"]
CHANNELS = ["Fz", "Cz", "Pz", "Oz"]


def by_condition(*axes):
    return table("stress.tsv").groupby([*axes, "condition"])["balanced_accuracy"].mean()


def save_recording(name, microvolts, sfreq=128):
    raw = mne.io.RawArray(microvolts * 1e-6, mne.create_info(CHANNELS, sfreq, "eeg"), verbose="error")
    raw.save(name, verbose="error")
    return name


def meaningless_rows(real_data, spans):
    """Class `a` is rest for even participants and arithmetic for odd ones, so a label says nothing about load."""
    return [
        {"participant": f"{n:02}", "file": real_data / f"eegmat/Subject{n:02}_{1 + (n + other) % 2}.edf"}
        | {"label": label, "onset": onset, "duration": duration}
        for n in range(18)
        for label, other, onset, duration in spans
    ]


REAL_NULL = {"classes": ["a", "b"], "sequence_lengths": [10], "preprocessing": {"line_frequency": 50}}
BOTH_THRESHOLDS = {"group_all": {}, "otsu": {"kind": "group_all", "threshold": "otsu"}}


def test_unequal_shares_fake_a_result_that_stress_exposes(real_data):
    rows = meaningless_rows(real_data, [("a", 0, 0, 60), ("b", 1, 0, 20)])
    changes = {"features": {"band_power": {"step": 1}}, "architectures": ["naive_bayes"], "methods": BOTH_THRESHOLDS}
    run_here(write_study(rows, **REAL_NULL, **changes))
    means = by_condition("method")
    assert means["group_all", "as_recorded"] > 0.8
    assert means.groupby("method").min().max() <= 0.6


def test_a_baseline_from_one_classs_recording_is_marked_leaky(real_data):
    rows = meaningless_rows(real_data, [("baseline", 0, 0, 29), ("a", 0, 30, 30), ("b", 1, 30, 30)])[:18]
    features = {"band_power": {"step": 1, "calibration": "baseline"}}
    graph = run_here(
        write_study(rows, **REAL_NULL, features=features, architectures=["naive_bayes"], methods=BOTH_THRESHOLDS)
    )
    assert scores()["leaky"].all()
    assert set(scores()["leak"]) == {"baseline"}
    assert "the baseline shares its recording only or mostly with some classes" in design_cautions(graph.study)[1]


@pytest.mark.parametrize("seconds_of_a", [10, 30])
@pytest.mark.slow
def test_a_calibration_run_cut_from_the_scored_recordings_is_at_chance_or_leaky(real_data, seconds_of_a):
    run = meaningless_rows(real_data, [("a", 0, 0, seconds_of_a), ("b", 1, 0, 10)])
    later = meaningless_rows(real_data, [("a", 0, 32, 28), ("b", 1, 32, 28)])
    rows = [row | {"block": block} for block, part in enumerate((run, later)) for row in part]
    features = {"band_power": {"step": 1, "calibration": "first_block"}}
    changes = {"features": features, "architectures": ["naive_bayes"], "methods": BOTH_THRESHOLDS}
    run_here(write_study(rows, **REAL_NULL | {"sequence_lengths": [5]}, **changes))
    assert set(scores()["leaky"]) == {seconds_of_a == 30}
    assert seconds_of_a == 30 or by_condition("method").max() < 0.62


@pytest.mark.parametrize("calibration", ["baseline", "first_block"])
@pytest.mark.parametrize(("shared_with", "leaks"), [([], False), (["low"], True), (BOTH, False)])
def test_a_reference_leaks_if_it_shares_a_recording_with_only_some_classes(calibration, shared_with, leaks):
    rows = []
    for row in array_cohort(2, BOTH, frames=20, block=[2, 2]):
        reference = row | {"block": 1, "onset": 0, "duration": 8}
        if calibration == "baseline":
            reference["label"] = "baseline"
        if row["label"] not in shared_with:
            reference["file"] = array_row("", "", 8, seed=len(rows))["file"]
        rows += [reference, row | {"onset": 10, "duration": 10}]
    graph = run_here(array_study(rows, {"calibration": calibration, "normalization_unit": "participant"}))
    assert set(scores()["leaky"]) == {leaks}
    assert {graph.store.info(job.ref, dict)["reference_leaks"] for job in cubes_of(graph, "f").values()} == {leaks}
    assert any("shares its recording" in text for text in design_cautions(graph.study)) == leaks


@pytest.mark.parametrize("calibration", ["unlabelled", "running"])
def test_each_stress_condition_scores_as_a_sheet_in_which_the_person_did_that(calibration):
    """p0 alone changes, so the same model predicts."""
    rows = array_cohort(3, BOTH, {"low": 90, "high": 30}, onset=[0, 0])
    changes = {"methods": BOTH_THRESHOLDS}
    run_here(array_study(rows, {"calibration": calibration}, **changes))
    stressed = table("stress.tsv").query("participant == 'p0'").groupby("condition")
    others = {
        "equal_shares": [rows[0] | {"onset": 60}, rows[1]],
        "reversed_shares": [rows[0] | {"onset": 80}, rows[1]],
        "reversed_order": [rows[1], rows[0]],
    }
    columns = ["n_windows", "balanced_accuracy"]
    for condition, theirs in others.items():
        run_here(
            array_study([*theirs, *rows[2:]], {"calibration": calibration}, output=condition, stress=False, **changes)
        )
        expected = scores(condition).query("participant == 'p0'")[columns]
        np.testing.assert_allclose(stressed.get_group(condition)[columns], expected)
    assert stressed["balanced_accuracy"].first().nunique() >= 3
    assert set(table("stress.tsv", condition)["condition"]) == {"as_recorded"}


def test_stress_trains_nothing_and_plans_nothing_where_it_cannot_matter():
    def planned(rows, features=None, **changes):
        return {job.name for job in plan(array_study(rows, features, **changes))[1].wanted()}

    unequal = array_cohort(2, BOTH, {"low": 20, "high": 10}, duration=[20, 10])
    assert planned(unequal) - planned(unequal, stress=False) == {"features/f@stressed/p0", "features/f@stressed/p1"}
    assert planned(unequal, {"normalization": "none"}) == planned(unequal, stress=False)
    assert planned([row | {"duration": 10} for row in unequal]) == planned(unequal, stress=False)
    run_here(array_study([row | {"duration": 10} for row in unequal]))
    assert (
        table("stress.tsv")
        .groupby("participant")["balanced_accuracy"]
        .agg(["size", "nunique"])
        .eq([4, 1])
        .all(axis=None)
    )


def test_a_class_cut_shorter_than_a_window_is_still_scored():
    run_here(array_study(array_cohort(2, BOTH, {"low": 36, "high": 12}), sequence_lengths=[10]))
    assert set(table("stress.tsv").query("condition == 'reversed_shares'")["n_windows"]) == {1 + 3}


@given(
    st.lists(st.tuples(st.integers(0, 2), st.integers(1, 40)), min_size=2, max_size=12).filter(
        lambda spans: len(dict(spans)) > 1
    )
)
def test_the_kept_frames_have_the_shares_of_the_condition(spans):
    labels, sizes = np.array(spans).T
    span, zero = np.repeat(np.arange(len(sizes)), sizes), np.zeros(sizes.sum())
    frames = Timeline(span, np.arange(len(span)), span, zero, zero, labels[span], zero)
    counts = pd.Series(frames.label).value_counts()
    equal, swapped = (
        pd.Series(frames.label[kept_frames(frames, [0, 1, 2], name)]).value_counts()
        for name in ("equal_shares", "reversed_shares")
    )
    assert equal.tolist() == [counts.min()] * len(counts)
    np.testing.assert_allclose(swapped, counts.to_numpy() * swapped.max() / counts.max(), atol=1.01)
    assert swapped[counts.index[0]] <= swapped[counts.index[-1]] or counts.duplicated().any()


def test_spans_of_unequal_length_give_frames_of_one_length_and_chance():
    random, rows = np.random.default_rng(0), []
    for person in range(6):
        file, onset = save_recording(f"{person}_eeg.fif", random.normal(0, 10, (4, 128 * 272))), 0
        for label in random.permutation(BOTH * 30):
            duration = 5 if label == "high" else 4
            rows.append({"participant": person, "file": file, "label": label, "onset": onset, "duration": duration})
            onset += duration
    features = {name: {"per_span": True} for name in ("mutual_information", "phase_locking")}
    run_here(write_study(rows, features=features, **LINEAR | {"sequence_lengths": [1]}))
    assert scores().groupby("features")["balanced_accuracy"].mean().between(0.38, 0.62).all()
    assert {seconds for cell in predictions().values() for seconds in (cell["end"] - cell["onset"]).round(6)} == {4}


def test_a_running_calibration_carries_on_through_blocks_and_starts_again_each_session():
    rows = array_cohort(2, BOTH * 2, session=[1] * 4, block=[1, 1, 2, 2])
    answers = {}
    for name, changed in (("blocks", {}), ("one", {"block": 1}), ("sessions", None)):
        sheet = [row | ({"session": row["block"]} if changed is None else changed) for row in rows]
        run_here(array_study(sheet, {"calibration": "running"}, output=name), "predict")
        answers[name] = predictions(name)["f/2/logistic/group_all/p0.tsv"]["p_high"].tolist()
    assert answers["blocks"] == answers["one"] != answers["sessions"]


def test_each_seed_has_its_own_random_split():
    methods = {"within_participant": {"split": "random", "inner_folds": 2}}
    run_here(array_study(array_cohort(1, BOTH, 40), methods=methods, seed=[0, 1]), "predict")
    first, second = (cell["onset"].tolist() for cell in predictions().values())
    assert first != second
    assert len(first) == len(second)


def test_the_pieces_between_gaps_are_permuted_as_one_span():
    random, rows = np.random.default_rng(0), []
    for person, label in ((person, label) for person in "abc" for label in BOTH):
        signal = (
            random.normal(0, 10, (4, 128 * 30))
            + 30 * (label == "high") * np.sin(np.arange(128 * 30) / 2) * np.c_[[1, -1, 0, 0]]
        )
        for second in (6, 12, 18, 24):
            signal[:, 128 * second : 128 * second + 40] = np.nan
        rows.append({"participant": person, "file": save_recording(f"{person}{label}_eeg.fif", signal), "label": label})
    run_here(
        write_study(rows, features={"f": {"kind": "stft", "fmax": 14, "normalization": "log"}}, **LINEAR), "statistics"
    )
    assert {cell["span"].nunique() for cell in predictions().values()} == {10}
    assert scores()["balanced_accuracy"].min() > 0.9
    assert table("statistics/grid.tsv")["p_permutation"].item() >= 1 / 8 - 0.01


def test_the_controls_find_what_is_planted_and_nothing_else():
    """The classes differ in muscle alone, and are counterbalanced. Then their order is fixed."""
    random, rows, time = np.random.default_rng(1), [], np.arange(128 * 40) / 128
    for person in range(8):
        for label in BOTH if person % 2 else BOTH[::-1]:
            signal = random.normal(0, 10, (4, len(time)))
            if label == "high":
                signal[0] += 4 * np.sin(2 * np.pi * 35 * time)
            rows.append(
                {"participant": person, "file": save_recording(f"{person}{label}_eeg.fif", signal), "label": label}
            )
    run_here(write_study(rows, controls=True, stress=False, **LINEAR), "controls")
    means = table("controls.tsv").groupby("control")["balanced_accuracy"].mean()
    assert means.pop("muscle") > 0.85
    assert means.pop("time") < 0.55
    assert means.between(0.42, 0.58).tolist() == [True] * 4
    run_here(write_study(sorted(rows, key=lambda row: row["label"]), controls=True, stress=False, **LINEAR), "controls")
    assert table("controls.tsv").query("control == 'time'")["balanced_accuracy"].min() > 0.95


def test_the_sham_finds_a_drift_and_imported_features_get_the_controls_that_they_can():
    rows = [
        array_row(person, label, 40, mean=np.linspace(0, 4, 40)[:, None, None], seed=2 * person + number)
        for person in range(3)
        for number, label in enumerate(BOTH)
    ]
    graph = run_here(array_study(rows, controls=True), "controls")
    assert table("controls.tsv").query("control == 'sham'")["balanced_accuracy"].mean() > 0.85
    assert set(table("controls.tsv")["control"]) == {"time", "bad_frames", "sham"}
    assert len(graph.store.info(graph.jobs["controls"].ref, dict)["not_run"]) == 3
