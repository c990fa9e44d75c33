import html
import re
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from helpers import first, plan, run_here, scores, write_study

from eeg_workload.analysis import participants
from eeg_workload.features.settings import FeatureSet
from eeg_workload.methods.settings import Method
from eeg_workload.models.settings import Architecture
from eeg_workload.report import cautions, controls, finding, methods_text


def text_of(start="<body>", end="</body>", output="out"):
    page = Path(output, "report.html").read_text(encoding="utf-8")
    return html.unescape(re.sub(r"<[^>]*>", "", page.partition(start)[2].partition(end)[0]))


def methods_of_the_report():
    return text_of('<h2 id="methods">', "<h2")


def write_recordings(people, sfreq=100, dropouts=()):
    """One file a class, on 8 channels. The class `high` has a strong 10 Hz rhythm."""
    random, rows = np.random.default_rng(0), []
    info = mne.create_info(["Fz", "Cz", "Pz", "C3", "C4", "O1", "O2", "F3"], sfreq, "eeg")
    time = np.arange(30 * sfreq) / sfreq
    for person in range(people):
        for label, size in (("low", 0), ("high", 3)):
            rhythm = size * np.sin(2 * np.pi * 10 * time + np.arange(8)[:, None])
            signal = 1e-5 * (random.normal(size=rhythm.shape) + rhythm)
            for second in dropouts:
                signal[:, second * sfreq : (second + 1) * sfreq] = np.nan
            mne.io.RawArray(signal, info, verbose="error").save(f"{person}{label}_eeg.fif", verbose="error")
            rows.append({"participant": f"p{person}", "file": f"{person}{label}_eeg.fif", "label": label})
    return rows


def test_the_methods_say_what_ran_and_the_printed_settings_run_it_again():
    write_study(
        write_recordings(3, dropouts=[5, 11, 17, 23]),
        preprocessing={"line_frequency": 50},
        features={"spectra": {"kind": "stft", "fmin": 5.5, "fmax": 14, "channels": ["Pz", "Fz"]}},
        architectures={"lstm": {"units": [4], "learning_rate": 0.02, "features": "spectra"}},
        methods={"group_all": {"epochs": 3, "threshold": "otsu"}},
        training={"epochs": 2, "batch_size": 16, "optimizer": "sgd"},
        seed=4,
        controls=True,
    )
    graph = run_here(until="report")
    methods = methods_of_the_report()
    for phrase in (
        "from 3 participants",
        "sampled at 100 Hz",
        "No notch filter",
        "Dead signal",
        "from 6 to 14 Hz",
        "2 channels (Pz and Fz)",
        "z-score above 5",
        "1 LSTM layer of 4 units",
        "SGD (momentum 0.9) at a learning rate of 0.02 (constant), in batches of 16 windows, for 3 epochs",
        "each participant was left out",
        "Otsu's rule",
        "As controls",
        "Nadeau and Bengio",
    ):
        assert phrase in methods
    assert not re.search("five|8 channels|50 Hz|Validation chose", methods)

    # Three people with one span a class have eight labellings, in however many pieces.
    assert pd.read_csv("out/statistics/grid.tsv", sep="\t")["p_permutation"].item() >= 1 / 8
    said = graph.store.info(graph.jobs["report"].ref, dict)
    assert all(sentence in text_of() for sentence in said["finding"] + said["cautions"])
    assert "better than chance" not in text_of()
    assert not any("last epoch" in caution for caution in said["cautions"])
    numbers = re.findall(r"Figure (\d+)\.", text_of())
    assert list(map(int, numbers)) == list(range(1, len(list(Path("out/figures").iterdir())) + 1))

    Path("elsewhere").mkdir()
    Path("elsewhere/again.yaml").write_text(text_of("<pre>", "</pre>") + "output: again\n", encoding="utf-8")
    again = run_here("elsewhere/again.yaml")
    pd.testing.assert_frame_equal(scores("again"), scores())
    assert again.jobs["report"].key == graph.jobs["report"].key


