"""Intervals and tests over participants, for scores whose models were trained on largely the same people.

Such scores rise and fall together, so their mean varies more than their spread suggests. Nadeau and Bengio put its
variance at s² (1/n + 1/(n-1)) in place of s²/n. Everything here uses that, unless `shared` is false.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

LEAST_PEOPLE = 3
"""A test needs at least this many participants."""
ROUNDING = 1e-12
DRAWS = 4999


def widening(people: int, shared: bool = True) -> float:
    """How many times larger the standard error is than that of independent scores."""
    return math.sqrt(1 + people / (people - 1)) if shared and people > 1 else 1.0


def _standard_error(variance: float, people: int, shared: bool) -> float:
    return widening(people, shared) * math.sqrt(variance / people)


def _ratio(effect: float, error: float) -> float:
    """Divide an effect by its error. With no error, the result is 0 if there is no effect and infinite if there is."""
    if abs(effect) < ROUNDING:
        return 0.0
    return effect / error if error > ROUNDING else math.copysign(math.inf, effect)


def interval(values: ArrayLike, alpha: float = 0.05, shared: bool = True) -> tuple[float, float]:
    """The confidence interval of the mean of one value for each person. It is NaN for one person."""
    values = np.asarray(values, float)
    if len(values) < 2:
        return math.nan, math.nan
    reach = stats.t.isf(alpha / 2, len(values) - 1) * _standard_error(values.var(ddof=1), len(values), shared)
    return float(values.mean() - reach), float(values.mean() + reach)


def mean_interval(scores: ArrayLike, alpha: float = 0.05, shared: bool = True) -> tuple[float, float]:
    """The interval of a mean score, cut to the range from 0 to 1."""
    low, high = np.clip(interval(scores, alpha, shared), 0, 1)
    return float(low), float(high)


def t_test(differences: ArrayLike, shared: bool = True, one_sided: bool = False) -> tuple[float, float]:
    """Test one difference for each person against a mean of zero. Returns t and p, which are NaN for too few people."""
    values = np.asarray(differences, float)
    if len(values) < LEAST_PEOPLE:
        return math.nan, math.nan
    t = _ratio(values.mean(), _standard_error(values.var(ddof=1), len(values), shared))
    return t, float(stats.t.sf(t, len(values) - 1) if one_sided else 2 * stats.t.sf(abs(t), len(values) - 1))


def variance_test(first: ArrayLike, second: ArrayLike) -> float:
    """The two-sided p of a paired test that two models' scores vary equally between the same people.

    Pitman and Morgan's test asks whether the scores' sum and difference are correlated. Near the ceiling it rejects
    far too often, so the distances from each model's median must differ too, as in Brown and Forsythe's test.
    """
    pair = np.array([first, second], float)
    total, difference = pair.sum(axis=0), pair[0] - pair[1]
    if len(total) < LEAST_PEOPLE:
        return math.nan
    if min(total.std(), difference.std()) < ROUNDING:
        return 1.0
    distances = np.abs(pair - np.median(pair, axis=1, keepdims=True))
    return max(float(stats.pearsonr(total, difference).pvalue), t_test(distances[0] - distances[1], shared=False)[1])


def against_chance(values: ArrayLike, chance: ArrayLike, alpha: float, shared: bool) -> dict[str, Any]:
    """Test one score for each person against chance. `p` is not corrected for other tests."""
    values, chance = np.asarray(values, float), np.asarray(chance, float)
    low, high = mean_interval(values, alpha, shared)
    variance = values.var(ddof=1) if len(values) > 1 else math.nan
    return {
        "n": len(values),
        "mean": values.mean(),
        "variance": variance,
        "sd": math.sqrt(variance),
        "ci_low": low,
        "ci_high": high,
        "chance": chance.mean(),
        "above_chance": int((values > chance + ROUNDING).sum()),
        "p": t_test(values - chance, shared, one_sided=True)[1],
    }


def _interaction(scores: np.ndarray) -> tuple[float, float]:
    """The mean square of people by models, and Greenhouse and Geisser's epsilon. `scores` is (people, models)."""
    people, models = scores.shape
    residuals = scores - scores.mean(axis=0) - scores.mean(axis=1, keepdims=True) + scores.mean()
    eigenvalues = np.linalg.svd(residuals, compute_uv=False) ** 2
    if eigenvalues.sum() < ROUNDING**2:
        return 0.0, 1.0
    epsilon = eigenvalues.sum() ** 2 / ((models - 1) * np.sum(eigenvalues**2))
    return eigenvalues.sum() / ((people - 1) * (models - 1)), epsilon


def repeated_measures(scores: np.ndarray, shared: bool = True) -> tuple[float, float, float]:
    """Run a repeated-measures ANOVA on (people, levels). Returns F, the Greenhouse-Geisser p, and its epsilon."""
    people, levels = scores.shape
    error, epsilon = _interaction(scores)
    f = _ratio(scores.mean(axis=0).std(ddof=1), _standard_error(error, people, shared)) ** 2
    return f, float(stats.f.sf(f, epsilon * (levels - 1), epsilon * (levels - 1) * (people - 1))), epsilon


def ranges_from_best(scores: np.ndarray, shared: bool = True) -> tuple[np.ndarray, float]:
    """Each model's studentized distance below the best, and the degrees of freedom. `scores` is (people, models).

    The error is the larger of the pair's own and that of all pairs: among many pairs, some agree closely by luck.
    """
    people, models = scores.shape
    error, epsilon = _interaction(scores)
    gaps = scores[:, [scores.mean(axis=0).argmax()]] - scores
    variances = np.maximum(gaps.var(axis=0, ddof=1) / 2, error)
    errors = [_standard_error(variance, people, shared) for variance in variances]
    return np.array(list(map(_ratio, gaps.mean(axis=0), errors))), epsilon * (models - 1) * (people - 1)


def range_p(distance: float, models: int, df: float) -> float:
    """Tukey's p for a distance. It allows for every pair of models, and so for the best having been picked."""
    if distance in (0, math.inf):
        return float(distance == 0)
    return float(stats.studentized_range.sf(distance, models, df))


def score_of_the_pick(scores: np.ndarray, shared: bool = True, draws: int = DRAWS) -> float:
    """Estimate what the best model would score on people who had no part in picking it. `scores` is (people, models).

    Each bootstrap sample of people picks a model, and the people outside the sample score it.
    """
    people, means = len(scores), scores.mean(axis=0)
    if people < LEAST_PEOPLE:
        return math.nan
    # How good a person is with every model does not bear on the pick.
    residuals = widening(people, shared) * (scores - means - scores.mean(axis=1, keepdims=True) + scores.mean())
    counts = np.random.default_rng(0).multinomial(people, np.full(people, 1 / people), draws)
    counts = counts[(counts == 0).any(axis=1)]
    picks = (means + counts @ residuals / people).argmax(axis=1)
    left_out = means[picks] + np.mean(residuals.T[picks], axis=1, where=counts == 0)
    return float(np.clip(left_out.mean(), means.mean(), means.max()))  # no worse than a pick at random
