"""Graded load: ordinal models, the index `load`, its scores, and ensembles that weigh their members."""

from pathlib import Path
from types import SimpleNamespace

import mne
import numpy as np
import pandas as pd
import pytest
import torch
import yaml
from helpers import ROOT, plan, predictions, run_here, scores, simulate_cohort, write_study
from made_up import array_row, array_study, table
from scipy.special import softmax
from scipy.stats import spearmanr
from sklearn import linear_model, pipeline, preprocessing
from statsmodels.miscmodels.ordinal_model import OrderedModel

from eeg_workload import Bundle, open_scores
from eeg_workload.deploy import stream
from eeg_workload.features.imported import Imported
from eeg_workload.models.estimators import proportional_odds
from eeg_workload.models.settings import Architecture, Shape
from eeg_workload.training.classifier import new_classifier
from eeg_workload.training.combine import weights_by_score
from eeg_workload.training.threshold import Thresholds, load_index
from eeg_workload.training.window_predictions import probabilities
from eeg_workload.training.windows import Windows

LEVELS = ["low", "medium", "high"]
RECIPE = yaml.safe_load((ROOT / "config/studies/recommended_graded.yaml").read_text())


def planted(effect, count=600, levels=4, seed=0):
    y = np.arange(count) % levels
    return np.random.default_rng(seed).normal(size=(count, 3)) + effect * np.outer(y, [1, -0.5, 0]), y


def fitted(kind, x, y, weights=None):
    model = Architecture.load({"kind": kind}).build(Shape(x.shape[1:], 1, y.max() + 1, graded=True))
    model.fit(x.copy(), y, weights)
    return lambda new: softmax(model(torch.tensor(new)[:, None], torch.zeros(len(new), 1, dtype=bool)).numpy(), axis=1)


def test_graded_logistic_is_the_ordered_logit_of_statsmodels():
    x, y = planted(0.7)
    expected = OrderedModel(y, x, distr="logit").fit(method="bfgs", disp=False).params[:3]
    assert proportional_odds(x, y, np.ones(len(y)), 1e9) == pytest.approx(expected, abs=2e-3)


def test_graded_ridge_orders_windows_as_scikit_learns_ridge_on_the_level():
    (x, y), (new, _) = planted(0.7), planted(0.7, seed=1)
    plain = pipeline.make_pipeline(preprocessing.StandardScaler(), linear_model.Ridge(3 * len(y))).fit(x, y)
    assert spearmanr(load_index(fitted("ridge", x, y)(new)), plain.predict(new))[0] == pytest.approx(1)


@pytest.mark.parametrize("kind", ["ridge", "logistic"])
@pytest.mark.parametrize("effect", [0.3, 2])  # a strong effect makes it modest on purpose
def test_an_ordinal_model_answers_every_level_in_order_and_is_not_too_sure(kind, effect):
    new, truth = planted(effect, 4000, seed=1)
    answers = fitted(kind, *planted(effect, 2000))(new)
    predicted = answers.argmax(axis=1)
    assert (np.diff(predicted[np.argsort(load_index(answers))]) >= 0).all()
    assert np.bincount(predicted).min() > 0.12 * len(new)
    confidence, accuracy = answers.max(axis=1).mean(), np.mean(predicted == truth)
    assert confidence == pytest.approx(accuracy, abs=0.04) if effect < 1 else 0.45 < confidence < accuracy


@pytest.mark.parametrize("kind", ["ridge", "logistic"])
def test_an_ordinal_model_follows_its_sample_weights_and_survives_constant_features(kind):
    x, y = planted(1)
    both, labels = np.vstack([x, -x]), np.r_[y, y]
    for weights, sign in (([1.8, 0.2], 1), ([0.2, 1.8], -1)):
        assert sign * spearmanr(load_index(fitted(kind, both, labels, np.repeat(weights, len(y)))(x)), y)[0] > 0.6
    assert load_index(fitted(kind, 0 * x, y)(x)) == pytest.approx(0.5)


def test_many_features_do_not_push_new_windows_into_the_middle_level():
    y = np.arange(150) % 3
    x, new = np.random.default_rng(0).normal(size=(2, 150, 400)) + 0.15 * y[:, None]
    assert np.mean(fitted("ridge", x, y)(new).argmax(axis=1) == 1) < 0.42


