"""Combine predictions: those of a method's predictors, and those of the members of an ensemble.

A component is one architecture on one feature set. Its probabilities have the shape (windows, classes).
"""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
from safetensors.numpy import load_file
from scipy.special import softmax
from scipy.stats import rankdata

from eeg_workload.store import Store
from eeg_workload.training.cubes import load_cube
from eeg_workload.training.epochs import best_epoch, mean_curve
from eeg_workload.training.predict_settings import Combining, StoredComponent


@dataclass
class Combination:
    """Says how the components' probabilities become one. It holds only plain values, so that a bundle can store it."""

    rule: str
    used: list[int]
    weights: list[Any]
    """One weight for each used component. For stacking, a matrix (used * classes + 1, classes) with the bias last."""

    def __call__(self, probabilities: list[np.ndarray]) -> np.ndarray:
        """Combine the probabilities of the used components."""
        stacked, weights = np.array(probabilities), np.array(self.weights)
        if self.rule == "stacking":
            return softmax(np.hstack(probabilities) @ weights[:-1] + weights[-1], axis=1)
        mean = np.tensordot(weights / weights.sum(), stacked, axes=1)
        if self.rule != "vote":
            return mean
        votes = np.eye(mean.shape[1])[stacked.argmax(axis=2)].sum(axis=0)
        return (votes + 1e-3 * mean) / (len(stacked) + 1e-3)  # the mean only breaks ties


def select(scores: list[float], kinds: list[str], rule: str, top: int) -> list[int]:
    """Return the numbers of the members that a rule keeps. The four rules are those of Zhang, Li and Wang 2017."""
    ranking, by_kind = sorted(range(len(scores)), key=lambda n: -scores[n]), defaultdict(list)
    for number in ranking:
        by_kind[kinds[number]].append(number)
    best, worst = ({ranked[end] for ranked in by_kind.values()} for end in (0, -1))
    return sorted({"all": ranking, "top": ranking[:top], "best_of_each": best, "best_and_worst": best | worst}[rule])


def weights_by_score(scores: np.ndarray, chance: float) -> np.ndarray:
    """Weigh each member by how far its score lies above chance, and drop those with under half of the best margin.

    A useless member often beats chance by luck, but seldom by that much. If none beats chance, all weigh the same.
    """
    margins = np.maximum(scores - chance, 0).round(6)
    weights = np.where(margins >= margins.max() / 2, margins, 0)
    return weights / weights.sum() if weights.any() else np.full(len(scores), 1 / len(scores))


def learn_combination(store: Store, components: list[StoredComponent], ensemble: Combining | None) -> Combination:
    """Select and weigh the components, using only the validation data that chose their epochs."""
    if ensemble is None or not any(predictor.checks for predictor in components[0].predictors):
        rule = ensemble.combine if ensemble else "mean"
        return Combination(rule, list(range(len(components))), [1.0] * len(components))
    scores = [_validation_score(store, component) for component in components]
    used = select(scores, [component.architecture.kind for component in components], ensemble.select, ensemble.top)
    if ensemble.combine == "rank":
        return Combination("rank", used, rankdata(np.array(scores)[used]).tolist())
    if ensemble.combine == "weighted":
        classes = load_cube(store, components[0].cube).attrs["classes"]
        shares = weights_by_score(np.array(scores)[used], 1 / len(classes))
        return Combination("weighted", np.array(used)[shares > 0].tolist(), shares[shares > 0].tolist())
    if ensemble.combine != "stacking":
        return Combination(ensemble.combine, used, [1.0] * len(used))

    from sklearn.linear_model import LogisticRegression

    probabilities, labels = zip(*(_validation_predictions(store, components[number]) for number in used), strict=True)
    model = LogisticRegression(class_weight="balanced", max_iter=1000).fit(np.hstack(probabilities), labels[0])
    weights = np.vstack([model.coef_.T, model.intercept_])
    if weights.shape[1] == 1:  # two classes have one logit, against zero
        weights = np.pad(weights, ((0, 0), (1, 0)))
    return Combination("stacking", used, weights.tolist())


def _validation_score(store: Store, component: StoredComponent) -> float:
    curves = [mean_curve(store, predictor.checks or []) for predictor in component.predictors]
    return np.mean([curve[best_epoch(curve) - 1, 0] for curve in curves]).item()


def _validation_predictions(store: Store, component: StoredComponent) -> tuple[np.ndarray, np.ndarray]:
    probabilities, labels = [], []
    for check in (check for predictor in component.predictors for check in predictor.checks or []):
        stored = load_file(store.open(check.fit))
        probabilities += [softmax(stored[f"{name}/logits"], axis=1) for name in check.on]
        labels += [stored[f"{name}/labels"] for name in check.on]
    return np.concatenate(probabilities), np.concatenate(labels)


def similarity_weights(test: np.ndarray, others: list[np.ndarray]) -> np.ndarray:
    """Weigh other people by how closely their features' correlations resemble the test person's.

    Each array has the shape (frames, values). The weights are the softmax of the standardised RV coefficients.
    Comparing each feature's own distribution would tell nothing, as `ecdf` makes it the same for everyone.
    """

    def unit(frames: np.ndarray) -> np.ndarray:
        frames = frames[:: len(frames) // 1000 + 1].astype(float)
        frames = (frames - frames.mean(axis=0)) / np.maximum(frames.std(axis=0), 1e-12)
        return frames / np.sqrt(max(float(np.linalg.norm(frames @ frames.T)), 1e-12))

    tested = unit(test)
    likeness = np.array([np.sum((tested @ unit(other).T) ** 2) for other in others])
    return softmax((likeness - likeness.mean()) / max(likeness.std(), 1e-12))
