"""From each cell's predictions to scores.tsv, and to the counts and curves in metrics/."""

from collections import defaultdict
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from eeg_workload.analysis.settings import AXES
from eeg_workload.store import Work
from eeg_workload.tables import read_table, write_table

FLAGS = ("simulated", "leaky")
"""Columns that follow a score into every table and figure."""
TEXT = ["participant", "features", "architecture", "method", "recording", "label", "predicted", "channel", "band"]
FALSE_POSITIVE_RATES = np.linspace(0, 1, 51)


def roc_curves(truth: np.ndarray, probabilities: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Of each class against the rest; with two classes, of the higher one."""
    from sklearn.metrics import roc_curve

    classes = probabilities.shape[1]
    return [roc_curve(truth == n, probabilities[:, n])[:2] for n in range(classes == 2, classes)]


def metrics(truth: np.ndarray, probabilities: np.ndarray) -> dict[str, float]:
    """From class numbers (windows,) and probabilities (windows, classes). Classes count alike in all means."""
    classes = probabilities.shape[1]
    confusion = np.bincount(truth * classes + probabilities.argmax(axis=1), minlength=classes**2)
    confusion = confusion.reshape(classes, classes)
    hits, actual, answered = np.diag(confusion), confusion.sum(axis=1), confusion.sum(axis=0)
    return {
        "n_windows": len(truth),
        "accuracy": hits.sum() / len(truth),
        "balanced_accuracy": np.mean(hits / actual),
        "precision": np.mean(hits / np.maximum(answered, 1)),
        "recall": np.mean(hits / actual),
        "f1": np.mean(2 * hits / (actual + answered)),
        "g_mean": np.prod(hits / actual) ** (1 / classes),
        "auc": np.mean([np.trapezoid(true, false) for false, true in roc_curves(truth, probabilities)]).item(),
        "majority_share": actual.max() / len(truth),
    }


def chance(scores: pd.DataFrame, metric: str, classes: int) -> pd.Series:
    """What the best constant answer scores in each cell."""
    return scores["majority_share"] if metric == "accuracy" else pd.Series(1 / classes, index=scores.index)


def read_predictions(path: Path, classes: list[str]) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    """The table, its class numbers and its probabilities."""
    table = read_table(path, TEXT)
    return table, table["label"].map(classes.index).to_numpy(), table[[f"p_{name}" for name in classes]].to_numpy()


def score_cells(
    work: Work, *, classes: list[str], cells: list[dict[str, Any]], cubes: dict[str, Any]
) -> dict[str, Any]:
    from eeg_workload.analysis.patterns import Patterns  # xarray is not needed to read scores

    rows, spans, patterns = {}, {}, Patterns(classes)
    curves: dict[tuple[Any, ...], list[np.ndarray]] = defaultdict(list)

    def source(number: int) -> tuple[str, str]:
        return cells[number]["columns"]["features"], cells[number]["columns"]["participant"]

    for (features, person), numbers in groupby(sorted(range(len(cells)), key=source), key=source):
        patterns.open(features, work.store.open(cubes[features][person]))
        for number in numbers:
            columns = cells[number]["columns"]
            table, truth, found = read_predictions(work.store.open(cells[number]["predictions"]), classes)
            named = {key: value for key, value in columns.items() if key != "seed"}
            rows[number] = named | metrics(truth, found) | {"seed": columns["seed"]} | {f: f in table for f in FLAGS}
            spans[number] = (
                table.groupby(["span", "label", "predicted"]).size().reset_index(name="windows").assign(**columns)
            )
            point = tuple(columns[axis] for axis in AXES)
            curves[point] += [np.interp(FALSE_POSITIVE_RATES, *curve) for curve in roc_curves(truth, found)]
            patterns.add(point, table, found)

    scores = pd.DataFrame(rows[number] for number in sorted(rows))
    write_table(scores, work.outputs[0])
    roc = [
        (*point, false, true)
        for point, own in curves.items()
        for false, true in zip(FALSE_POSITIVE_RATES, np.mean(own, axis=0), strict=True)
    ]
    tables = patterns.tables() | {
        "spans": pd.concat(spans[number] for number in sorted(spans)),
        "roc": pd.DataFrame(roc, columns=[*AXES, "false_positive_rate", "true_positive_rate"]),
    }
    for name, table in tables.items():
        write_table(table.assign(**marks(scores)), work.outputs[1] / f"{name}.tsv")
    return {}


def read_scores(path: Path) -> pd.DataFrame:
    return read_table(path, TEXT)


def read_metrics(scores: Path, name: str) -> pd.DataFrame:
    return read_table(scores.with_name("metrics") / f"{name}.tsv", [*TEXT, "other"])


def over_seeds(scores: pd.DataFrame) -> pd.DataFrame:
    """A row a cell. Seeds are repeats of one measurement, and no further observations."""
    return scores.groupby([*AXES, "participant", "calibration", *FLAGS], sort=False).mean().reset_index()


def marks(scores: pd.DataFrame) -> dict[str, bool]:
    """Columns that every table made from these scores must carry."""
    return {flag: True for flag in FLAGS if scores[flag].any()}
