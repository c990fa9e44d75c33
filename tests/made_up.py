"""Studies on arrays of features, in which a test plants exactly what it wants found."""

from pathlib import Path

import numpy as np
import pandas as pd
from helpers import write_study

LINEAR = {"architectures": ["logistic"], "methods": ["group_all"], "sequence_lengths": [2]}


def array_row(person, label, frames, *, mean=0.0, seed, name=None, **columns):
    """A row of the sheet, for a new file of noise around `mean`."""
    file = Path(name or f"{seed}.npy").absolute()
    np.save(file, np.random.default_rng(seed).normal(size=(frames, 3, 2)) + mean)
    return {"participant": person, "file": file, "label": label, **columns}


def array_cohort(people, labels, frames=12, effect=0.7, **columns):
    """Each person has a file for each of `labels` in turn, around an offset of their own. A column is a list."""
    rows = []
    for person in range(people):
        offset = np.random.default_rng(person).normal(size=(3, 2))
        for number, label in enumerate(labels):
            count = frames[label] if isinstance(frames, dict) else frames
            mean = offset + effect * ["low", "high"].index(label)
            cells = {name: values[number] for name, values in columns.items()}
            rows.append(array_row(f"p{person}", label, count, mean=mean, seed=1000 * person + number + 100, **cells))
    return rows


def array_study(rows, features=None, **changes):
    features = {"f": {"kind": "imported", "normalization": "zscore"} | (features or {})}
    return write_study(rows, features=features, **LINEAR | changes)


def table(name, output="out"):
    return pd.read_csv(Path(output, name), sep="\t", dtype={"participant": str}, keep_default_na=False)
