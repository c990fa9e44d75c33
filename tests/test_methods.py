"""Methods within a participant, grids, early stopping, ensembles across architectures, and seeds."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, command, first, plan, predictions, run_here, scores, write_study
from hypothesis import given
from hypothesis import strategies as st

from eeg_workload.cli import main
from eeg_workload.errors import UserError
from eeg_workload.features.timeline import Row, Timeline
from eeg_workload.methods.plan import Cohort
from eeg_workload.methods.settings import Method
from eeg_workload.methods.splits import GAP, part_windows
from eeg_workload.study.load import load_study
from eeg_workload.training import combine, loop, predict, windows

PAPERS = ["hefron2017", "hefron2018", "zhang2017", "gupta2021", "zhang2019"]
WITHIN = {
    "sessions": {"kind": "cross_session"},
    "within": {"kind": "within_participant", "inner_folds": 2},
    "holdout": {"kind": "within_participant", "test_share": 0.15, "validation_share": 0.15},
    "pooled": {"kind": "pooled", "inner_folds": 2},
}
TUNED = {
    "net": {"kind": "ann", "hidden": 3, "patience": 1, "epochs": 4, "grid": {"learning_rate": [0.001, 0.1]}},
    "svm": {"kind": "svm_linear", "grid": {"C": [1e-4, 1]}, "resample": 0.8},
    "stack": {"kind": "ensemble", "members": ["net", "svm"], "combine": "stacking"},
    "ranked": {"kind": "ensemble", "members": ["net", "svm"], "combine": "rank"},
}


@pytest.mark.parametrize("method", [*WITHIN.values(), {"kind": "group_cv"}], ids=[*WITHIN, "group_cv"])
def test_swapping_the_labels_of_the_test_data_changes_no_prediction(method, monkeypatch):
    """The folds stay where they are, and every reader of the test frames' labels gets the other class."""
    source = {"kind": "simulated", "participants": 3 if "group" in method["kind"] else 2, "sessions": 3, "blocks": 1}
    study = write_study(recordings=source | {"seconds": 20}, methods={"m": method}, architectures=TUNED)
    graph = run_here(study)
    before, (tested,) = predictions(), graph.study.rounds["m"]["sim01"]
    real_timeline, real_load = Timeline.of, predict.load_cube

    def swapped(store, ref):
        cube = real_load(store, ref).copy(deep=True)
        cube = cube.assign_coords(true=("time", cube["label"].values.copy()))
        if cube.attrs["participant"] == "sim01":
            inside = part_windows(real_timeline(cube), tested.test, 2)[0]
            cube["label"].values[inside] = np.where(cube["label"].values[inside] == "low", "high", "low")
        return cube

    for module in ("fit", "predict"):
        monkeypatch.setattr(f"eeg_workload.training.{module}.load_cube", swapped)
    monkeypatch.setattr(Timeline, "of", lambda cube: replace(real_timeline(cube), label=cube["true"].values))
    for job in graph.jobs.values():
        if job.stage.rule in ("fit", "estimate", "predict"):
            graph.store.record_path(job.name).unlink()
    run_here(study, "predict")
    after = predictions()
    for name in (f"spectra/2/{architecture}/m/sim01.tsv" for architecture in TUNED):
        assert before[name]["p_high"].tolist() == after[name]["p_high"].tolist()
        assert (before[name]["label"] != after[name]["label"]).all()
    assert set(scores()["calibration"]) == {"unlabelled" if "group" in method["kind"] else "labelled"}