@pytest.mark.parametrize(
    "changes",
    [
        {"training": {}},
        {"training": {"epochs": 30, "mixed_precision": True}, "architectures": {"ann": {"epochs": 240}, "lda": {}}},
        {
            "architectures": {"ann": {"epochs": 5}, "lstm2": {}},
            "methods": {"group_cv": {"epochs": 2}, "ensemble_folds": {}},
        },
        {"training": {}, "architectures": {"ann": {"epochs": 5}}, "methods": {"group_cv": {"epochs": 30}}},
        {
            "features": {
                "a": {"kind": "band_power", "step": 1},
                "null": {"kind": "covariance", "calibration": "running"},
            },
            "architectures": {
                "lda": {"features": "null", "resample": 0.5},
                "logistic": {"features": "a", "grid": {"C": [1e-5, 1]}},
                "both": {"kind": "ensemble", "members": ["lda", "logistic"], "features": "a"},
            },
            "methods": ["group_cv"],
            "stress": False,
        },
    ],
)
def test_the_printed_settings_plan_the_same_tasks(cohort, changes):
    graph, _ = plan(write_study(first(cohort, 3), **changes))
    report = graph.jobs["report"]
    text = report.unkeyed["recordings_entry"] + report.settings.context.study_file
    Path("again.yaml").write_text(text + "output: out\n")
    again, _ = plan("again.yaml")
    assert [job.key for job in again.jobs.values()] == [job.key for job in graph.jobs.values()]


def test_amounts_of_calibration_and_transfer_between_tasks_are_drawn(cohort):
    rows = [row | {"task": f"task {row['block']}"} for row in first(cohort, 3)]
    methods = {"short": {"kind": "personalised", "seconds": 6}, "long": {"kind": "personalised"}, "cross_task": {}}
    run_here(write_study(rows, architectures=["logistic"], methods=methods, deploy={"method": "long"}), "report")
    assert "to deploy, logistic with long" in text_of()
    amounts = pd.read_csv("out/tables/calibration.tsv", sep="\t").set_index("method")
    assert amounts.loc["short", "calibration_seconds"] < amounts.loc["long", "calibration_seconds"]
    assert amounts.loc["long", "mean"] == pytest.approx(scores().query("method == 'long'")["balanced_accuracy"].mean())
    assert pd.read_csv("out/tables/transfer.tsv", sep="\t")["n"].tolist() == [3] * 4
    assert {"calibration.svg", "transfer_1.svg"} <= {figure.name for figure in Path("out/figures").iterdir()}
    assert "hardest test, logistic with cross_task" in text_of()
    assert "first 6 s of each span" in methods_of_the_report()
    assert "4 to 7 Hz" in Path("out/figures/pattern.svg").read_text()


@pytest.mark.parametrize(
    ("base", "settings", "said", "unsaid"),
    [
        (FeatureSet, {"kind": "morlet", "moments": ["mean"]}, "the mean of the power", "variance"),
        (FeatureSet, {"kind": "morlet"}, "delta (3 to 4 Hz)", "1 to 4"),
        (FeatureSet, {"kind": "transfer_entropy", "delay": 3}, "(delay 3)", "bins"),
        (Architecture, {"kind": "cnn3"}, "CNN3 of", "ive small"),
        (Architecture, {"kind": "lstm", "grid": {"units": [[4], [8, 2]]}}, "1 or 2 LSTM layers", "110"),
        (Architecture, {"kind": "logistic", "grid": {"C": [0.1, 1]}}, "C = 0.1 or 1", "0.003"),
        (Method, {"kind": "ensemble_folds", "weighting": "similarity"}, "weighted by the similarity", "equal"),
        (Method, {"kind": "within_participant", "split": "random"}, "a random 20%", "last"),
        (Method, {"kind": "within_participant", "validation_share": 0.1}, "another 10%", "folds"),
    ],
)
def test_a_description_follows_the_settings(base, settings, said, unsaid):
    text = base.load(settings).describe()
    assert said in text
    assert unsaid not in text


def tables(means, worst=None):
    """The grid and the ANOVAs of 12 people, from the mean of each architecture and method."""
    random = np.random.default_rng(0)
    rows = [
        {"architecture": architecture, "method": method, "participant": person}
        | {"balanced_accuracy": mean + random.normal(0, 0.02)}
        for (architecture, method), mean in means.items()
        for person in range(12)
    ]
    cells = pd.DataFrame(rows).assign(features="f", sequence_length=5, calibration="none", leaky=False)
    stress = [cells.assign(condition="as_recorded")]
    if worst:
        stress.append(cells.assign(condition="equal_shares", balanced_accuracy=random.normal(worst, 0.05, len(cells))))
    grid = participants.grid_summary(cells, "balanced_accuracy", pd.Series(0.5, cells.index), 0.05)
    grid = grid.merge(participants.worst_conditions(pd.concat(stress), 2, 0.05, True)).assign(p_permutation=0.001)
    return grid, participants.compare_levels(cells, "balanced_accuracy")[0]


