"""The permutation test against chance. Its draws are seeded, so a rerun gives the same p."""

import math

import numpy as np
import pandas as pd
from scipy.special import gammaln

from eeg_workload.analysis.inference import DRAWS, ROUNDING, widening

Answers = tuple[np.ndarray, np.ndarray]
"""One person's class number for each span, and how many of each span's windows got each answer (spans, classes)."""


def permutation_p(spans: pd.DataFrame, classes: list[str], shared: bool = True) -> float:
    """The p of one grid point. `spans` counts the windows of each participant, span, label and answer."""
    people = []
    for _, rows in spans.groupby("participant"):
        _, first, number = np.unique(rows["span"], return_index=True, return_inverse=True)
        answers = np.zeros((len(first), len(classes)))
        np.add.at(answers, (number, rows["predicted"].map(classes.index)), rows["windows"])
        people.append((rows["label"].map(classes.index).to_numpy(np.int16)[first], answers))
    return permute_spans(people, shared)


def permute_spans(people: list[Answers], shared: bool = True, draws: int = DRAWS) -> float:
    """The p of the mean balanced accuracy. A span's windows are not independent, so whole spans swap their labels.

    The answers stay fixed, although other labels would have trained other models. So with shared training data, the
    corrected t of the scores is compared with the plain t of the permuted ones.
    """
    random, log_labellings = np.random.default_rng(0), 0.0
    gains = np.zeros((len(people), 1 + draws))  # scores above chance; column 0 has the true labels
    for gain, (truth, answers) in zip(gains, people, strict=True):
        labels = np.tile(truth, (1 + draws, 1))
        labels[1:] = random.permuted(labels[1:], axis=1)
        recalls = [((labels == n) @ answers[:, n]) / ((labels == n) @ answers.sum(axis=1)) for n in np.unique(truth)]
        gain[:] = np.mean(recalls, axis=0) - 1 / answers.shape[1]
        log_labellings += gammaln(len(truth) + 1) - gammaln(np.bincount(truth) + 1).sum()
    statistic = gains.mean(axis=0).round(12)
    if shared and len(people) > 1:
        statistic /= np.maximum(gains.std(axis=0), ROUNDING)
        if statistic[0] > 0:
            statistic[0] /= widening(len(people))
    as_good = np.mean(statistic >= statistic[0] - 1e-9)
    # With n possible labellings p is at least 1/n, even if by luck the draws hit the true one less often.
    return max(float(as_good), 1 / round(math.exp(min(log_labellings, 30))))