@given(
    st.sampled_from(list(WITHIN)), st.lists(st.integers(30, 60), min_size=6, max_size=6), st.sampled_from([2.0, 10.0])
)
def test_training_validation_and_test_share_no_sample(name, sizes, window):
    span = np.repeat(range(6), sizes)
    onset = np.arange(len(span)) + span * (window - 1)
    frames = Timeline(span // 2, onset, span, span // 2, span * 0, span % 2, onset + window)
    rows = {"p": [Row(str(session), "low", str(session)) for session in range(3)]}
    for own in Method.load(WITHIN[name]).rounds(Cohort({"p": 3}, {"p": 3}, rows, rows, ["low"]), "p"):
        for check in own.predictors[0].checks:
            masks = [part_windows(frames, part, 1)[0] for part in (check.fit.train[0], check.on[0], own.test)]
            refit = part_windows(frames, own.predictors[0].fit.train[0], 1)[0]
            for a, b in ((masks[0], masks[1]), (masks[0], masks[2]), (masks[1], masks[2]), (refit, masks[2])):
                same = frames.recording[a, None] == frames.recording[b]
                assert (np.abs(onset[a, None] - onset[b])[same] >= window + GAP).all()
        share = {"sessions": sum(sizes[4:]) / sum(sizes), "holdout": 0.15}.get(name, 0.2)
        assert masks[2].mean() == pytest.approx(share, abs=0.02)


def test_a_grid_refits_the_candidate_that_validated_best(cohort):
    architectures = {"net": {"kind": "ann", "epochs": 3, "grid": {"learning_rate": [1e-9, 0.01, 1e-8], "hidden": [5]}}}
    graph = run_here(write_study(first(cohort, 3), architectures=architectures, methods=["group_cv", "group_holdout"]))
    refit = graph.store.info(graph.jobs["fits/spectra/2/net/without-sim01.refit-2folds"].ref, dict)
    assert (refit["chosen"][".final"][0], refit["parameters"]) == (1, 2 * 229 * 5 + 11)
    assert scores()["balanced_accuracy"].mean() > 0.7


def test_patience_stops_training_and_schedules_lower_the_rate(cohort, monkeypatch):
    rates, real = [], loop.take_step
    monkeypatch.setattr(
        loop, "take_step", lambda m, o, *rest: rates.append(o.param_groups[0]["lr"]) or real(m, o, *rest)
    )
    training = {"epochs": 50, "patience": 2, "learning_rate": 1e-30, "schedule": "exponential", "optimizer": "adadelta"}
    run_here(write_study(first(cohort, 3), methods=["group_holdout"], training=training))
    assert np.array(rates) * 1e30 == pytest.approx([1, 0.97, 0.97**2] * 3)
    assert [loop.rate_factor("plateau", [3, 2] + [2] * n) for n in (4, 5, 10)] == [1, 0.5, 0.25]


def test_selection_rules_votes_and_rank_weights():
    validation, kinds = [0.6, 0.9, 0.7, 0.5, 0.8], list("aaabb")
    rules = {"all": [0, 1, 2, 3, 4], "top": [1, 4], "best_of_each": [1, 4], "best_and_worst": [0, 1, 3, 4]}
    assert {rule: combine.select(validation, kinds, rule, 2) for rule in rules} == rules
    p = [np.array([[1 - high, high]]) for high in (0.6, 0.6, 0.0)]
    assert combine.Combination("vote", [], [1, 1, 1])(p)[0, 1] == pytest.approx(2 / 3, abs=1e-3)
    assert combine.Combination("rank", [], [1, 2, 3])(p)[0, 1] == pytest.approx(0.3)


def test_an_ensemble_crosses_feature_sets_and_ranks_by_validation(cohort):
    features = {
        "spectra": {"kind": "stft", "fmax": 14, "normalization": "log"},
        "cov": {"kind": "covariance", "calibration": "unlabelled"},
    }
    architectures = {"logistic": {"features": "cov"}, "chance": {"features": "spectra"}}
    architectures["both"] = {
        "kind": "ensemble",
        "members": ["logistic", "chance"],
        "combine": "rank",
        "features": "spectra",
    }
    run_here(write_study(first(cohort, 3), features=features, architectures=architectures, methods=["group_holdout"]))
    found = {name.split("/")[2]: table["p_high"] for name, table in predictions().items() if "sim01" in name}
    np.testing.assert_allclose(found["both"], (2 * found["logistic"] + found["chance"]) / 3)
    known = scores().groupby("architecture")["calibration"].first().to_dict()
    assert known == {"both": "unlabelled", "chance": "none", "logistic": "unlabelled"}


def test_similarity_favours_the_member_with_the_same_correlations(cohort):
    random = np.random.default_rng(0)
    mixings = random.normal(size=(3, 2, 8))
    people = [random.normal(size=(300, 2)) @ mixing for mixing in (mixings[1], *mixings)]
    assert combine.similarity_weights(people[0], people[1:]).argmax() == 1
    methods = {"equal": {"kind": "ensemble_folds"}, "like": {"kind": "ensemble_folds", "weighting": "similarity"}}
    features = {"f": {"kind": "phase_locking"}}
    graph = run_here(write_study(first(cohort, 3), features=features, architectures=["logistic"], methods=methods))
    assert sum(job.stage.rule == "estimate" for job in graph.jobs.values()) == 6
    assert scores().groupby("method")["calibration"].first().to_dict() == {"equal": "none", "like": "unlabelled"}
    assert not predictions()["f/2/logistic/equal/sim01.tsv"].equals(predictions()["f/2/logistic/like/sim01.tsv"])


def test_a_seed_added_keeps_the_first_and_is_no_further_participant(cohort):
    run_here(write_study(first(cohort, 3), methods=["group_all"]))
    alone = scores()
    write_study(methods=["group_all"], seed=[4, 0])
    assert all(job.name.endswith(".seed-4") for job in plan()[1].wanted() if job.stage.rule in ("fit", "predict"))
    run_here(until="statistics")
    assert scores().query("seed == 0").equals(alone)
    (point,) = pd.read_csv("out/statistics/grid.tsv", sep="\t").to_dict("records")
    assert (point["n"], point["mean"]) == (3, pytest.approx(scores()["balanced_accuracy"].mean()))
    assert point["seed_sd"] == pytest.approx(scores().groupby("seed")["balanced_accuracy"].mean().std())


def test_frames_that_exceed_the_jobs_memory_give_the_same_weights(cohort, monkeypatch):
    run_here(write_study(first(cohort, 2), methods=["group_all"]), "fit", output="whole")
    spilled, real = [], windows._on_disk
    monkeypatch.setenv("EEG_WORKLOAD_MEMORY_MB", "0.01")
    monkeypatch.setattr("eeg_workload.training.cubes.SMALL_CUBE_BYTES", 0)
    monkeypatch.setattr(windows, "VALUES_AT_ONCE", 2000)
    monkeypatch.setattr(windows, "_on_disk", lambda *given: spilled.append(1) or real(*given))
    run_here(until="fit")
    name = "fits/spectra/2/ann/without-sim01.untuned.safetensors"
    assert (len(spilled), Path("out", name).read_bytes()) == (2, Path("whole", name).read_bytes())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"architectures": ["resnet50"]}, "cannot run on 'spectra', as it needs maps"),
        ({"methods": ["cross_session"]}, "needs 3 sessions"),
        ({"architectures": {"e": {"kind": "ensemble", "members": ["anm"]}, "ann": {}}}, "Did you mean 'ann'"),
        ({"architectures": TUNED, "methods": ["ensemble_folds"]}, "which stacking cannot use"),
        ({"architectures": TUNED, "methods": ["group_all"]}, "no validation data"),
        ({"architectures": {"lda": {"grid": {"C": [1]}}}}, "cannot vary 'C'"),
        ({"architectures": {"logistic": {"grid": {"C": [-1]}}}}, "greater than 0"),
        ({"features": {"f": {"kind": "phase_locking", "per_span": True}}}, "sequence_lengths: .1."),
        ({"features": {"f": {"kind": "phase_locking", "normalization": "log"}}}, "`log` is for power"),
        ({"features": {"f": {"kind": "stft", "calibration": "baseline"}}}, "needs a span labelled `baseline`"),
        ({"features": {"f": {"kind": "imported"}}}, "take labelled .npy"),
        ({"deploy": {}}, "4 grid points match"),
        ({"deploy": {}, "methods": ["pooled"]}, "needs the new person's labels"),
    ],
)
def test_a_combination_that_cannot_work_is_refused_with_the_reason(cohort, changes, message):
    with pytest.raises(UserError, match=message):
        load_study(write_study(first(cohort, 3), **changes))


