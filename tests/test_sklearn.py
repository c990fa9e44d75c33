"""A user's scikit-learn model scores as it does in a plain loop, and is stored without a pickle."""

import importlib
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
import xarray as xr
from helpers import command, first, plan, predictions, run_here, scores, write_study
from safetensors.torch import load, save
from scipy.linalg import block_diag, expm
from sklearn.metrics import balanced_accuracy_score

from eeg_workload import Bundle, load_study
from eeg_workload.errors import UserError
from eeg_workload.models.settings import Architecture, Shape
from eeg_workload.models.sklearn_settings import new_estimator
from eeg_workload.study.headers import check_headers

MODELS = """
import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.svm import SVC

class Centre(TransformerMixin, BaseEstimator):
    def fit(self, x, y=None):
        self.centre_ = np.median(x, axis=0)
        return self

    def transform(self, x):
        return x - self.centre_

def forest():
    return RandomForestClassifier(n_estimators=8)

def riemann():
    from pyriemann.estimation import Covariances
    from pyriemann.tangentspace import TangentSpace
    return make_pipeline(Covariances("oas"), TangentSpace(), LogisticRegression())

def mdm():
    from pyriemann.classification import MDM
    return MDM()

def svm():
    return make_pipeline(Centre(), SVC())

def logistic():
    return make_pipeline(Centre(), LogisticRegression())

def stack():
    from sklearn.ensemble import StackingClassifier
    return StackingClassifier([("svm", SVC()), ("logistic", LogisticRegression())])

def neighbours():
    return KNeighborsClassifier(3)

def unstorable():
    return make_pipeline(FunctionTransformer(lambda x: x), SVC())

def regressor():
    return Ridge()
"""


@pytest.fixture(autouse=True)
def mine(monkeypatch, tmp_path):
    Path("own_models.py").write_text(MODELS)
    monkeypatch.syspath_prepend(tmp_path)
    yield importlib.import_module("own_models")
    del sys.modules["own_models"]


def own(function, **settings):
    return {"kind": "sklearn", "estimator": f"own_models:{function}", **settings}


def windows(features, person, summarise):
    """The windows of two frames, in the documented order, read with nothing but xarray."""
    cube = xr.open_zarr(f"out/features/{features}/{person}.zarr", chunks=None).load()
    values, span = cube["features"].values.astype(float), cube["span"].values
    order = np.lexsort((cube["onset"], cube["recording_rank"]))
    starts = [n for n in order if n + 1 < len(span) and span[n] == span[n + 1]]
    assert not cube["bad"].any()
    return (
        np.array([summarise(values[n : n + 2]) for n in starts]),
        (cube["label"].values[starts] == "high") * 1,
        starts,
    )


def test_the_scores_are_those_of_a_plain_loop(cohort, mine):
    calm = {"artifact_threshold": None, "channels": ["Fz", "Pz", "O1"]}
    features = {
        "forest": {"kind": "band_power", "normalization": "log", **calm},
        "riemann": {"kind": "raw", **calm},
        "mdm": {"kind": "covariance", "bands": {"theta": [4, 8], "alpha": [8, 13]}, **calm},
    }
    summaries = {"forest": "mean", "riemann": "signal", "mdm": "matrices"}
    by_hand = {
        "forest": lambda frames: frames.mean(axis=0).ravel(),
        "riemann": np.hstack,
        "mdm": lambda frames: block_diag(*map(expm, frames.mean(axis=0))),
    }
    models = {name: own(name, features=name, summary=summary) for name, summary in summaries.items()}
    write_study(first(cohort, 3), features=features, architectures=models, methods=["group_all"], seed=7, stress=False)
    people = list(run_here().study.people)
    table, stored = scores().set_index(["architecture", "participant"]), predictions()
    for name, summarise in by_hand.items():
        data = {person: windows(name, person, summarise) for person in people}
        for person, (x, y, starts) in data.items():
            model = mine.forest().set_params(random_state=7) if name == "forest" else getattr(mine, name)()
            model.fit(*(np.concatenate([data[other][n] for other in people if other != person]) for n in (0, 1)))
            expected = balanced_accuracy_score(y, model.predict(x))
            assert table.loc[(name, person), "balanced_accuracy"] == pytest.approx(expected, abs=1e-6)
            ours = next(rows for path, rows in stored.items() if path.startswith(name) and person in path)
            assert np.allclose(ours["p_high"], model.predict_proba(x)[np.argsort(starts), 1], atol=1e-4)

    Path("own_models.py").write_text(MODELS.replace("n_estimators=8", "n_estimators=9"))
    stale = [job.stage.rule for job in plan()[1].wanted()]
    assert stale.count("estimate") == 9
    assert "cube" not in stale


