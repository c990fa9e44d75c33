"""The permutation test against chance. Its draws are seeded, so a rerun gives the same p."""

import math
from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy.special import gammaln

from eeg_workload.analysis.inference import DRAWS, ROUNDING, widening

Answers = tuple[np.ndarray, np.ndarray]
"""One person's class number for each span, and how many of each span's windows got each answer (spans, classes)."""


def answers_of(spans: pd.DataFrame, classes: list[str]) -> list[Answers]:
    """Collect one grid point's answers. `spans` counts the windows of each participant, span, label and answer."""
    people = []
    for _, rows in spans.groupby("participant"):
        _, first, number = np.unique(rows["span"], return_index=True, return_inverse=True)
        answers = np.zeros((len(first), len(classes)))
        np.add.at(answers, (number, rows["predicted"].map(classes.index)), rows["windows"])
        people.append((rows["label"].map(classes.index).to_numpy(np.int16)[first], answers))
    return people


def _statistics(people: list[Answers], shared: bool, draws: int) -> np.ndarray:
    """The statistic of the true labels, followed by that of each draw."""
    random = np.random.default_rng(0)
    gains = np.zeros((len(people), 1 + draws))  # scores above chance
    for gain, (truth, answers) in zip(gains, people, strict=True):
        labels = np.tile(truth, (1 + draws, 1))
        labels[1:] = random.permuted(labels[1:], axis=1)
        recalls = [((labels == n) @ answers[:, n]) / ((labels == n) @ answers.sum(axis=1)) for n in np.unique(truth)]
        gain[:] = np.mean(recalls, axis=0) - 1 / answers.shape[1]
    statistic = gains.mean(axis=0).round(12)
    if shared and len(people) > 1:
        statistic /= np.maximum(gains.std(axis=0), ROUNDING)
        if statistic[0] > 0:
            statistic[0] /= widening(len(people))
    return statistic


def least_p(people: list[Answers]) -> float:
    """With n possible labellings p is at least 1/n, even if by luck the draws hit the true one less often."""
    labellings = sum(gammaln(len(truth) + 1) - gammaln(np.bincount(truth) + 1).sum() for truth, _ in people)
    return 1 / round(math.exp(min(labellings, 30)))


def permute_spans(
    points: Iterable[list[Answers]], shared: bool = True, draws: int = DRAWS
) -> tuple[np.ndarray, np.ndarray]:
    """Test each grid point's mean balanced accuracy. Returns each one's p by itself, and corrected for all points.

    A span's windows are not independent, so whole spans swap their labels. The answers stay fixed, although other
    labels would have trained other models. So with shared training data, the corrected t of the scores is compared
    with the plain t of the permuted ones.

    The correction compares with each draw's greatest statistic over all points (Westfall and Young 1993). Points that
    test the same spans get the same draws, so models that agree cost less than they would with Holm's correction.
    """
    statistics, least = map(np.array, zip(*((_statistics(p, shared, draws), least_p(p)) for p in points), strict=True))
    observed = statistics[:, :1] - 1e-9
    alone, corrected = (np.mean(drawn >= observed, axis=1) for drawn in (statistics, statistics.max(axis=0)))
    return np.maximum(alone, least), np.maximum(corrected, least)
