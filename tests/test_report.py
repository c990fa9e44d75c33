import html
import re
from pathlib import Path
from types import SimpleNamespace

import mne
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import first, plan, run_here, scores, write_study
from made_up import array_cohort, array_study

from eeg_workload.analysis import participants
from eeg_workload.features.settings import FeatureSet
from eeg_workload.methods.settings import Method
from eeg_workload.models.settings import Architecture
from eeg_workload.report import evidence, facts, finding, methods_text
from eeg_workload.report.verdict import chance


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
        "came from the recordings listed in recordings.tsv",
        "in the order low, high for 3 of 3 participants",
        "30 s (SD 0) of low",
        "Winkler, Ridgway",
    ):
        assert phrase in methods
    assert not re.search("five|8 channels|50 Hz|Validation chose|reversed order|Westfall|Tukey", methods)

    # Three people with one span a class have eight labellings, in however many pieces.
    assert pd.read_csv("out/statistics/grid.tsv", sep="\t")["p_permutation"].item() >= 1 / 8
    said = graph.store.info(graph.jobs["report"].ref, dict)
    verdict = pd.read_csv("out/verdict.tsv", sep="\t")
    assert verdict["sentence"].tolist() == [row["sentence"] for row in said["verdict"]]
    assert all(
        text.replace("`", "") in text_of() for text in [*said["finding"], *said["cautions"], *verdict["sentence"]]
    )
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
def test_the_printed_settings_plan_the_same_jobs(cohort, changes):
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
    mean = scores().query("method == 'long'")["balanced_accuracy"].mean()
    assert f"to deploy is the model logistic (method long), which scores {mean:.3f}" in text_of()
    amounts = pd.read_csv("out/tables/calibration.tsv", sep="\t").set_index("method")
    assert amounts.loc["short", "calibration_seconds"] < amounts.loc["long", "calibration_seconds"]
    assert amounts.loc["long", "mean"] == pytest.approx(mean)
    assert pd.read_csv("out/tables/transfer.tsv", sep="\t")["n"].tolist() == [3] * 4
    assert {"calibration.svg", "transfer_1.svg"} <= {figure.name for figure in Path("out/figures").iterdir()}
    assert "(method cross_task), which had the hardest test" in text_of()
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


def tables(means):
    """The grid and the ANOVAs of 12 people, from the mean of each architecture and method."""
    random = np.random.default_rng(0)
    rows = [
        {"architecture": architecture, "method": method, "participant": person}
        | {"balanced_accuracy": mean + random.normal(0, 0.02)}
        for (architecture, method), mean in means.items()
        for person in range(12)
    ]
    cells = pd.DataFrame(rows).assign(features="f", sequence_length=5, calibration="none", leaky=False)
    grid = participants.grid_summary(cells, "balanced_accuracy", pd.Series(0.5, cells.index), 0.05)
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
    assert "with `big`, `folds` scored 0.8" in said


@pytest.fixture
def evidence_of(monkeypatch):
    """Makes the evidence on 12 people and three classes, from the mean score in each stress condition."""
    monkeypatch.setattr(evidence, "people_in_time", lambda _: {})

    def make(**means):
        stress = pd.concat(
            pd.DataFrame({"participant": range(12), "balanced_accuracy": mean + np.linspace(-0.05, 0.05, 12)}).assign(
                method="m", condition=condition, n_windows=100 if condition == "as_recorded" else 50
            )
            for condition, mean in means.items()
        )
        study = SimpleNamespace(classes=list("abc"), alpha=0.05, shared=True, follows_the_past=False)
        return evidence.Evidence({"stress": stress, "scores": stress.assign(leak="")}, {"method": "m"}, study, None)

    return make


@pytest.mark.parametrize(("worst", "outcome"), [(0.9, "clear"), (0.6, "clear"), (0.34, "concern")])
def test_better_than_chance_must_hold_in_the_worst_condition(evidence_of, worst, outcome):
    point = {"mean": 0.9, "n": 12, "above_chance": 12, "p_uncorrected": 0.001, "p_permutation_corrected": 0.001}
    found = evidence_of(as_recorded=0.9, equal_shares=worst, reversed_shares=0.9)
    check = chance(found, point, 1, "balanced_accuracy")
    assert check["outcome"] == outcome
    assert ("but not with equal class shares" in check["sentence"]) == (outcome == "concern")