def fitted(function, weights=None, classes=3, **parameters):
    """Return a model that was fitted, stored and loaded again, with its inputs, labels and logits."""
    rng, architecture = np.random.default_rng(0), Architecture.load(own(function, parameters=parameters))
    y = np.arange(90) % classes
    x = rng.normal(size=(90, 4)) + 0.3 * y[:, None]
    model, again = (architecture.build(Shape((4,), 1, classes)) for _ in range(2))
    model.fit(x, y, weights)
    again.learnt = load(save(model.learnt))
    return x, y, again(torch.from_numpy(x)[:, None], torch.zeros(90, 1, dtype=torch.bool))


@pytest.mark.parametrize(("classes", "shape"), [(2, "ovr"), (3, "ovr"), (3, "ovo")])
def test_a_classifier_without_probabilities_answers_as_its_predict_does(mine, classes, shape):
    x, y, logits = fitted("svm", classes=classes, svc__C="1e1", svc__decision_function_shape=shape)
    assert logits.argmax(dim=1).tolist() == mine.svm().set_params(svc__C=10).fit(x, y).predict(x).tolist()


def test_weights_reach_the_final_step_or_repeat_the_rows(mine):
    weights = np.tile([0.5, 1.5], 45)
    x, y, logits = fitted("logistic", weights)
    expected = mine.logistic().fit(x, y, logisticregression__sample_weight=weights)
    assert np.allclose(logits.softmax(dim=1), expected.predict_proba(x))
    x, y, logits = fitted("neighbours", weights)
    expected = mine.neighbours().fit(*(np.repeat(part, [1, 3] * 45, axis=0) for part in (x, y)))
    assert np.allclose(logits.softmax(dim=1), expected.predict_proba(x), atol=1e-3)


def test_what_skops_cannot_store_is_said():
    with pytest.raises(UserError, match=r"own_models:unstorable cannot be stored with skops.*without `lambda`"):
        fitted("unstorable")


def test_a_stack_is_a_classifier_although_it_cannot_predict_yet():
    assert type(new_estimator("own_models:stack", {})).__name__ == "StackingClassifier"


def test_the_values_of_a_grid_get_their_types():
    kind = Architecture.load(own("svm", grid={"a": ["1", "1e-3", "scale", "None", "true", ["2", "3"]]}))
    assert repr(kind.grid["a"]) == "[1, 0.001, 'scale', None, True, [2, 3]]"
    assert Architecture.load(kind.options()).candidates() == kind.candidates()


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (own("svm") | {"estimator": "own_models.py"}, "is not `module:function`"),
        (own("svm") | {"estimator": "nowhere:svm"}, "no module 'nowhere'"),
        (own("svn"), "cannot be called.*svn"),
        (own("regressor"), "Return a scikit-learn classifier"),
        (own("svm", grid={"svc_C": [1, 2]}), "Did you mean 'svc__C'"),
        (own("svm", summary="signal"), "needs features of the kind `raw`"),
    ],
)
def test_a_wrong_estimator_is_refused_before_any_job(cohort, model, message):
    with pytest.raises(UserError, match=message):
        check_headers(load_study(write_study(first(cohort, 3), architectures={"mine": model}, methods=["group_cv"])))


def test_a_tuned_bundle_predicts_but_only_with_trust(cohort):
    model = own("svm", grid={"svc__gamma": [1e3, "scale"]})  # with the first, it only learns its windows by heart
    write_study(first(cohort, 3), architectures={"mine": model}, methods=["group_cv"], deploy={}, stress=False)
    run_here(until="pack")
    path = next(Path("out").glob("*.safetensors"))
    bundle = Bundle(path, trust=True)
    assert set(bundle.components[0].described["candidates"]) == {1}
    assert set(bundle.predict(cohort[-1]["file"])["predicted"]) == {"low", "high"}
    with pytest.raises(UserError, match=r"own_models:svm.*--trust"):
        Bundle(path)


@pytest.mark.parametrize("options", [{"kind": "sklearn", "estimator": "a:b", "unknown": 1}, {"kind": "a:b"}])
def test_a_bundle_that_names_outside_code_is_refused_before_its_options_are_validated(options, monkeypatch):
    header = {"components": [{"architecture": options, "features": {"kind": "stft"}}]}
    monkeypatch.setattr("eeg_workload.deploy.bundle.read_bundle", lambda _: (header, {}))
    with pytest.raises(UserError, match=r"would import a:b.*--trust"):
        Bundle("bundle.safetensors")


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("sbatch"), reason="there is no Slurm cluster")
def test_it_scores_the_same_on_slurm(cohort):
    write_study(first(cohort, 2), architectures={"forest": own("forest")}, methods=["group_all"], stress=False)
    options = ["--profile", "slurm", "--seconds-between-status-checks", "1"]
    assert "Slurm job" in command("eeg-workload", "run", "study.yaml", "scores", *options, timeout=600)
    run_here(output="here")
    assert scores()["balanced_accuracy"].tolist() == scores("here")["balanced_accuracy"].tolist()