def test_labels_from_a_performance_index(capsys):
    random, levels = np.random.default_rng(0), np.arange(60) % 3
    table = pd.DataFrame({"participant": "007", "TIR": levels + random.normal(0, 0.05, 60), "NOS": 2 * levels})
    table.to_csv("sheet.csv", index=False)
    assert main(["label", "sheet.csv", "--index", "tir=0.7", "nos=0.3", "--out", "labelled.tsv"]) == 0
    found = pd.read_csv("labelled.tsv", sep="\t", dtype=str)
    assert (found["label"].tolist(), found["participant"][0]) == ([f"level{n + 1}" for n in levels], "007")
    assert "classes: [level1, level2, level3]" in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize("paper", PAPERS)
def test_each_papers_study_dry_runs_in_full_and_reports_in_small(paper):
    study = ROOT / f"config/studies/{paper}.yaml"
    assert "report" in command("snakemake", "-s", ROOT / "Snakefile", "--configfile", study, "-n", "-q", "rules")
    folder = run_here(study.parent / "reduced" / study.name, "report").store.root
    page = (folder / "report.html").read_text()
    assert "Simulated data" in page
    assert ("Leaky splits" in page) == (paper == "zhang2017")
    assert ("matrix, without its diagonal" in page) == (paper == "gupta2021")
    assert ("includes_variance" in page.partition("<pre>")[0]) == (paper == "hefron2017")
    if paper == "zhang2017":
        tables = [file for name in ("metrics", "statistics", "tables") for file in (folder / name).rglob("*.tsv")]
        assert set(scores(folder).query("leaky")["method"]) == {"random_windows"}
        assert all("WHICH LEAK" in figure.read_text() for figure in (folder / "figures").iterdir())
        assert all("leaky" in table.read_text().partition("\n")[0] for table in tables)


def test_one_participant_still_gets_a_report():
    source = {"kind": "simulated", "participants": 1, "seconds": 40}
    changes = {"architectures": ["lda", "logistic"], "sequence_lengths": [1, 2], "methods": ["within_participant"]}
    page = (run_here(write_study(recordings=source, **changes), "report").store.root / "report.html").read_text()
    assert "one participant has no variance" in page
    assert not re.search(r"\bnan\b", re.sub(r'src="[^"]*"', "", page))
