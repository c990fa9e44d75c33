"""How often the report's tests are wrong where there is nothing to find, and what their corrections cost in power.

Prints the tables of docs/methods.md: python benchmarks/error_rates.py

Each simulated person has one recording a class, and each recording a random offset in 100 features. A mean-difference
classifier leaves one person out. Models that are compared have features of their own, and are equally good.
"""

import numpy as np
import pandas as pd
from scipy import stats

from eeg_workload.analysis import inference
from eeg_workload.analysis.participants import holm
from eeg_workload.analysis.permutation import permute_spans

FEATURES, WINDOWS, ALPHA = 100, 50, 0.05
RUNS = 4000
EFFECT = 3.0
"""The distance between the classes, in SDs of one feature's offset."""


def right_answers(random, people, runs, effect=0.0, alike=0.0):
    """(runs, people, 2): how many windows of each recording are classified correctly.

    The runs have the share `alike` of their features' variance in common, as related models have.
    """
    recordings = random.normal(size=(runs, people, 2, FEATURES))
    if alike:
        recordings = np.sqrt(1 - alike) * recordings + np.sqrt(alike) * random.normal(size=recordings.shape[1:])
    recordings[:, :, 1, 0] += effect
    others = (recordings.sum(axis=1, keepdims=True) - recordings) / (people - 1)
    direction = others[:, :, 1] - others[:, :, 0]
    direction /= np.linalg.norm(direction, axis=-1, keepdims=True)
    side = np.einsum("rpcf,rpf->rpc", recordings - others.mean(axis=2, keepdims=True), direction)
    # A window is its recording's offset plus noise of SD 1.
    return random.binomial(WINDOWS, stats.norm.cdf(side * [-1, 1]))


def scores_of(right):
    return right.mean(axis=-1) / WINDOWS


def t_rate(scores, corrected):
    return np.mean([inference.t_test(run - 0.5, corrected, one_sided=True)[1] < ALPHA for run in scores])


def permuted(models, corrected):
    """The permutation test's p for each model, corrected for all. `models` is (models, people, 2)."""
    points = [
        [(np.arange(2), np.array([[low, WINDOWS - low], [WINDOWS - high, high]])) for low, high in model]
        for model in models
    ]
    return permute_spans(points, corrected, draws=499)[1]


def permutation_rate(right, corrected):
    return np.mean([permuted([run], corrected)[0] < ALPHA for run in right])


def best_beats_chance(runs, corrected):
    """How often the best of several models is called better than chance.

    Here "uncorrected" is Holm's correction of the corrected t test, beside a permutation test of that model alone.
    """
    found = 0
    for models in runs:
        scores = scores_of(models)
        best = scores.mean(axis=1).argmax()
        p = np.array([inference.t_test(model - 0.5, one_sided=True)[1] for model in scores])
        if corrected:
            found += p[best] < ALPHA and permuted(models, True)[best] < ALPHA
        else:
            found += holm(pd.Series(p))[best] < ALPHA and permuted(models[[best]], True)[0] < ALPHA
    return found / len(runs)


def variance_rate(runs, corrected):
    if corrected:
        return np.mean([inference.variance_test(*grid.T) < ALPHA for grid in runs])
    return np.mean([stats.pearsonr(grid.sum(axis=1), grid[:, 0] - grid[:, 1]).pvalue < ALPHA for grid in runs])


def near_the_ceiling(random, people, runs, spread=1.0):
    """(runs, people, 2): two models whose scores average about 0.85. The second has `spread` times the errors."""
    own, noise = random.normal(1.5, 0.8, (runs, people, 1)), random.normal(0, 0.5, (runs, people, 2))
    return 1 - stats.norm.sf(own + noise) * [1, spread]


def coverage(scores, corrected):
    """Of the mean over all runs, which is what the procedure scores on new people."""
    low, high = np.transpose([inference.mean_interval(run, ALPHA, corrected) for run in scores])
    return np.mean((low <= scores.mean()) & (scores.mean() <= high))


def grids(random, scores, models, runs):
    """(runs, people, models), drawn from the simulated models."""
    return np.array([scores[random.choice(len(scores), models, replace=False)].T for _ in range(runs)])


