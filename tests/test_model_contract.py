"""Every kind builds, learns a planted effect, and predicts the same after it was stored."""

import contextlib
import importlib.util

import numpy as np
import pytest
import torch
from networks import BRAINDECODE, NAMES, Small, let_braindecode_load
from safetensors.torch import load, save, save_file
from scipy import stats
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.naive_bayes import GaussianNB
from sklearn.preprocessing import scale
from sklearn.svm import SVC

from eeg_workload.models.estimators import stepwise_choice
from eeg_workload.models.settings import Architecture, Shape
from eeg_workload.training.loop import Progress, fit_at_once, train


@pytest.mark.parametrize("name", NAMES)
def test_the_contract(name, tmp_path_factory):
    if name in BRAINDECODE:
        if not importlib.util.find_spec("braindecode"):
            pytest.skip("the extra braindecode is not installed")
        let_braindecode_load(tmp_path_factory.mktemp("site"))
    small = Small(name)
    model, test, progress = small.prepared(), small.windows(1), Progress(30, True, {"v": []})
    data, validation = model.scaled(small.windows(0)), {"v": model.scaled(small.windows(2))}

    def stop_when_learnt(_):
        if progress.loss and progress.validation["v"][-1][0] > 0.95:
            raise StopIteration

    if small.architecture.has_epochs:
        with contextlib.suppress(StopIteration):
            train(model, data, validation, progress, small.course(), None, stop_when_learnt)
    else:
        fit_at_once(model, data, {}, progress)
    logits = model.logits(model.scaled(test))
    accuracy = (logits.argmax(dim=1) == test.labels).float().mean()
    assert accuracy == 0.5 if name == "chance" else accuracy > 0.8

    again = small.new().load_weights(load(save(model.weights())))
    assert torch.equal(again.logits(again.scaled(test)), logits)


@pytest.mark.parametrize(
    ("kind", "count"),
    {
        "alexnet": 61_100_840,
        "vgg16": 138_365_992,
        "vgg19": 143_678_248,
        "resnet50": 25_557_032,
        "resnet101": 44_549_160,
        "resnet152": 60_192_808,
        "densenet121": 7_978_856,
        "densenet169": 14_149_480,
        "densenet201": 20_013_928,
    }.items(),
)
def test_one_stream_has_torchvisions_published_parameter_count(kind, count):
    with torch.device("meta"):
        network = Architecture.load({"kind": kind}).build(Shape((3, 224, 224), 1, 1000))
    assert sum(p.numel() for p in network.parameters()) == count


def test_a_weights_file_starts_both_streams():
    def network(**more):
        return Architecture.load({"kind": "resnet50", "width": 0.04, **more}).build(Shape((6, 32, 32), 1, 2))

    state = network().streams[0].state_dict()
    assert "layer4.0.downsample.1.running_mean" in state
    save_file(state | {"fc.weight": torch.ones(3)}, "w.safetensors")
    (started := network(weights="w.safetensors")).prepare()
    assert all(torch.equal(stream.conv1.weight, state["conv1.weight"]) for stream in started.streams)


@pytest.mark.parametrize(
    ("kind", "classes", "reference"),
    [
        ("logistic", 3, LogisticRegression(C=0.003, class_weight="balanced")),
        ("lda", 3, LinearDiscriminantAnalysis(priors=[1 / 3] * 3)),
        ("naive_bayes", 3, GaussianNB(priors=[1 / 3] * 3)),
        ("svm_rbf", 2, SVC(gamma="auto", class_weight="balanced")),
    ],
)
def test_stored_arrays_predict_as_scikit_learn_does(kind, classes, reference):
    random = np.random.default_rng(0)
    y = random.integers(classes, size=90)
    x = (random.normal(size=(90, 5)) + y[:, None]).astype(np.float32)
    model = Architecture.load({"kind": kind}).build(Shape((5,), 1, classes))
    model.fit(x, y)
    found = model(torch.from_numpy(x[:, None]), torch.zeros(90, 1, dtype=torch.bool))
    reference.fit(x := scale(x.astype(float)), y)
    expected = reference.decision_function(x)[:, None] if classes == 2 else reference.predict_proba(x)
    np.testing.assert_allclose(found if classes == 2 else found.softmax(dim=1), expected, atol=1e-5)


def test_stepwise_takes_the_best_input_and_then_one_that_only_cancels_its_noise():
    y, x = np.arange(400) % 2, np.random.default_rng(0).normal(size=(400, 6))
    x[:, 4] = y + x[:, 1] + 0.2 * x[:, 4]
    assert np.argmax(stats.f_oneway(x[y == 0], x[y == 1]).statistic) == 4
    assert stepwise_choice(x, y, 10, 6) == [4, 1]
