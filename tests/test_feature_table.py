"""A table of features is read as people save it, and none of its bookkeeping becomes a feature."""

import json
import re
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml
from helpers import ROOT, plan, predictions, run_here, scores, write_study
from scipy.stats import spearmanr
from sklearn.linear_model import RidgeClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from eeg_workload import load_study
from eeg_workload.cli import main
from eeg_workload.errors import UserError
from eeg_workload.features.imported import Imported
from eeg_workload.report.graded import falling_levels
from eeg_workload.study.recipe_text import without_otsu

BANDS = ["theta", "alpha", "beta"]


def made_up(labels=("low", "high")):
    index = pd.MultiIndex.from_product([["a", "b", "c"], [1, 2], labels, range(6)])
    table = index.to_frame(index=False, name=["participant", "session", "label", "epoch"])
    level = table["label"].map(labels.index).to_numpy()[:, None]
    table[BANDS] = 1e-12 * np.exp(np.random.default_rng(0).normal(size=(len(table), 3)) + level * [1, -1, 0])
    return table


def study(table=None, features=None, path="study.yaml", **source):
    if table is not None:
        table.to_csv(Path(path).with_name("table.csv"), index=False)
    imported = {"kind": "imported", "log": True} | (features or {})
    recordings = {"kind": "table", "file": "table.csv"} | source
    settings = {"architectures": ["ridge"], "methods": ["group_all"], "stress": False}
    return write_study(path=path, recordings=recordings, features={"powers": imported}, **settings)


def cube(person="a"):
    return xr.open_zarr(f"out/features/powers/{person}.zarr", chunks=None).load()


def test_the_cube_holds_log_z_scores_by_session_and_follows_an_edit():
    table = made_up()
    Path("elsewhere").mkdir()
    path = study(table, {"normalization": "zscore", "normalization_unit": "session"}, "elsewhere/study.yaml")
    plan(path)
    assert not Path("out").exists()
    run_here(path, "cube")
    expected = np.log(table[BANDS]).groupby([table["participant"], table["session"]])
    assert np.allclose(cube()["features"], expected.transform(lambda x: (x - x.mean()) / x.std(ddof=0))[:24], atol=1e-5)
    assert cube()["label"].values.tolist() == table["label"][:24].tolist()

    before = cube()["features"].values
    table.loc[0, "theta"] = np.nan
    table.to_csv("elsewhere/table.csv", index=False)
    run_here(path, "cube")
    assert cube()["bad"].values.tolist() == [True] + [False] * 23
    assert np.array_equal(cube()["features"][12:], before[12:])


def test_neither_the_order_of_people_nor_a_name_changes_a_score():
    table = made_up()
    run_here(study(table))
    mixed = table.iloc[table.groupby("participant").cumcount().argsort(kind="stable")]
    mixed = mixed.assign(session=mixed["session"].map({1: "z/monday", 2: "a friday"}))
    run_here(study(mixed.rename(columns={"theta": "zeta", "participant": "Who"}), participant="who"), output="other")
    numbers = scores().select_dtypes("number")
    pd.testing.assert_frame_equal(numbers, scores("other")[numbers.columns])
    assert numbers["balanced_accuracy"].mean() > 0.7


def test_labels_indices_and_times_are_no_features():
    table = made_up()
    rng = np.random.default_rng(1)
    extras = {
        "code": (table["label"] == "high") * 1,
        "tlx": table.groupby(["participant", "session", "label"])["theta"].transform("first"),
        "n": table["epoch"] % 5,
        "clock": rng.uniform(1, 3, len(table)).cumsum(),
        "": rng.permutation(len(table)),
        "remark": "fine",
    }
    loaded = load_study(study(table.assign(**extras)))
    assert loaded.table.people["a"].columns == BANDS
    left = next(note for note in loaded.notes if "are not features" in note)
    assert all(f"'{name}'" in left for name in (*extras, "epoch"))


def test_a_column_that_is_named_in_full_is_taken_with_a_caution():
    path = study(made_up())
    loaded = load_study(path, overrides={"recordings": {"features": ["*eta", "epoch"]}})
    assert loaded.table.people["a"].columns == ["epoch", "theta", "beta"]
    assert any("'epoch' is a feature as `features` names it" in note for note in loaded.notes)


@pytest.mark.parametrize("by_onset", [True, False])
def test_no_window_crosses_a_change_or_a_missing_row(by_onset):
    table = made_up().assign(kept="yes")
    table.loc[2, "kept"] = "no"
    shuffled = pd.concat([table[:6][::-1], table[6:]])
    source = {"select": {"kept": "yes"}} | ({"onset": "epoch"} if by_onset else {})
    run_here(study(shuffled if by_onset else table, {"window": 2.5}, **source), "cube")
    assert np.bincount(cube()["span"]).tolist() == [2, 3, 6, 6, 6]
    assert np.allclose(cube()["features"], np.log(table[BANDS][:24].drop(2)))


