"""Turn the probabilities of ordered classes into one number, and find a person's boundaries in it without labels."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logit, softmax

MOST_CUTS = 1000
"""With more values than this, groups may end only at that many evenly spread ranks."""
LEAST_PROBABILITY = 1e-12
TIE_BREAKING_SHARE, TIE_BREAKING_REACH = 0.01, 10
"""That share of the index follows the log odds of the highest class, and is halfway to its end at that many."""


def decision_values(probabilities: np.ndarray) -> np.ndarray:
    """Return one number for each window, which is higher the more it speaks for a higher class.

    It is the least-squares slope of the log probability from class to class. For two classes that is the log odds.
    """
    steps = np.arange(probabilities.shape[1]) - (probabilities.shape[1] - 1) / 2
    return np.log(np.maximum(probabilities, LEAST_PROBABILITY)) @ steps / (steps @ steps)


def load_index(probabilities: np.ndarray) -> np.ndarray:
    """Return each window's expected level, from 0 for the lowest class to 1 for the highest.

    That alone would be the same number for all windows of which a model is sure. So a small share of the index follows
    the log odds of the highest against the lowest class, and keeps those windows in order.
    """
    expected = probabilities @ np.linspace(0, 1, probabilities.shape[1])
    lowest, highest = np.log(np.maximum(probabilities[:, [0, -1]].T, np.finfo(float).tiny))
    unsaturated = (1 + (highest - lowest) / (TIE_BREAKING_REACH + np.abs(highest - lowest))) / 2
    return (1 - TIE_BREAKING_SHARE) * expected + TIE_BREAKING_SHARE * unsaturated


def ordering_values(probabilities: np.ndarray, graded: bool) -> np.ndarray:
    """Return the values in which a person's states are told apart: the index if graded, else the decision values."""
    return load_index(probabilities) if graded else decision_values(probabilities)


def otsu_groups(values: np.ndarray, count: int) -> list[np.ndarray]:
    """Split the sorted values into the `count` groups that have the least variance within them (Otsu 1979)."""
    values = np.sort(values)
    cuts = np.unique(np.linspace(0, len(values), MOST_CUTS + 1).round().astype(int))
    totals = np.cumsum([0, *(values - values.mean())])[cuts]
    sizes = cuts - cuts[:, None]
    # gain[a, b] is what a group from cut a to cut b adds to the variance between the groups.
    gain = np.where(sizes > 0, (totals - totals[:, None]) ** 2 / np.maximum(sizes, 1), -np.inf)
    best, starts = gain[0], []
    for _ in range(count - 1):
        starts.append(np.argmax(best[:, None] + gain, axis=0))
        best = np.max(best[:, None] + gain, axis=0)
    ends = [len(cuts) - 1]
    for start in reversed(starts):
        ends.insert(0, start[ends[0]])
    return np.split(values, cuts[ends[:-1]])


@dataclass(frozen=True)
class Thresholds:
    """The decision values that divide neighbouring classes, lowest first. With none, no probability is changed."""

    values: tuple[float, ...] = ()
    graded: bool = False
    """True if they are values of the index `load`."""

    @classmethod
    def otsu(cls, probabilities: np.ndarray, graded: bool = False) -> "Thresholds":
        """Put a threshold midway between the means of each two neighbouring groups. Values too alike give none."""
        values, classes = ordering_values(probabilities, graded), probabilities.shape[1]
        if len(np.unique(values.round(9))) < classes:
            return cls()
        means = np.array([group.mean() for group in otsu_groups(values, classes)])
        return cls(tuple((means[1:] + means[:-1]) / 2), graded)

    def __call__(self, probabilities: np.ndarray) -> np.ndarray:
        """Shift the probabilities, so that two neighbouring classes are equally likely at their threshold."""
        if not self.values:
            return probabilities
        values, cuts = ordering_values(probabilities, self.graded)[:, None], np.array(self.values)
        # Near the middle of its range, the index's logit is (classes + 1) / 3 times the log odds of two neighbours.
        above = (logit(values) - logit(cuts)) * 3 / (probabilities.shape[1] + 1) if self.graded else values - cuts
        return softmax(np.pad(above.cumsum(axis=1), ((0, 0), (1, 0))), axis=1)