@pytest.mark.parametrize("classes", [2, 3, 4])
def test_the_index_keeps_the_order_of_windows_that_a_model_is_sure_of(classes):
    features = Imported(kind="imported", normalization="zscore").dump()
    model = new_classifier({"kind": "naive_bayes"}, 0, features, (1,), 1, classes, graded=True)
    y = np.arange(120) % classes
    model.network.fit(y[:, None] + np.repeat([[-0.01], [0.01]], 60, axis=0), y)  # log odds in the thousands
    frames = torch.nn.functional.pad(torch.linspace(-0.3, classes - 0.7, 50)[:, None], (0, 1))
    load = load_index(probabilities(model, Windows(frames, torch.arange(50), torch.zeros(50), 1)))
    assert (np.diff(load.astype(np.float32)) > 0).all()  # as an LSL sample holds it
    assert 0 < load[0] < 0.01 < 0.99 < load[-1] < 1


def test_otsu_finds_shifted_levels_in_the_index():
    new, truth = planted(5, seed=1)
    answers = fitted("ridge", *planted(5))(new * 0.3) ** 0.01
    answers /= answers.sum(axis=1, keepdims=True)
    thresholds = Thresholds.otsu(answers, graded=True)
    predicted = thresholds(answers).argmax(axis=1)
    assert np.mean(answers.argmax(axis=1) == truth) < 0.5 < 0.9 < np.mean(predicted == truth)
    assert (predicted == np.digitize(load_index(answers), thresholds.values)).all()


def test_weights_drop_a_member_near_chance():
    assert weights_by_score(np.array([0.34, 0.27]), 0.25).tolist() == [1, 0]
    assert weights_by_score(np.array([0.9, 0.8]), 0.5) == pytest.approx([4 / 7, 3 / 7])
    assert weights_by_score(np.array([0.49, 0.45]), 0.5).tolist() == [0.5, 0.5]


def cohort_rows(effect, people=4, frames=40):
    return [
        array_row(f"p{person}", label, frames, mean=effect * level, seed=10 * person + level)
        for person in range(people)
        for level, label in enumerate(LEVELS)
    ]


def test_every_model_gives_the_index_and_only_ordinal_ones_train_anew():
    settings = {
        "classes": LEVELS,
        "architectures": {"ridge": {}, "svm_linear": {}, "chance": {}, "ann": {"hidden": 8}},
        "methods": {"group_all": {}, "otsu": {"kind": "group_all", "threshold": "otsu"}},
        "training": {"epochs": 6, "learning_rate": 0.02},
        "stress": False,
    }
    array_study(cohort_rows(0.6, people=2), **settings, graded=True)
    graded = run_here()
    found = open_scores("out")["rank_correlation"].squeeze()
    assert found.sel(architecture="chance").isnull().all()
    assert found.drop_sel(architecture="chance").min() > 0.6
    tables = predictions()
    for name in ("ridge", "svm_linear", "ann"):
        rows = tables[f"f/2/{name}/group_all/p0.tsv"]
        assert rows["load"].between(0, 1).all()
        assert rows["load"].equals(tables[f"f/2/{name}/otsu/p0.tsv"]["load"])
        expected = spearmanr(rows["load"], rows["label"].map(LEVELS.index))[0]
        assert found.sel(architecture=name, participant="p0").values == pytest.approx(expected)

    plain, _ = plan(graded=False)
    fits = [job for job in graded.jobs.values() if job.stage.noun == "fit"]
    assert {job.wildcards["architecture"] for job in fits if job.ref != plain.jobs[job.name].ref} == {"ridge"}


@pytest.fixture
def _noise(monkeypatch):
    """Give an imported feature set with `artifact_margin: 0` noise in place of its arrays."""
    read = Imported.read

    def noise_or_array(self, path):
        frames, positions = read(self, path)
        noise = np.random.default_rng(1000 + int(path.stem)).normal(size=frames.shape)
        return frames if self.artifact_margin else frames.copy(data=noise), positions

    monkeypatch.setattr(Imported, "read", noise_or_array)


def weighted_study(rows):
    """Run the recipe's models on the rows' arrays, and on noise in their place. Return their mean scores."""
    architectures = {
        "good": RECIPE["architectures"]["on_covariances"] | {"features": "f"},
        "useless": RECIPE["architectures"]["on_spectra"] | {"features": "noise"},
        "both": RECIPE["architectures"]["both"] | {"members": ["good", "useless"], "features": "f"},
    }
    features = {"f": {"kind": "imported"}, "noise": {"kind": "imported", "artifact_margin": 0}}
    methods = {"group_cv": {"inner_folds": 2}}
    write_study(rows, classes=LEVELS, graded=True, features=features, architectures=architectures, methods=methods)
    run_here()
    return scores().groupby("architecture")[["balanced_accuracy", "rank_correlation"]].mean()


