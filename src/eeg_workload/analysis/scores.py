"""From each cell's predictions to scores.tsv."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from eeg_workload.store import Work
from eeg_workload.tables import read_table, write_table


def metrics(truth: np.ndarray, probabilities: np.ndarray) -> dict[str, float]:
    """From class numbers (windows,) and probabilities (windows, classes)."""
    classes = probabilities.shape[1]
    confusion = np.bincount(truth * classes + probabilities.argmax(axis=1), minlength=classes**2)
    confusion = confusion.reshape(classes, classes)
    hits, actual = np.diag(confusion), confusion.sum(axis=1)
    return {
        "n_windows": len(truth),
        "accuracy": hits.sum() / len(truth),
        "balanced_accuracy": np.mean(hits / actual),
        "majority_share": actual.max() / len(truth),
    }


def chance(scores: pd.DataFrame, metric: str, classes: int) -> pd.Series:
    """What the best constant answer scores in each cell."""
    return scores["majority_share"] if metric == "accuracy" else pd.Series(1 / classes, index=scores.index)


def score_cells(work: Work, *, classes: list[str], cells: list[dict[str, Any]]) -> dict[str, Any]:
    rows = []
    for cell in cells:
        table = read_table(work.store.open(cell["predictions"]), text=["recording", "label", "predicted"])
        truth = table["label"].map(classes.index).to_numpy()
        found = metrics(truth, table[[f"p_{name}" for name in classes]].to_numpy())
        rows.append(cell["columns"] | found | {"simulated": "simulated" in table})
    write_table(pd.DataFrame(rows), work.outputs[0])
    return {}


def read_scores(path: Path) -> pd.DataFrame:
    return read_table(path, text=["participant", "features", "architecture", "method"])


def marks(scores: pd.DataFrame) -> dict[str, bool]:
    """Columns that every table made from these scores must carry."""
    return {"simulated": True} if scores["simulated"].any() else {}