def test_a_main_effect_is_announced_unless_an_interaction_overturns_it():
    means = {("ann", "cv"): 0.9, ("ann", "folds"): 0.95, ("big", "cv"): 0.8, ("big", "folds"): 0.5}
    said = " ".join(finding.comparisons(*tables(means), 0.05))
    assert "The architecture mattered (repeated-measures ANOVA" in said
    assert "The training method has no one ranking" in said
    said = " ".join(finding.comparisons(*tables(means | {("ann", "folds"): 0.7}), 0.05))
    assert "The training method mattered" in said
    said = " ".join(finding.comparisons(*tables(means | {("ann", "folds"): 0.5, ("big", "folds"): 0.85}), 0.05))
    assert "no one ranking" in said
    assert "with big, folds scored 0.8" in said


def test_the_point_to_deploy_is_stated_unless_it_is_the_best():
    grid, _ = tables({("ann", "cv"): 0.9, ("big", "cv"): 0.8}, worst=0.6)
    levels = {"features": "f", "sequence_length": 5, "method": "cv"}
    assert not list(finding.deployed(grid, levels | {"architecture": "ann"}, "accuracy"))
    (said,) = finding.deployed(grid, levels | {"architecture": "big"}, "accuracy")
    assert re.search(rf"big with cv.*{grid['mean'][1]:.3f}.*equal class shares.*{grid['worst_mean'][1]:.3f}", said)


@pytest.mark.parametrize(("worst", "claimed"), [(None, True), (0.7, True), (0.45, False)])
def test_better_than_chance_must_hold_in_the_worst_condition(worst, claimed):
    grid, _ = tables({("ann", "cv"): 0.9}, worst)
    assert ("better than chance" in finding.verdict(grid, 0.05, True)) == claimed
    assert ("with equal class shares, the same models" in finding.stress(grid, 0.05, True, pd.Series([3, 1]))) == bool(
        worst
    )
    assert "better than chance" not in finding.verdict(grid.assign(leaky=True), 0.05, True)


def test_a_low_recall_is_said():
    assert "only 64% of the windows of task" in next(finding.uneven_recall(pd.Series({"rest": 0.98, "task": 0.64})))
    assert not list(finding.uneven_recall(pd.Series({"rest": 0.85, "task": 0.8})))


def test_each_kind_of_leak_is_named_also_in_scores_of_the_first_release():
    assert cautions.leaks_of(pd.DataFrame({"leak": ["", "baseline"]})) == ["baseline"]
    assert cautions.leaks_of(pd.DataFrame({"leak": ["random_split+baseline"]})) == ["random_split", "baseline"]
    assert cautions.leaks_of(pd.DataFrame({"leaky": [False, True]})) == ["random_split"]


def test_the_methods_say_whether_a_gpus_gradients_were_checked():
    def said(device, unchecked, difference):
        row = {"device": device, "unchecked_gpu_fits": unchecked, "gradient_difference": difference}
        return " ".join(methods_text._gpus(pd.DataFrame([row]), mixed_precision=False))

    assert said("cpu", 0, np.nan) == ""
    assert re.search("used A100.*each of the fits.*difference 3e-06", said("A100, cpu", 0, 3e-6))
    assert "some of the fits" in said("A100", 2, 3e-6)
    assert "were not checked" in said("A100", 2, np.nan)


def test_a_control_is_judged_against_its_own_chance():
    noise = np.linspace(-0.02, 0.02, 8)
    means = {"time": 0.34, "muscle": 0.8, "eyes": 0.5, "sham": 0.5}
    rows = pd.concat(pd.DataFrame({"control": name, "balanced_accuracy": means[name] + noise}) for name in means)
    summary = controls.summary(rows.assign(calibration="none", sequence_length=5), 3, 0.05)
    time, muscle, eyes, sham = controls.explained(summary, 0.8, 0.05, "rest")["meaning"]
    assert ("not clearly" in time, "all of" in muscle, "part of" in eyes, "no clear sign" in sham) == (True,) * 4
    (sentence,) = controls.sentences(summary, 0.05)
    assert "0.80 from the muscle band alone and 0.50 from the eye band alone" in sentence