@pytest.mark.usefixtures("_noise")
def test_a_useless_member_drops_out_and_a_persons_own_labels_change_nothing():
    rows = cohort_rows(0.4)
    means = weighted_study(rows)
    assert means.loc["good", "balanced_accuracy"] > 0.55
    assert means.loc["both"].tolist() == pytest.approx(means.loc["good"].tolist(), abs=0.02)
    assert table("metrics/weights.tsv").groupby("member")["weight"].max()["useless on noise"] == 0

    before = predictions()["f/2/both/group_cv/p0.tsv"]
    rows[0]["label"], rows[2]["label"] = "high", "low"
    weighted_study(rows)
    after = predictions()["f/2/both/group_cv/p0.tsv"]
    assert not after["label"].equals(before["label"])
    pd.testing.assert_frame_equal(after.drop(columns="label"), before.drop(columns="label"), check_exact=True)


@pytest.mark.usefixtures("_noise")
def test_with_nothing_to_find_it_finds_nothing():
    means = weighted_study(cohort_rows(0, frames=150))
    assert means["balanced_accuracy"].tolist() == pytest.approx([1 / 3] * 3, abs=0.05)
    assert means["rank_correlation"].tolist() == pytest.approx([0] * 3, abs=0.1)


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    return simulate_cohort(tmp_path_factory.mktemp("levels"), LEVELS, participants=4, seconds=8, effect=1.2)


def test_the_bundle_the_monitor_and_the_outlet_give_the_index_that_was_scored(recorded, monkeypatch, capsys):
    spectra = {"kind": "stft", "fmax": 14, "normalization": "log", "calibration": "none", "artifact_threshold": None}
    settings = {
        "classes": LEVELS,
        "graded": True,
        "preprocessing": {"causal": True},
        "features": {"spectra": spectra},
        "architectures": {"ridge": {}, "logistic": {}}
        | {"both": {"kind": "ensemble", "members": ["ridge", "logistic"], "combine": "weighted"}},
        "methods": {"group_cv": {"inner_folds": 2}},
        "deploy": {"architecture": "both"},
    }
    run_here(write_study(recorded, **settings), "predict")
    scored = predictions()["spectra/2/both/group_cv/sim04.tsv"]
    run_here(write_study([row for row in recorded if row["participant"] != "sim04"], **settings), "pack")
    bundle, file = Bundle("out/bundle.safetensors"), recorded[-1]["file"]
    predicted = bundle.predict(file).set_index("end")
    scored = scored[scored["recording"] == file.name]
    assert predicted.loc[scored["end"], "load"].tolist() == pytest.approx(scored["load"].tolist(), abs=1e-4)

    sent = []
    lsl = SimpleNamespace(
        StreamInfo=lambda *_: SimpleNamespace(set_channel_names=sent.append),
        StreamOutlet=lambda _: SimpleNamespace(push_sample=sent.append),
    )
    monkeypatch.setattr(stream, "load_lsl", lambda: lsl)
    stream.show(bundle, stream.replay(bundle, [file], speed=0), "outlet")
    assert sent[0] == ["p_low", "p_medium", "p_high", "bad_frames", "load"]
    assert [sample[-1] for sample in sent[1:]] == pytest.approx(predicted["load"].tolist(), abs=1e-4)
    assert f"load {sent[1][-1]:.3f}" in capsys.readouterr().out


def test_a_personalised_bundle_is_ordinal_and_keeps_its_thresholds_in_the_index(recorded):
    features = {"spectra": {"kind": "stft", "fmax": 14, "calibration": "first_block"}}
    settings = {"architectures": ["ridge"], "methods": {"personalised": {"threshold": "otsu"}}, "deploy": {}}
    run_here(write_study(recorded[:12], classes=LEVELS, graded=True, features=features, **settings), "pack")
    run = {}
    for row in recorded[-3:]:
        run[row["label"]] = Path(f"{row['label']}_eeg.fif")
        raw = mne.io.read_raw(row["file"], verbose="error")
        raw.crop(row["onset"], row["onset"] + 7.9).save(run[row["label"]], verbose="error")
    Bundle("out/bundle.safetensors").personalised(run).save("mine.safetensors")
    mine = Bundle("mine.safetensors")
    assert torch.linalg.matrix_rank(mine.components[0].tensors["0/learnt.weight"]) == 1
    found = mine.predict(list(run.values()))
    assert found["predicted"].tolist() == [LEVELS[n] for n in np.digitize(found["load"], mine.thresholds.values)]
    assert found.groupby("recording")["load"].mean()[[str(run[name]) for name in LEVELS]].is_monotonic_increasing