@pytest.mark.parametrize("name", ["table.txt", "table.xlsx"])
def test_a_table_as_a_spreadsheet_saves_it(name):
    table = made_up().rename(columns=str.title)
    table[["Theta", "Alpha", "Beta"]] *= 1e12
    table.loc[0, "Theta"] = 1.234
    if name.endswith("xlsx"):
        table.to_excel(name, index=False)
    else:
        table.to_csv(name, index=False, sep=";", decimal=",", encoding="utf-8-sig")
    run_here(study(file=name), "cube")
    assert np.allclose(cube()["features"], np.log(table[["Theta", "Alpha", "Beta"]][:24]), atol=1e-6)


@pytest.mark.parametrize(
    ("cell", "settings", "message"),
    [
        (("theta", "1.2.3"), {}, "row 5: `theta`: '1.2.3' is not a number"),
        (("theta", "1,234"), {}, "row 5: the ',' in 1,234 could mark"),
        (("theta", -1), {}, "'theta' has negative values"),
        (("label", "hihg"), {}, "row 5: the label 'hihg'.*Did you mean 'high'"),
        (("session", ""), {}, "row 5: `session` is empty"),
        (None, {"label": "workload"}, "no column 'workload'"),
        (None, {"select": {"session": 3}}, "no row has '3'"),
        (None, {"features": {"log": False, "normalization": "log"}}, "below 1e-12"),
    ],
)
def test_a_fault_is_named(cell, settings, message):
    table = made_up().astype(object)
    if cell:
        table.loc[3, cell[0]] = cell[1]
    with pytest.raises(UserError, match=message):
        load_study(study(table, **settings))


@pytest.mark.parametrize(("unit", "dead", "refused"), [(1e-12, 0, True), (1, 1e-20, False)])
def test_an_array_of_power_in_square_volts_is_refused_where_the_logarithm_would_cut_it_off(unit, dead, refused):
    power = unit * np.exp(np.random.default_rng(0).normal(size=(20, 19)))
    power[:, 0] = dead
    np.save("power.npy", power)
    with pytest.raises(UserError, match=r"power\.npy: .*below 1e-12") if refused else nullcontext():
        Imported(kind="imported", normalization="log").read(Path("power.npy"))
    frames, _ = Imported(kind="imported", log=True).read(Path("power.npy"))
    np.testing.assert_allclose(frames[:, 1:], np.log(power[:, 1:]), rtol=1e-6)


def test_the_column_order_says_which_session_was_last():
    table = made_up()
    spans = load_study(study(table.assign(order=-table["session"]))).in_time["a"]
    assert [span.session for span in spans] == ["2", "2", "1", "1"]


def test_a_person_listed_under_two_names_is_refused():
    table = made_up()
    with pytest.raises(UserError, match="exact copy"):
        load_study(study(pd.concat([table, table[:24].assign(participant="d")])))