def test_a_control_is_judged_against_its_own_chance(evidence_of):
    """The sham tells two halves apart, however many classes there are."""
    found, rows = evidence_of(as_recorded=0.9), pd.DataFrame({"balanced_accuracy": np.linspace(0.48, 0.52, 8)})
    assert found.tested_control("eyes", rows)["p"] < 0.05 < found.tested_control("sham", rows)["p"]


def test_each_kind_of_leak_is_named():
    assert evidence.leaks_of(pd.DataFrame({"leak": ["", "baseline"]})) == ["baseline"]
    assert evidence.leaks_of(pd.DataFrame({"leak": ["random_split+baseline"]})) == ["random_split", "baseline"]


def test_a_low_recall_is_said():
    assert "only 64% of the windows of `task`" in next(finding.uneven_recall(pd.Series({"rest": 0.98, "task": 0.64})))
    assert not list(finding.uneven_recall(pd.Series({"rest": 0.85, "task": 0.8})))


def test_the_methods_tell_of_mixed_precision_by_what_the_fits_did():
    def said(*fits):
        study = SimpleNamespace(training=SimpleNamespace(mixed_precision=True))
        mixed = sum(facts._was_mixed(fit, study) for fit in fits)
        rows = [("ann", mixed, len(fits)), ("lda", 0, 3)]
        return " ".join(
            methods_text._precision(pd.DataFrame(rows, columns=["architecture", "mixed_precision_fits", "fits"]))
        )

    used, ignored = {"device": "cpu", "mixed_precision": True}, {"device": "T4", "mixed_precision": False}
    earlier_cpu, earlier_gpu = {"device": "cpu"}, {"device": "A100"}
    assert said(earlier_cpu, ignored) == ""
    assert said(used, earlier_gpu).startswith("The fits of `ann` were trained in mixed precision")
    assert said(used, earlier_cpu).startswith("Some fits of")


def test_the_methods_say_whether_a_gpus_gradients_were_checked():
    def said(device, unchecked, difference):
        row = {"device": device, "unchecked_gpu_fits": unchecked, "gradient_difference": difference}
        return " ".join(methods_text._gpus(pd.DataFrame([row])))

    assert said("cpu", 0, np.nan) == ""
    assert re.search("used A100.*each of the fits.*difference 3e-06", said("A100, cpu", 0, 3e-6))
    assert "some of the fits" in said("A100", 2, 3e-6)
    assert "were not checked" in said("A100", 2, np.nan)


def test_the_class_means_confusions_and_curves_are_those_of_the_cubes_and_predictions():
    features = {
        "spectra": {"kind": "stft", "fmax": 14},
        "covariances": {"kind": "covariance", "bands": {"theta": [4, 8], "alpha": [8, 13]}},
        "maps": {"kind": "spectral_maps", "maps": {"size": 8}},
    }
    architectures = {"ridge": {"grid": {"penalty": [0.1, 3]}, "features": ["spectra", "covariances"]}}
    architectures["logistic"] = {"features": "maps"}
    changes = {"architectures": architectures, "methods": ["group_holdout"], "sequence_lengths": [1, 3]}
    run_here(write_study(write_recordings(3), features=features, **changes), "report")
    drawn = {figure.stem for figure in Path("out/figures").iterdir()}
    assert {"spectra_class_spectra", "covariances_class_matrices", "spectra_validation_curves"} <= drawn
    assert {"maps_class_plain_maps", "maps_class_enhanced_maps"} <= drawn

    cubes = [xr.open_zarr(f"out/features/spectra/p{person}.zarr", chunks=None) for person in range(3)]
    alpha = [cube["features"].sel(frequency=10).values[cube["label"].values == "high"].mean() for cube in cubes]
    spectra = pd.read_csv("out/metrics/class_spectra.tsv", sep="\t").set_index(["label", "frequency"])
    assert spectra.loc[("high", 10), "value"] == pytest.approx(np.mean(alpha), abs=1e-5)

    confusions = pd.read_csv("out/tables/confusions.tsv", sep="\t").query("label == predicted")
    axes = ["features", "sequence_length"]
    expected = scores().groupby(axes)["balanced_accuracy"].mean()
    np.testing.assert_allclose(confusions.groupby(axes)["share"].mean(), expected)
    assert "each further second changes" in text_of()


def test_names_from_the_study_are_set_apart_and_stay_text():
    name = "<b>a</b> & `b"
    rows = [row | {"label": name if row["label"] == "low" else "high"} for row in array_cohort(3, ["low", "high"])]
    run_here(array_study(rows, classes=[name, "high"]), "report")
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert "<b>a</b>" not in page
    assert "<code>high</code> apart" in page
    assert "the model <code>logistic</code>" in page
