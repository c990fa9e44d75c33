"""`predict --sheet` gives a new person the probabilities that a study gives them when they are left out."""

import contextlib
import json
import shutil
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
import yaml
from helpers import ROOT, plan, run_here, write_sheet, write_study
from scipy.stats import spearmanr
from sklearn.metrics import balanced_accuracy_score, roc_auc_score

from eeg_workload import Bundle
from eeg_workload.cli import main
from eeg_workload.jobs.attempt import perform

SITES = ["Fz", "Cz", "Pz", "Oz", "C3", "C4"]
STUDY = {"architectures": ["ridge"], "methods": ["group_all"], "stress": False, "deploy": {}}
STUDY |= {"preprocessing": {"bad_channels": "none"}}
OTSU = {"group_all": {"threshold": "otsu"}}
RECIPES = [path for path in (ROOT / "config/studies").rglob("*.yaml") if not path.is_symlink()]
RECIPES = sorted(path for path in RECIPES if "deploy" in yaml.safe_load(path.read_text()))


def spectra(**changes):
    return {"kind": "stft", "fmax": 14, **changes}


@pytest.fixture(scope="module")
def everyone(tmp_path_factory):
    """Four people, each with two blocks of one session and one of another. The last in time is the first by name.

    A block is one file with a gain of its own: 2 s that no row lists, a baseline, and the two classes.
    """
    folder, rows, random = tmp_path_factory.mktemp("files"), [], np.random.default_rng(0)
    times, spans = np.arange(64 * 21) / 64, {"baseline": (2, 3), "low": (5, 8), "high": (13.5, 7)}
    for person in ("a", "b", "new", "c"):
        for session, block in (("pre", "1"), ("pre", "2"), ("post", "1")):
            signal = random.normal(size=(len(SITES), len(times))) + np.sin(20 * np.pi * times) * (times < 13) / 2
            signal[0, 64 * 8 : 64 * 9] *= 12
            if block == "2":
                signal[4] = 0
            raw = mne.io.RawArray(signal * random.uniform(5e-6, 1e-5), mne.create_info(SITES, 64, "eeg"), verbose=False)
            raw.set_annotations(mne.Annotations([2, 5, 9, 13.5], [3, 3.5, 4, 7], ["S 0", "S 1", "S 1", "S 2"]))
            raw.save(file := folder / f"{person}-{session}{block}_eeg.fif", verbose="error")
            rows += [
                {"participant": person, "file": file, "label": label, "session": session, "block": block}
                | {"onset": onset, "duration": duration}
                for label, (onset, duration) in spans.items()
            ]
    return rows


@pytest.fixture(scope="module")
def rows(everyone):
    return of(everyone, "a", "b", "new")


def of(rows, *people):
    return [row for row in rows if row["participant"] in people]


def read(path):
    return pd.read_csv(path, sep="\t", dtype={"participant": str}, keep_default_na=False)


def predict(bundle, rows=None, sheet="new.tsv"):
    if rows:
        write_sheet(rows, sheet)
    assert main(["predict", str(bundle), "--sheet", sheet, "--out", "p.tsv"]) == 0
    return read("p.tsv")


def bundle_and_cell(study, rows, person, **overrides):
    """Bundle everyone but `person`. Return that file, and the person's predictions in a study of everyone."""
    write_sheet([row for row in rows if row["participant"] != person])
    run_here(study, "pack", **overrides)
    point = Bundle(
        bundle := Path(shutil.copy("out/bundle.safetensors", "kept.safetensors")).absolute(), trust=True
    ).header["point"]
    write_sheet(rows)
    cell = "predictions/{features}/{sequence_length}/{architecture}/{method}/".format(**point) + person
    graph, schedule = plan(study, **overrides)
    needed = {cell}
    for job in reversed(jobs := list(schedule.wanted(None))):
        if job.name in needed:
            needed |= {need.name for need in job.needs}
    for job in jobs:
        if job.name in needed:
            perform(graph.write_job_file(job))
    return bundle, read(f"out/{cell}.tsv")


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found[expected.columns], expected, atol=1e-5)


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    """One folder for all studies, so that a recording is cleaned only once."""
    return tmp_path_factory.mktemp("studies")


