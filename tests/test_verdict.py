"""The verdict raises a concern for each planted confound, and for nothing in a sound study."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from helpers import ROOT, run_here, scores, write_study
from made_up import array_cohort, array_study, table
from planted import CONFOUNDS, HIGH, SOUND, Planted, verdict_of
from scipy import stats

from eeg_workload.analysis import participants
from eeg_workload.analysis.inference import variance_test
from eeg_workload.analysis.permutation import permute_spans
from eeg_workload.analysis.settings import Analysis
from eeg_workload.analysis.statistics import analyze_grid
from eeg_workload.cli import main
from eeg_workload.deploy.bundle import Bundle
from eeg_workload.features.cube import read_cube
from eeg_workload.study.cautions import design_cautions
from eeg_workload.study.load import load_study

BOTH = ["low", "high"]
CHECKS = ["chance", "leak", "shares", "order", "time", "recording", "bad_frames", "muscle", "eyes", "sham"]


def having(verdict, outcome):
    return {check for check, row in verdict.items() if row["outcome"] == outcome}


@pytest.mark.parametrize("name", CONFOUNDS)
def test_a_planted_confound_is_a_concern(name):
    check, study = CONFOUNDS[name]
    verdict = verdict_of(study.write() if check in ("shares", "order") else replace(study, people=4).write())
    assert check in having(verdict, "concern")
    if "own drift" in name:  # the drift is in every band, which is no fault of muscle or eyes
        assert not {"muscle", "eyes"} & having(verdict, "concern")
    if "high, high" in name:
        assert "(low, high, high, low), for 4 of 4 participants" in verdict["time"]["sentence"]


@pytest.mark.parametrize("name", ["Sound, alternating eight times", "Sound, with classes of 2 to 1"])
def test_a_sound_study_is_clear_although_the_time_says_something_of_its_classes(name):
    verdict = verdict_of(replace(SOUND[name], people=5).write())
    assert list(verdict) == CHECKS
    assert having(verdict, "clear") == set(CHECKS) - {"shares", "order", "recording"}


def test_the_shares_of_lost_signal_and_the_clean_score_are_those_of_the_predictions():
    study = Planted(people=3, dropouts=(HIGH,), gaps=(HIGH,), band=(8, 12), study={"controls": False})
    verdict = verdict_of(study.write())
    assert having(verdict, "not_run") == {"time", "muscle", "eyes", "sham"}
    assert verdict["bad_frames"]["outcome"] == "concern"
    signal, clean = table("metrics/signal.tsv").set_index(["participant", "label"]), []
    for person in ("p0", "p1", "p2"):
        windows = table(f"predictions/spectra/4/ridge/group_all/{person}.tsv")
        high = windows[windows["label"] == "high"]
        covered = (
            len({tick for a, b in high[["onset", "end"]].to_numpy() for tick in range(round(100 * a), round(100 * b))})
            / 100
        )
        assert signal.loc[(person, "high"), ["seconds", "usable_seconds"]].tolist() == pytest.approx(
            [60, covered], abs=0.05
        )
        assert signal.loc[(person, "low"), ["usable_seconds", "missing"]].tolist() == [60, 0]
        assert signal.loc[(person, "low"), "bad"] < 0.1 < signal.loc[(person, "high"), "bad"]
        cube = read_cube(Path(f"out/features/spectra/{person}.zarr"))
        marked = cube["bad"].values[cube["label"].values == "low"]  # noise alone can mark a frame
        assert signal.loc[(person, "low"), "bad"] == pytest.approx(marked.mean())
        good = windows[windows["bad_frames"] == 0]
        clean.append((good["label"] == good["predicted"]).groupby(good["label"]).mean().mean())
    assert f"On clean windows alone the model scores {np.mean(clean):.3f}." in verdict["bad_frames"]["sentence"]


def test_the_controls_see_all_channels_and_frequencies_that_some_model_sees():
    features = {
        "a": {"kind": "stft", "fmax": 20, "channels": ["Oz"]},
        "b": {"kind": "covariance", "bands": {"top": [42, 49]}},
    }
    verdict = verdict_of(Planted(people=3, band=(43, 48), study={"features": features}).write())
    assert verdict["muscle"]["outcome"] == "concern"


def test_bridged_gaps_in_one_class_are_a_concern():
    verdict = verdict_of(Planted(people=3, gaps=(HIGH,), study={"reading": {"bridge_gaps": 0.1}}).write())
    assert verdict["bad_frames"]["outcome"] == "concern"
    assert "Bridged: 0.0% of `low`" in verdict["bad_frames"]["sentence"]


def test_recording_identity_is_judged_for_each_person():
    rows = array_cohort(20, BOTH, frames=80, onset=[0, 0], duration=[80, 80])
    rows[:2] = [rows[0] | {"duration": 40}, rows[0] | {"label": "high", "onset": 40, "duration": 40}]
    within = {"within_participant": {"validation_share": 0.2}}
    assert any("for 19 of 20" in text for text in design_cautions(load_study(array_study(rows, methods=within))))
    row = verdict_of(array_study(rows[:8], methods=within))["recording"]
    assert (row["outcome"], row["figure"]) == ("concern", 0.75)
    other_files = array_cohort(3, BOTH * 2, block=[1, 1, 2, 2])
    assert verdict_of(array_study(other_files, methods=["personalised"]))["recording"]["outcome"] == "clear"


def test_nothing_is_concluded_from_an_unknown_order():
    study = array_study(array_cohort(3, BOTH), controls=True)
    assert verdict_of(study)["time"]["outcome"] == "concern"
    assert verdict_of(study, order="unknown")["time"]["outcome"] == "not_run"
    assert not any("same order" in text for text in design_cautions(load_study(study, overrides={"order": "unknown"})))


def test_a_leak_is_a_concern_and_leaves_nothing_to_test():
    methods = {"within_participant": {"split": "random", "validation_share": 0.2}}
    verdict = verdict_of(array_study(array_cohort(3, BOTH, 30), methods=methods))
    assert (verdict["chance"]["outcome"], verdict["leak"]["outcome"]) == ("not_applicable", "concern")


def test_a_bundle_states_the_score_and_the_concerns_of_the_verdict(cohort):
    settings = {"architectures": {"ridge": {"resample": 0.5}}, "seed": [0, 1], "statistics": {"alpha": 0.1}}
    rows = sorted(cohort, key=lambda row: row["label"])
    methods = {"group_all": {"threshold": "otsu"}}
    graph = run_here(
        write_study(
            [row | {"order": n} for n, row in enumerate(rows)], methods=methods, controls=True, deploy={}, **settings
        ),
        "pack",
    )
    verdict, grid = verdict_of("study.yaml"), table("statistics/grid.tsv").iloc[0]
    score = Bundle(graph.store.root / "bundle.safetensors").score
    stated = [score["balanced_accuracy"], *score["interval"], score["fixed_threshold"]]
    assert stated == pytest.approx(grid[["mean", "ci_low", "ci_high", "fixed_threshold"]].tolist())
    assert "time" in score["concerns"]
    assert score["concerns"] == {name: verdict[name]["sentence"] for name in having(verdict, "concern")}


def test_a_bundle_says_which_checks_were_not_run_and_that_the_order_was_fixed(cohort, capsys):
    rows = [row | {"order": n} for n, row in enumerate(sorted(cohort, key=lambda row: row["label"]))]
    run_here(write_study(rows, methods=["group_all"], architectures=["ridge"], deploy={}, stress=False), "pack")
    assert main(["predict", "out/bundle.safetensors", str(rows[0]["file"]), "--out", "new.tsv"]) == 0
    said = capsys.readouterr().err
    assert (
        "did not run these checks: shares, time, bad_frames, muscle, eyes, sham. The classes come in the same" in said
    )


def real_rows(sheet, count):
    rows = pd.read_csv(sheet, sep="\t", dtype=str)
    rows = rows[rows["participant"].isin(rows["participant"].unique()[:count])]
    return rows.assign(file=[sheet.parent / name for name in rows["file"]]).to_dict("records")


@pytest.mark.slow
def test_a_real_effect_is_not_blamed_on_a_fall_that_is_not_clear(real_data):
    recipe = yaml.safe_load((ROOT / "config/studies/recommended.yaml").read_text())
    recipe |= {"recordings": "recordings.tsv", "output": "out", "controls": True}
    run_here(write_study(real_rows(real_data / "eegmat/recordings.tsv", 8), **recipe), "report")
    verdict, page = table("verdict.tsv").set_index("check"), Path("out/report.html").read_text(encoding="utf-8")
    outcomes = verdict.loc[["chance", "shares", "order", "muscle", "eyes"], "outcome"].tolist()
    assert outcomes == ["clear", "clear", "not_applicable", "concern", "concern"]
    assert "from 0.750 to 0.692" in verdict.loc["shares", "sentence"]
    assert "above 0.65 for theta and alpha" in verdict.loc["eyes", "sentence"]
    assert "interval 0.45 to 1.00" in page.partition("<table")[0]
    assert "reversed order" not in (page + Path("out/figures/checks.svg").read_text()).lower()
    assert len(table("statistics/paired.tsv").dropna(subset=["ci_low", "ci_high"])) == 3


def test_a_loss_through_otsus_threshold_is_shown():
    """The middle class lies off the axis of the other two."""
    rows = array_cohort(3, ["low", "high", "high"], frames=30, effect=2)
    for row in rows[2::3]:
        row["label"] = "aside"
        np.save(row["file"], np.load(row["file"]) + np.array([3, -3]))
    methods = {"fixed": {"kind": "group_all"}, "otsu": {"kind": "group_all", "threshold": "otsu"}}
    graph = run_here(array_study(rows, classes=["low", "aside", "high"], methods=methods), "report")
    means = scores().groupby("method")["balanced_accuracy"].mean()
    assert float(table("statistics/grid.tsv").set_index("method").loc["otsu", "fixed_threshold"]) == pytest.approx(
        means["fixed"]
    )
    caution = graph.store.info(graph.jobs["report"].ref, dict)["cautions"][0]
    assert f"from {means['fixed']:.3f} to {means['otsu']:.3f}" in caution


@pytest.mark.parametrize("options", [[], ["--study", "recommended"]])
def test_init_drafts_otsus_threshold_only_for_two_classes(options):
    for count in (2, 3):
        Path(f"arrays{count}").mkdir()
        for person, label in ((p, label) for p in range(3) for label in ["rest", "stroop", "arithmetic"][:count]):
            np.save(f"arrays{count}/S0{person}_{label}.npy", np.zeros((9, 2)))
        assert main(["init", f"study{count}", "--recordings", f"arrays{count}", *options]) == 0
        methods = yaml.safe_load(Path(f"study{count}/study.yaml").read_text())["methods"]
        assert ("otsu" in str(methods)) == (count == 2)


def test_an_anova_with_one_residual_degree_of_freedom_claims_nothing():
    grid = pd.DataFrame({"architecture": list("aabb"), "method": list("xyxy"), "variance": [0.01, 0.011, 0.03, 0.0312]})
    result = analyze_grid(grid.assign(features="f", sequence_length=5), Analysis(response="variance"), 0.05)
    assert result.anova[["F", "p"]].isna().all(axis=None)
    assert result.tukey.empty
    assert "only 1 degree of freedom" in result.notes[-1]


def test_the_variance_test_finds_a_planted_difference_and_keeps_its_rate_near_the_ceiling():
    random = np.random.default_rng(0)
    errors = stats.norm.sf(random.normal(1.5, 0.8, (400, 1, 18)) + random.normal(0, 0.5, (400, 2, 18)))
    assert np.mean([variance_test(1 - a, 1 - b) < 0.05 for a, b in errors]) <= 0.07
    assert np.mean([variance_test(1 - a, 1 - b / 3) < 0.05 for a, b in errors]) > 0.7


def test_the_greatest_statistic_costs_nothing_for_equal_models_and_about_sidaks_price_for_unrelated_ones():
    random = np.random.default_rng(0)

    def model(skill):
        right = random.binomial(50, skill, (14, 2))
        return [(np.arange(2), np.array([[low, 50 - low], [50 - high, high]])) for low, high in right]

    best = model(0.53)
    alone, corrected = permute_spans([best] * 8)
    np.testing.assert_array_equal(alone, corrected)
    alone, corrected = permute_spans([best, *(model(0.5) for _ in range(7))])
    assert corrected[0] == pytest.approx(1 - (1 - alone[0]) ** 8, rel=0.3)


def test_paired_intervals_and_the_gain_a_second_agree_with_scipy():
    random = np.random.default_rng(0)
    wide = pd.DataFrame(0.6 + random.normal(0, 0.03, (6, 3)) + [0, 0.04, 0.1], columns=[1, 5, 11])
    cells = wide.rename_axis("participant").reset_index().melt("participant", None, "sequence_length", "score")
    cells = cells.assign(features="f", architecture="a", method="m", seconds=cells["sequence_length"].astype(float) + 1)
    pair = participants.compare_levels(cells, "score", 0.05, shared=False)[1].iloc[0]
    assert [pair["ci_low"], pair["ci_high"]] == pytest.approx(stats.ttest_rel(wide[1], wide[5]).confidence_interval())
    slopes = [stats.linregress([2, 6, 12], row).slope for row in wide.to_numpy()]
    gain = participants.gains_by_second(cells, "score", 0.05, shared=False).iloc[0]
    assert [gain["ci_low"], gain["ci_high"]] == pytest.approx(stats.ttest_1samp(slopes, 0).confidence_interval())
