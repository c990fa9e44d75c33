"""Fit a user's scikit-learn classifier, and keep it in the format of skops, so that no stored model is a pickle."""

import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import skops.io
import torch
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter
from torch import Tensor, nn

from eeg_workload.errors import UserError
from eeg_workload.models.estimators import repeated_by_weight
from eeg_workload.models.layers import good_mean
from eeg_workload.models.settings import Shape
from eeg_workload.models.sklearn_settings import new_estimator

LEAST_PROBABILITY = 1e-9
LEAD = 1e-3
"""The logit by which the class of `predict` is put ahead, where the model's own scores favour another."""
STORABLE = (
    "Define every class and function of the pipeline at the top level of a module, without `lambda`, "
    "and let it keep only numbers, text, arrays and other estimators."
)


class SklearnModel(nn.Module):
    def __init__(self, shape: Shape, *, estimator: str, summary: str, parameters: dict[str, Any]) -> None:
        super().__init__()
        self.shape, self.name, self.summary, self.given = shape, estimator, summary, parameters
        self.study_seed = 0
        """A study's fit sets this before it trains."""
        self.model: Any = None
        self._learnt: dict[str, Tensor] = {}

    @property
    def learnt(self) -> dict[str, Tensor]:
        """The bytes of the fitted model. Setting them loads it, so the model that predicts is always the stored one."""
        return self._learnt

    @learnt.setter
    def learnt(self, tensors: dict[str, Tensor]) -> None:
        data = tensors["skops"].numpy().tobytes()
        advice = "Its module must be in PYTHONPATH, and its libraries of the versions that fitted it."
        with self._explaining("cannot be loaded", advice):
            # A fit is the user's own file, and a bundle gets this far only with `--trust`.
            self.model = skops.io.loads(data, trusted=skops.io.get_untrusted_types(data=data))
        self._learnt = tensors

    @contextmanager
    def _explaining(self, what: str, advice: str) -> Iterator[None]:
        try:
            yield
        except MemoryError:
            raise
        except Exception as error:  # the user's code may raise anything
            cause = error.__cause__ if isinstance(error, UserError) else error
            said = " ".join(str(cause).split())
            raise UserError(
                f"The model of {self.name} {what} ({type(cause).__name__}: {said:.400}). {advice}"
            ) from error

    def summarize(self, frames: Tensor, bad: Tensor) -> Tensor:
        """Turn frames of the shape (windows, length, *frame) into X."""
        frames = frames.double()
        if self.summary == "signal":
            return frames.transpose(1, 2).flatten(2)
        if self.summary == "matrices":  # the frames hold a matrix logarithm for each band
            values, vectors = torch.linalg.eigh(good_mean(frames, bad))
            bands = (vectors * values.exp()[..., None, :]) @ vectors.mT
            return torch.stack([torch.block_diag(*window) for window in (bands + bands.mT) / 2])
        return {"mean": good_mean(frames, bad), "last": frames[:, -1], "flatten": frames}[self.summary].flatten(1)

    def _usable(self, x: np.ndarray) -> np.ndarray:
        """A window of signal whose frames are all bad holds only zeros, and has no covariance."""
        return np.asarray(x.any(axis=(1, 2))) if self.summary == "signal" else np.ones(len(x), dtype=bool)

    def fit(self, x: np.ndarray, y: np.ndarray, weights: np.ndarray | None = None) -> None:
        """Fit the model to summarised windows and their class numbers, and store it."""
        seed, usable = self.study_seed % 2**32, self._usable(x)
        np.random.seed(seed)  # for draws that no `random_state` parameter governs
        model, keywords = new_estimator(self.name, self.given, seed), {}
        if not usable.all():
            x, y, weights = x[usable], y[usable], None if weights is None else weights[usable]
        if len(np.unique(y)) < self.shape.classes:
            raise UserError("a class has no training window with a good frame. Loosen the tests for artifacts.")
        if weights is not None and (keyword := _weight_keyword(model)):
            keywords[keyword] = weights.astype(float)
        else:
            x, y = repeated_by_weight(x, y, weights)
        sample = x[:: max(1, len(x) // 32)].copy()
        with self._explaining(f"failed on X of the shape {x.shape}", "Correct it, or choose another `summary`."):
            model.fit(x, y, **keywords)
            np.random.seed(seed)
            expected = self._logits(model, sample)
        with self._explaining("cannot be stored with skops", STORABLE):
            data = skops.io.dumps(model, compression=zipfile.ZIP_DEFLATED, compresslevel=1)
            self.learnt = {"skops": torch.frombuffer(bytearray(data), dtype=torch.uint8)}
            np.random.seed(seed)
            if not np.allclose(self._logits(self.model, sample), expected, equal_nan=True):
                raise ValueError("it predicts otherwise once it is loaded again")

    def forward(self, frames: Tensor, bad: Tensor) -> Tensor:
        x = self.summarize(frames, bad).numpy()
        logits, usable = np.zeros((len(x), self.shape.classes)), self._usable(x)
        if usable.any():
            np.random.seed(0)  # a model that draws as it predicts must not depend on the jobs before it
            with self._explaining("failed to predict", "Correct it."):
                logits[usable] = self._logits(self.model, x[usable])
        return torch.from_numpy(logits)

    def _logits(self, model: Any, x: np.ndarray) -> np.ndarray:
        """Return a score for each class. The highest is always that of the class which `predict` gives."""
        predicted = np.ravel(model.predict(x.copy()))  # a step may work in place
        if not np.isin(predicted, range(self.shape.classes)).all():
            raise ValueError("`predict` must return class numbers, as a classifier does")
        predicted = predicted.astype(int)
        settings = model.get_params().items()
        by_pairs = any(key.endswith("decision_function_shape") and value == "ovo" for key, value in settings)
        if hasattr(model, "predict_proba"):
            logits = np.log(np.maximum(model.predict_proba(x.copy()), LEAST_PROBABILITY, dtype=float))
        elif hasattr(model, "decision_function") and not by_pairs:
            logits = np.array(model.decision_function(x.copy()), dtype=float).reshape(len(x), -1)
            logits = np.pad(logits, ((0, 0), (self.shape.classes - logits.shape[1], 0)))  # two classes have one score
        else:
            logits = np.log(np.maximum(np.eye(self.shape.classes)[predicted], LEAST_PROBABILITY))
        overruled = logits.argmax(axis=1) != predicted
        logits[overruled, predicted[overruled]] = logits[overruled].max(axis=1) + LEAD
        return logits


def _weight_keyword(model: Any) -> str | None:
    """The keyword of `fit` that takes sample weights to the final step, or None if that step takes none."""
    if isinstance(model, Pipeline):
        name, last = model.steps[-1]
        return (inner := _weight_keyword(last)) and f"{name}__{inner}"
    return "sample_weight" if has_fit_parameter(model, "sample_weight") else None