@pytest.fixture(scope="module")
def by_block(rows, shared):
    with contextlib.chdir(shared):
        study = write_study(**STUDY | {"methods": OTSU, "graded": True})
        bundle, expected = bundle_and_cell(study, rows, "new")
        return bundle.rename(shared / "by_block.safetensors"), expected


MEMBERS = {
    "one": {"kind": "ridge", "features": "strict"},
    "other": {"kind": "logistic", "features": "lax"},
    "both": {"kind": "ensemble", "members": ["one", "other"], "features": "strict"},
}
FOREST = {"forest": {"kind": "sklearn", "estimator": "sklearn.tree:ExtraTreeClassifier"}}
CASES = {
    "a baseline in each session, and its bad channels": {
        "features": {"f": spectra(calibration="baseline", normalization_unit="session", trim=0.25, step=0.5)},
        "preprocessing": {"bad_channels": "sparse", "bad_channel_unit": "session"},
    },
    "running": {"features": {"f": spectra(calibration="running")}},
    "a first block": {"features": {"f": spectra(calibration="first_block", calibration_seconds=6)}, "methods": OTSU},
    "personalised": {"methods": {"personalised": {"seconds": 6, "threshold": "otsu"}}},
    "personalised on maps": {
        "features": {
            "f": {"kind": "spectral_maps", "bands": {"alpha": [8, 13]}, "normalization": "none", "maps": {"size": 4}}
        },
        "methods": ["personalised"],
    },
    "members that differ in their bad frames": {
        "features": {"strict": spectra(), "lax": spectra(artifact_threshold=None, normalization="log")},
        "architectures": MEMBERS,
        "methods": OTSU,
        "deploy": {"architecture": "both"},
    },
}


@pytest.mark.parametrize("case", CASES)
def test_each_calibration_equals_the_study(rows, shared, monkeypatch, case):
    monkeypatch.chdir(shared)
    bundle, expected = bundle_and_cell(write_study(**STUDY | CASES[case]), rows, "new")
    assert_same(predict(bundle, of(rows, "new")), expected)
    assert expected["bad_frames"].any()


def test_a_member_that_dropped_out_still_decides_the_windows_and_the_threshold(everyone, shared, monkeypatch):
    monkeypatch.chdir(shared)
    changes = {
        "features": {"strict": spectra(calibration="first_block"), "lax": spectra(normalization="log")},
        "architectures": MEMBERS | {"both": MEMBERS["both"] | {"select": "top", "top": 1}},
        "methods": {"group_cv": {"threshold": "otsu", "inner_folds": 2}},
        "deploy": {"architecture": "both"},
    }
    bundle, expected = bundle_and_cell(write_study(**STUDY | changes), everyone, "new")
    assert len(Bundle(bundle).components) == 1
    assert_same(predict(bundle, of(everyone, "new")), expected)


def test_a_personalised_model_draws_with_the_studys_seed(rows, shared, monkeypatch):
    monkeypatch.chdir(shared)
    study = write_study(**STUDY | {"architectures": FOREST, "methods": ["personalised"], "seed": 7})
    bundle, expected = bundle_and_cell(study, rows, "new")
    write_sheet(of(rows, "new"), "new.tsv")
    assert main(["predict", str(bundle), "--trust", "--sheet", "new.tsv", "--out", "p.tsv"]) == 0
    assert_same(read("p.tsv"), expected)


