"""Classical models: Hefron et al. 2017's SVMs, Zhang et al. 2017's baselines, and logistic and ridge regression.

scikit-learn fits them. What it learnt is kept as plain arrays, so that no stored model is a pickle.
Classes always weigh the same, where Zhang et al. used their frequencies as priors.
"""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from eeg_workload.models.layers import good_mean
from eeg_workload.models.settings import Shape

F_TO_LEAVE = 2.71
CUT_FOLDS = 3
LEAST_STEP = 0.1
"""Neighbouring levels count as at least this share of the mean distance between levels apart."""
LEAST_VARIANCE = 0.5
"""The variance within the levels counts as at least this share of all variance. Many features separate the training
windows far better than a new person's, and a member that is sure of everything would overrule its ensemble."""
Direction = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
"""Fits a coefficient for each feature, given the windows, their levels and their weights."""


def _balanced(y: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
    """Weights that are 1 on average, with the same total for each class."""
    weights = np.ones(len(y)) if weights is None else weights
    totals = np.bincount(y, weights)
    return weights * len(y) / (np.count_nonzero(totals) * totals[y])


def repeated_by_weight(x: np.ndarray, y: np.ndarray, weights: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """Repeat each row in proportion to its weight, for a model that takes no weights. The rows about double."""
    if weights is None:
        return x, y
    counts = np.diff(np.cumsum(2.0 * weights).round().astype(int), prepend=0)
    return np.repeat(x, counts, axis=0), np.repeat(y, counts)


class Estimator(nn.Module):
    def __init__(self, shape: Shape, *, summary: str, components: int | None, **options: Any) -> None:
        super().__init__()
        self.shape, self.summary, self.components, self.options = shape, summary, components, options
        self.learnt: dict[str, Tensor] = {}

    def summarize(self, frames: Tensor, bad: Tensor) -> Tensor:
        return {"mean": good_mean(frames, bad), "last": frames[:, -1], "flatten": frames}[self.summary].flatten(1)

    def fit(self, x: np.ndarray, y: np.ndarray, weights: np.ndarray | None = None) -> None:
        """Fit the model to summarised windows and their class numbers."""
        from sklearn.decomposition import PCA
        from sklearn.exceptions import ConvergenceWarning
        from sklearn.preprocessing import StandardScaler

        scaler = StandardScaler(copy=False)
        x = scaler.fit_transform(x.astype(float))
        learnt = {"mean": scaler.mean_, "scale": scaler.scale_}
        if self.components:
            learnt["axes"] = PCA(min(self.components, *x.shape), random_state=0).fit(x).components_.T
            x = x @ learnt["axes"]
        with warnings.catch_warnings():
            warnings.simplefilter("once", ConvergenceWarning)
            learnt |= self.learn(x, y, weights)
        self.learnt = {
            name: torch.tensor(np.ascontiguousarray(value), dtype=torch.double) for name, value in learnt.items()
        }

    def forward(self, frames: Tensor, bad: Tensor) -> Tensor:
        x = (self.summarize(frames, bad) - self.learnt["mean"]) / self.learnt["scale"]
        return self.decide(x @ self.learnt["axes"] if self.components else x)

    def learn(self, x: np.ndarray, y: np.ndarray, weights: np.ndarray | None) -> dict[str, np.ndarray]:
        model = self.linear_model().fit(x, y, sample_weight=_balanced(y, weights))
        return {"weight": model.coef_.T, "bias": model.intercept_}

    def linear_model(self) -> Any:
        raise NotImplementedError

    def decide(self, x: Tensor) -> Tensor:
        return x @ self.learnt["weight"] + self.learnt["bias"]


def proportional_odds(x: np.ndarray, y: np.ndarray, weights: np.ndarray, strength: float) -> np.ndarray:
    """Return the coefficients of a cumulative logit model, with `strength` as scikit-learn's C for an L2 penalty."""
    from scipy.optimize import minimize
    from scipy.special import expit, log_expit, logit

    levels, shares, penalty = y.max() + 1, weights / weights.sum(), 1 / (strength * weights.sum())

    def loss_and_gradient(values: np.ndarray) -> tuple[float, np.ndarray]:
        # The values are the coefficients, the first cut, and the logarithms of the gaps, which keep the cuts in order.
        direction, first, gaps = values[: x.shape[1]], values[x.shape[1]], np.exp(values[x.shape[1] + 1 :])
        cuts, score = np.array([-np.inf, first, *(first + gaps.cumsum()), np.inf]), x @ direction
        below, above = cuts[y] - score, cuts[y + 1] - score
        inside = -np.expm1(below - above)
        loss = penalty * direction @ direction / 2 - shares @ (log_expit(above) + log_expit(-below) + np.log(inside))
        by_below, by_above = shares * (expit(below) - 1 + 1 / inside), shares * (expit(above) - 1 / inside)
        by_cut = np.bincount(y, by_below, levels)[1:] + np.bincount(y, by_above, levels)[:-1]
        by_shift = by_cut[::-1].cumsum()[::-1]
        return loss, np.r_[penalty * direction - (by_below + by_above) @ x, by_shift[0], by_shift[1:] * gaps]

    even = logit(np.arange(1, levels) / levels)
    start = np.r_[np.zeros(x.shape[1]), even[0], np.log(np.diff(even))]
    return minimize(loss_and_gradient, start, jac=True, method="L-BFGS-B", options={"maxiter": 1000}).x[: x.shape[1]]


def _left_out_scores(x: np.ndarray, y: np.ndarray, weights: np.ndarray, direction_of: Direction) -> np.ndarray:
    """Score each window along a direction that was fitted without its third of its level's windows.

    The windows lie person by person, so these are mostly the scores of left-out people. With many features they spread
    far less than the scores of a fit on its own windows, whose cuts would put most new windows into a middle level.
    """
    folds, score = np.empty(len(y), dtype=int), np.empty(len(y))
    for level, count in enumerate(np.bincount(y)):
        folds[y == level] = np.arange(count) * CUT_FOLDS // count
    for kept in (folds != fold for fold in range(CUT_FOLDS)):
        score[~kept] = x[~kept] @ direction_of(x[kept], y[kept], _balanced(y[kept], weights[kept]) / kept.mean())
    return score


def fit_levels(x: np.ndarray, y: np.ndarray, weights: np.ndarray, direction_of: Direction) -> dict[str, np.ndarray]:
    """Return the `weight` and `bias` of a logit for each level, all of which follow one direction.

    The log odds of two neighbouring levels rise as they would for normal scores of equal variance, and are 0 at their
    cut. Cuts midway between the levels' means would hardly ever answer with a middle level when the effect is weak, and
    cuts at the quantiles lose accuracy then. So each cut lies halfway between the two.
    """
    direction, levels = direction_of(x, y, weights).astype(float), y.max() + 1
    # The single cut between two levels does not depend on how far the scores spread.
    in_folds = levels > 2 and np.bincount(y).min() >= CUT_FOLDS
    score = _left_out_scores(x, y, weights, direction_of) if in_folds else x @ direction
    if not np.ptp(score):
        return {"weight": np.zeros((len(direction), levels)), "bias": np.zeros(levels)}
    means = np.bincount(y, weights * score) / np.bincount(y, weights)
    within, total = (np.average((score - centre) ** 2, weights=weights) for centre in (means[y], means.mean()))
    steps = np.maximum(np.diff(means), LEAST_STEP * np.ptp(means) / (levels - 1))
    gains = steps / max(within, LEAST_VARIANCE * total)

    order = np.argsort(score)
    ranks = (weights[order].cumsum() - weights[order] / 2) / weights.sum()
    quantiles = np.interp(np.arange(1, levels) / levels, ranks, score[order])
    cuts = (np.sort(means[1:] + means[:-1]) / 2 + quantiles) / 2
    return {"weight": np.outer(direction, np.cumsum([0, *gains])), "bias": -np.cumsum([0, *(gains * cuts)])}


class Logistic(Estimator):
    def learn(self, x: np.ndarray, y: np.ndarray, weights: np.ndarray | None) -> dict[str, np.ndarray]:
        if not self.shape.graded:
            return super().learn(x, y, weights)
        return fit_levels(x, y, _balanced(y, weights), partial(proportional_odds, strength=self.options["C"]))

    def linear_model(self) -> Any:
        from sklearn.linear_model import LogisticRegression

        return LogisticRegression(C=self.options["C"], max_iter=1000)


class Ridge(Estimator):
    def learn(self, x: np.ndarray, y: np.ndarray, weights: np.ndarray | None) -> dict[str, np.ndarray]:
        from sklearn import linear_model

        kind = linear_model.Ridge if self.shape.graded else linear_model.RidgeClassifier
        model = kind(alpha=self.options["penalty"] * len(x), solver="cholesky", copy_X=False)

        def coefficients(x: np.ndarray, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
            return model.fit(x.astype(np.float32), y, weights).coef_  # twice as fast, and well conditioned

        if self.shape.graded:
            return fit_levels(x, y, _balanced(y, weights), coefficients)
        weight = np.atleast_2d(coefficients(x, y, _balanced(y, weights))).T
        # The targets are -1 and 1. Near the boundary the log odds between two classes are their outputs' difference.
        gain = 2 if self.shape.classes == 2 else 1
        return {"weight": gain * weight, "bias": gain * np.atleast_1d(model.intercept_)}


class SvmLinear(Estimator):
    def linear_model(self) -> Any:
        from sklearn.svm import LinearSVC

        return LinearSVC(C=self.options["C"], random_state=0)


class Lda(Estimator):
    def learn(self, x: np.ndarray, y: np.ndarray, weights: np.ndarray | None) -> dict[str, np.ndarray]:
        from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

        solver = {"solver": "lsqr", "shrinkage": "auto"} if self.options.get("shrinkage") else {}
        priors = np.full(self.shape.classes, 1 / self.shape.classes)
        model = LinearDiscriminantAnalysis(priors=priors, **solver).fit(*repeated_by_weight(x, y, weights))
        return {"weight": model.coef_.T, "bias": model.intercept_}


class Stepwise(Lda):
    def learn(self, x: np.ndarray, y: np.ndarray, weights: np.ndarray | None) -> dict[str, np.ndarray]:
        chosen = stepwise_choice(*repeated_by_weight(x, y, weights), self.options["f_to_enter"], self.options["most"])
        learnt = super().learn(x[:, chosen], y, weights)
        weight = np.zeros((x.shape[1], learnt["weight"].shape[1]))
        weight[chosen] = learnt["weight"]
        return learnt | {"weight": weight}


def stepwise_choice(x: np.ndarray, y: np.ndarray, f_to_enter: float, most: int) -> list[int]:
    """Choose columns stepwise by their partial F. The best one always enters."""
    labels = np.unique(y)
    within = x - np.array([x[y == label].mean(axis=0) for label in labels])[np.searchsorted(labels, y)]

    def left_over(data: np.ndarray, given: list[int], asked: Any) -> np.ndarray:
        basis = np.linalg.qr(data[:, given])[0]
        return np.sum(data[:, asked] ** 2, axis=0) - np.sum((basis.T @ data[:, asked]) ** 2, axis=0)

    def partial_f(given: list[int], asked: Any) -> np.ndarray:
        total, error = (left_over(data, given, asked) for data in (x - x.mean(axis=0), within))
        ratio = np.divide(total, error, out=np.ones_like(total), where=error > 1e-8 * len(x))
        return (ratio - 1) * (len(x) - len(labels) - len(given)) / (len(labels) - 1)

    chosen: list[int] = []
    for _ in range(2 * most):
        f = partial_f(chosen, slice(None))
        if len(chosen) >= most or (chosen and f.max() < f_to_enter):
            break
        chosen.append(int(f.argmax()))
        keep = [partial_f(chosen[:n] + chosen[n + 1 :], [chosen[n]]).item() for n in range(len(chosen) - 1)]
        if keep and min(keep) < F_TO_LEAVE:
            chosen.pop(int(np.argmin(keep)))
    return chosen


class SvmRbf(Estimator):
    def learn(self, x: np.ndarray, y: np.ndarray, weights: np.ndarray | None) -> dict[str, np.ndarray]:
        from sklearn.svm import SVC

        gamma = self.options["gamma"] or 1 / x.shape[1]
        targets = [1] if self.shape.classes == 2 else range(self.shape.classes)
        models = []
        for is_target in ((y == n).astype(int) for n in targets):
            models.append(SVC(C=self.options["C"], gamma=gamma).fit(x, is_target, _balanced(is_target, weights)))
        weight = np.zeros((len(x), len(models)))
        for column, model in enumerate(models):
            weight[model.support_, column] = model.dual_coef_[0]
        used, bias = weight.any(axis=1), np.concatenate([model.intercept_ for model in models])
        return {"support": x[used], "weight": weight[used], "bias": bias, "gamma": np.array([gamma])}

    def decide(self, x: Tensor) -> Tensor:
        return super().decide(torch.exp(-self.learnt["gamma"] * torch.cdist(x, self.learnt["support"]) ** 2))


class NaiveBayes(Estimator):
    def learn(self, x: np.ndarray, y: np.ndarray, weights: np.ndarray | None) -> dict[str, np.ndarray]:
        from sklearn.naive_bayes import GaussianNB

        model = GaussianNB().fit(x, y, weights)
        return {"means": model.theta_, "variances": model.var_}

    def decide(self, x: Tensor) -> Tensor:
        means, variances = self.learnt["means"], self.learnt["variances"]
        return -0.5 * ((x[:, None] - means) ** 2 / variances + variances.log()).sum(dim=2)


class Chance(Estimator):
    def learn(self, x: np.ndarray, y: np.ndarray, weights: np.ndarray | None) -> dict[str, np.ndarray]:
        return {}

    def decide(self, x: Tensor) -> Tensor:
        return x.new_zeros(len(x), self.shape.classes)