@pytest.mark.parametrize("labels", [("low", "high"), ("low", "medium", "high")])
@pytest.mark.parametrize("arrays", [False, True])
def test_init_and_inspect_recognise_features(labels, arrays, capsys):
    table = made_up(labels).rename(columns={"participant": "Subject", "label": "Workload"})
    Path("data").mkdir()
    if arrays:
        for (person, label), rows in table.groupby(["Subject", "Workload"]):
            np.savez(f"data/{person}_{label}.npz", features=rows[BANDS].to_numpy())
    else:
        table.to_csv("data/table.csv", index=False)
    assert main(["inspect", str(next(Path("data").iterdir())), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["frames"] == (12 if arrays else len(table))
    assert main(["init", "mine", "--recordings", "data"]) == 0
    assert main(["check", "mine/study.yaml"]) == 0
    drafted = yaml.safe_load(Path("mine/study.yaml").read_text())
    assert drafted["classes"] == list(labels)
    assert drafted.get("graded", False) == (len(labels) > 2)
    assert ("otsu" in str(drafted)) == (len(labels) == 2)


def test_otsu_is_taken_out_of_a_recipe():
    text = without_otsu((ROOT / "config/studies/recommended.yaml").read_text())
    assert yaml.safe_load(text)["methods"] == {"group_all": {"threshold": "fixed"}}


@pytest.mark.slow
def test_the_printed_study_of_cog_bci_scores_as_scikit_learn_does(real_data):
    text = re.search(r"```yaml\n(recordings:\n  kind: table.*?)```", (ROOT / "docs/studies.md").read_text(), re.DOTALL)
    Path("study.yaml").write_text(text[1])
    Path("epochs.csv").symlink_to(real_data / "cogbci/epochs.csv")
    run_here(output="graded")
    graded = scores("graded").query("method == 'group_all'")
    assert graded["balanced_accuracy"].mean() > 0.56
    assert graded["rank_correlation"].mean() > 0.5
    run_here(output="out", graded=False)
    table = pd.read_csv("epochs.csv").query("task == 'MATB'")
    x = np.log(table.iloc[:, :11]).groupby([table["subject"], table["session"]])
    x, expected = x.transform(lambda values: (values - values.mean()) / values.std(ddof=0)), []
    for tested in (table["subject"] == person for person in table["subject"].unique()):
        model = make_pipeline(StandardScaler(), RidgeClassifier(0.1 * sum(~tested)))
        expected.append(model.fit(x[~tested], table["workload"][~tested]).score(x[tested], table["workload"][tested]))
    by_method = scores().groupby("method")["balanced_accuracy"]
    assert np.allclose(by_method.get_group("group_all"), expected)
    assert by_method.mean()["cross_session"] > 0.45


@pytest.mark.parametrize("arranged", ["shuffled", "by a feature"])
def test_the_features_are_the_same_in_any_order_of_the_rows(arranged):
    table = made_up().rename(columns={"epoch": "onset"})
    blinks = np.random.default_rng(2).poisson(3, len(table))
    table = table.assign(X=table.index + 1, seen=table["onset"] * 0.5, nasa_tlx=blinks[::-1], blinks=blinks)
    table = table.sample(frac=1, random_state=0) if arranged == "shuffled" else table.sort_values("theta")
    assert load_study(study(table)).table.people["a"].columns == [*BANDS, "blinks"]


def test_empty_cells_that_follow_the_label_never_pass_unnoticed():
    table = made_up()
    answered = table.assign(rt=table["theta"].where(table["label"] == "high"))
    assert load_study(study(answered)).table.people["a"].columns == BANDS
    with pytest.raises(UserError, match="every row of 'low' by a lacks a value"):
        load_study(study(answered), overrides={"recordings": {"features": ["rt"]}})
    table.loc[(table["label"] == "high") & (table["epoch"] < 2), "beta"] = np.nan
    assert any("33% of 'high' but 0% of 'low'" in note for note in load_study(study(table)).notes)


def test_rows_that_are_out_of_order_are_refused_where_the_order_matters():
    shuffled, within = made_up().sample(frac=1, random_state=0), {"sequence_lengths": [2]}
    with pytest.raises(UserError, match="not in the order of 'epoch'"):
        load_study(study(shuffled), overrides=within)
    assert load_study(study(shuffled, onset="epoch"), overrides=within)
    with pytest.raises(UserError, match="the label changes every row or two"):
        load_study(study(shuffled.drop(columns="epoch"), {"window": 4, "step": 1}), overrides=within)
    with pytest.raises(UserError, match="Pivot 'variable'"):
        load_study(study(made_up().melt(["participant", "session", "label", "epoch"]), onset="epoch"))


def test_init_passes_over_a_row_number_and_a_date():
    table = made_up().rename(columns={"participant": "vp"}).drop(columns="epoch")
    table.assign(id=table.index, time="2024-05-01 10:00").to_csv("table.csv", index=False)
    assert main(["init", "mine", "--recordings", "table.csv"]) == 0
    assert list(load_study("mine/study.yaml").people) == ["a", "b", "c"]


def test_every_trials_rating_counts():
    table = made_up(("low", "medium", "high"))
    table["rating"] = np.random.default_rng(3).permutation(len(table) // 3).repeat(3)  # two trials in each span
    run_here(study(table), graded=True, classes=["low", "medium", "high"], sequence_lengths=[1])
    first = next(found for name, found in predictions().items() if name.endswith("a.tsv"))
    loads = first["load"].groupby(table["rating"][:36]).mean()
    assert scores()["rating_correlation"][0] == pytest.approx(spearmanr(loads, loads.index)[0])


def test_a_wrong_order_of_levels_is_said():
    loads = pd.DataFrame(np.random.default_rng(0).normal([0.3, 0.7, 0.5], 0.03, (8, 3)), columns=["0", "2", "1"])
    assert ["lower for '1' than for '2'" in text for text in falling_levels(loads, 0.05)] == [True]
    assert not list(falling_levels(loads[["0", "1", "2"]], 0.05))