def test_events_label_the_rows_as_in_the_study(rows, capsys):
    files = [{key: row[key] for key in ("participant", "file", "session", "block")} for row in rows[::3]]
    study = write_study(**STUDY, events={"S 0": "baseline", "S 1": "low", "S 2": "high"}, join_trials=1)
    bundle, expected = bundle_and_cell(study, files, "new")
    assert_same(predict(bundle, of(files, "new")), expected)
    mne.io.read_raw(files[-1]["file"], verbose="error").set_annotations(None).save("bare_eeg.fif", verbose="error")
    assert len(predict(bundle, [{"participant": "x", "file": "bare_eeg.fif"}])) == 19
    assert "row 2: no event has a label in the study's `events`" in capsys.readouterr().err


def test_people_are_calibrated_apart_and_scored(by_block, rows, capsys):
    bundle, expected = by_block
    table = predict(bundle, [row | {"rating": 10 * len(row["label"])} for row in of(rows, "a", "new")])
    assert_same(table[table["participant"] == "new"].reset_index(), expected)
    scores, printed = read("p.scores.tsv").set_index("participant"), capsys.readouterr()
    accuracy, high = balanced_accuracy_score(expected["label"], expected["predicted"]), expected["label"] == "high"
    assert scores.loc["new", "balanced_accuracy"] == pytest.approx(accuracy)
    assert scores.loc["new", "auc"] == pytest.approx(roc_auc_score(high, expected["p_high"]))
    assert scores.loc["new", "rank_correlation"] == pytest.approx(spearmanr(high, expected["load"])[0])
    by_row = expected.groupby(["recording", "label"])["load"].mean().reset_index()
    assert scores.loc["new", "rating_correlation"] == pytest.approx(
        spearmanr(by_row["label"] == "high", by_row["load"])[0]
    )
    assert scores["in_training_set"].to_dict() == {"a": True, "new": False}
    assert f"new: balanced accuracy {accuracy:.3f}" in printed.out
    assert "the bundle's training set has a." in printed.err


def test_labels_change_no_probability(by_block, rows, capsys):
    (bundle, expected), new = by_block, of(rows, "new")
    for labels in ({"low": "high", "high": "low"}, {"low": "low", "high": "low"}, {"low": "NA", "high": "High"}):
        table = predict(bundle, [row | {"label": labels.get(row["label"], "baseline")} for row in new])
        assert_same(table, expected.drop(columns="label"))
    assert set(table["label"]) == {"", "high"}
    assert not Path("p.scores.tsv").exists()
    printed = capsys.readouterr().err
    assert "a block holds only one class" in printed
    assert "'new' is not scored, as no window is labelled low" in printed

    scored = [row for row in new if row["label"] != "baseline"]
    labelled = predict(bundle, scored)
    pd.DataFrame(scored).drop(columns="label").rename(columns=str.title).to_excel("new.xlsx", index=False)
    pd.testing.assert_frame_equal(predict(bundle, sheet="new.xlsx"), labelled.drop(columns="label"))


@pytest.mark.parametrize("task", ["low", "unnamed"])
def test_a_bids_folder_serves_as_the_sheet(by_block, rows, task):
    Path("bids/sub-new/eeg").mkdir(parents=True)
    Path("bids/dataset_description.json").write_text(json.dumps({"Name": "new"}))
    sheet = []
    for run, row in enumerate(of(rows, "new")[::6], start=1):
        file = f"bids/sub-new/eeg/sub-new_task-{task}_run-{run}_eeg.edf"
        mne.io.read_raw(row["file"], verbose="error").export(file, verbose="error")
        sheet.append({"participant": "new", "file": file, "block": run})
    expected, found = predict(by_block[0], sheet), predict(by_block[0], sheet="bids")
    assert_same(found, expected)
    assert ("label" in found) == (task == "low")