def independent_grids(random, people, models, runs):
    """People differ, and each cell has noise of its own."""
    return 0.7 + random.normal(0, 0.1, (runs, people, 1)) + random.normal(0, 0.05, (runs, people, models))


def paired_rate(runs, corrected):
    return np.mean([inference.t_test(grid[:, 0] - grid[:, 1], corrected)[1] < ALPHA for grid in runs])


def anova_rate(runs, corrected):
    return np.mean([inference.repeated_measures(grid, corrected)[1] < ALPHA for grid in runs])


def apart_rate(runs, corrected):
    """How often some model is told apart from the best. Uncorrected: paired t tests with Holm's correction."""
    models, apart = runs.shape[2], 0
    least = stats.studentized_range.isf(ALPHA, models, np.inf)  # spares most of the slow integrals
    for grid in runs:
        if corrected:
            distances, df = inference.ranges_from_best(grid)
            apart += distances.max() > least and inference.range_p(distances.max(), models, df) < ALPHA
        else:
            best = grid.mean(axis=0).argmax()
            p = stats.ttest_1samp(grid[:, [best]] - np.delete(grid, best, axis=1), 0).pvalue
            apart += np.nanmin(p) < ALPHA / (models - 1)
    return apart / len(runs)


def best_score(runs, corrected):
    if corrected:
        return np.mean([inference.score_of_the_pick(grid, draws=200) for grid in runs])
    return runs.mean(axis=1).max(axis=1).mean()


def cases(people):
    """Each row's name, the function that measures it, and its input."""
    random = np.random.default_rng(people)
    null, effect = (right_answers(random, people, RUNS, size) for size in (0, EFFECT))
    nothing, something = scores_of(null), scores_of(effect)
    equal = {models: grids(random, nothing, models, RUNS) for models in (2, 4, 16, 112)}
    one_better = {models: np.dstack([something, equal[models][:, :, 1:]]) for models in (2, 4, 16)}

    def related(size, alike):
        return [right_answers(random, people, 8, size, alike) for _ in range(RUNS // 4)]

    return {
        "t test against chance": (t_rate, nothing),
        "Permutation test": (permutation_rate, null),
        "The best of 8 related models beats chance": (best_beats_chance, related(0, 0.9)),
        "The same, of 8 unrelated ones": (best_beats_chance, related(0, 0)),
        "Paired t test": (paired_rate, equal[2]),
        "Paired variances": (variance_rate, equal[2]),
        "The same, near the ceiling": (variance_rate, near_the_ceiling(random, people, RUNS)),
        "Repeated-measures ANOVA, 4 levels": (anova_rate, equal[4]),
        "Some told apart from the best, of 16": (apart_rate, equal[16]),
        "The same, of 112": (apart_rate, equal[112]),
        "The same, of 112 with independent scores": (apart_rate, independent_grids(random, people, 112, RUNS)),
        "The 95% interval covers": (coverage, nothing),
        "Mean score of the best of 16 (truly 50%)": (best_score, equal[16]),
        "Effect: mean score": (lambda scores, _: scores.mean(), something),
        "Effect: t test against chance": (t_rate, something),
        "Effect: permutation test": (permutation_rate, effect),
        "Effect: the best of 8 related models beats chance": (best_beats_chance, related(EFFECT, 0.9)),
        "Effect: paired variances, with a third of the SD": (
            variance_rate,
            near_the_ceiling(random, people, RUNS, 1 / 3),
        ),
        "Effect: paired t test against a model without it": (paired_rate, one_better[2]),
        "Effect: repeated-measures ANOVA, in 1 of 4": (anova_rate, one_better[4]),
        "Effect: some told apart from the best, in 1 of 16": (apart_rate, one_better[16][: RUNS // 4]),
        "Effect: the 95% interval covers": (coverage, something),
    }


if __name__ == "__main__":
    by_size = [cases(8), cases(18)]
    print("| | 8 people | Uncorrected | 18 people | Uncorrected |\n|---|---|---|---|---|")
    for name in by_size[0]:
        values = [rows[name][0](rows[name][1], corrected) for rows in by_size for corrected in (True, False)]
        print(f"| {name} | {' | '.join(f'{value:.1%}' for value in values)} |", flush=True)