def test_bare_files_are_one_block_and_that_is_said(by_block, rows, capsys):
    files = [str(row["file"]) for row in of(rows, "new")[::3]]
    assert main(["predict", str(by_block[0]), "--out", "bare.tsv", *files]) == 0
    said = capsys.readouterr().err
    assert all(text in said for text in ("3 recordings are taken as one block", "each block by itself", "use --sheet"))
    table = predict(by_block[0], [{"participant": "new", "file": file} for file in files])
    bare, listed = (found.sort_values(["recording", "onset"])["p_high"] for found in (read("bare.tsv"), table))
    np.testing.assert_allclose(bare, listed, atol=1e-6)


def refusal(capsys, bundle, rows, *words):
    write_sheet(rows, "new.tsv")
    assert main(["predict", str(bundle), "--sheet", "new.tsv", "--out", "p.tsv", *words]) == 1
    assert not Path("p.tsv").exists()
    return capsys.readouterr().err


def test_bad_input_is_refused(by_block, rows, capsys):
    bundle, (*good, last) = by_block[0], of(rows, "new")[:3]
    for change, message in (
        ({"label": "hihg"}, "row 4: the label 'hihg' is not in `classes`"),
        ({"file": "gone.edf"}, "row 4: the file gone.edf does not exist"),
        ({"onset": 12}, "row 4: the span overlaps another"),
        ({"participant": "New"}, "differ only in case"),
        ({"duration": 70}, "row 4: the span reaches 83.5 s, past the end of"),
        ({"duration": 2}, "its span at 13.5 s is too short for a window"),
    ):
        assert message in refusal(capsys, bundle, [*good, last | change])
    assert "has only a baseline" in refusal(capsys, bundle, good[:1])
    assert "would replace new.tsv" in refusal(capsys, bundle, good, "--out", "new.tsv")
    assert "either recordings or --sheet" in refusal(capsys, bundle, good, "a.edf")
    assert "Leave out --baseline and --stop" in refusal(capsys, bundle, good, "--stop", "5")
    assert main(["predict", str(bundle), "--out", "p.tsv"]) == 1


def test_a_sheet_must_hold_what_the_bundle_calibrates_on(rows, shared, capsys):
    def bundle(**changes):
        with contextlib.chdir(shared):
            run_here(write_study(of(rows, "a", "b"), **STUDY | changes), "pack")
        return shared / "out/bundle.safetensors"

    new, path = of(rows, "new"), bundle(features={"f": spectra(calibration="baseline")})
    assert "row 5: this bundle needs a span labelled `baseline`" in refusal(capsys, path, new[:3] + new[4:])
    Bundle(path).calibrated(new[0]["file"]).save("mine.safetensors")
    assert "calibrated for one person" in refusal(capsys, "mine.safetensors", rows)
    path = bundle(**CASES["personalised"])
    assert "has only one block" in refusal(capsys, path, new[:3])
    assert "Label each of its rows" in refusal(capsys, path, [new[1] | {"label": ""}, *new[2:]])


@pytest.mark.slow
@pytest.mark.parametrize("recipe", RECIPES, ids=lambda path: path.stem)
def test_each_recipe_equals_its_study_on_sam40_with_its_three_blocks(real_data, shared, monkeypatch, recipe):
    monkeypatch.chdir(shared)
    settings = yaml.safe_load(recipe.read_text())
    classes = ["relax", "stroop", "arithmetic"] if settings.get("graded") else ["relax", "arithmetic"]
    people = ["01", "02", "03", "04"] if "group_cv" in settings["methods"] else ["01", "02", "04"]
    sheet = read(real_data / "sam40/all_tasks.tsv")
    sheet = sheet[sheet["participant"].isin(people) & sheet["label"].isin(classes)]
    rows = sheet.assign(file=[real_data / "sam40" / name for name in sheet["file"]]).to_dict("records")
    changes = {"recordings": "recordings.tsv", "classes": classes, "output": "out", "stress": False}
    Path("study.yaml").write_text(yaml.safe_dump(settings | changes))
    bundle, expected = bundle_and_cell("study.yaml", rows, "04")
    assert_same(predict(bundle, of(rows, "04")), expected)
