"""Labels from a performance index, by k-means and the silhouette (Zhang, Li and Wang 2017, equations 3 and 4)."""

from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.cluster import KMeans
from sklearn.metrics import silhouette_score

from eeg_workload.errors import UserError
from eeg_workload.tables import column_key, parse_number, read_rows, write_table

MOST_CLASSES = 100


def cluster_levels(index: np.ndarray, counts: list[int]) -> tuple[np.ndarray, dict[int, float]]:
    """Cluster the index into the number of levels that has the best silhouette.

    Returns each value's level, from 1 up in order of the index, and the silhouette of every number that was tried.
    """
    values, levels, silhouettes = index[:, None], {}, {}
    most = min(len(np.unique(index)), len(index) - 1)
    for count in sorted({count for count in counts if 2 <= count <= most}):
        model = KMeans(count, n_init=10, random_state=0).fit(values)
        levels[count] = np.argsort(np.argsort(model.cluster_centers_[:, 0]))[model.labels_] + 1
        silhouettes[count] = float(silhouette_score(values, model.labels_, sample_size=10_000, random_state=0))
    if not levels:
        raise UserError("The index has too few different values for that many classes. Lower --classes.")
    return levels[max(silhouettes, key=silhouettes.__getitem__)], silhouettes


def label_sheet(sheet: Path, terms: list[str], counts: list[int], out: Path) -> str:
    """Write the sheet again with labels. Each term is COLUMN=WEIGHT."""
    if out.exists() or out.absolute().parent.resolve() != sheet.absolute().parent.resolve():
        raise UserError(f"--out: give a new file beside {sheet}, so that its relative paths still hold.")
    if not 2 <= max(counts) <= MOST_CLASSES:
        raise UserError(f"--classes: give counts from 2 to {MOST_CLASSES}.")
    try:
        weights = {column_key(name): parse_number(weight) for name, _, weight in (t.rpartition("=") for t in terms)}
    except ValueError as error:
        raise UserError(f"--index takes terms such as tir=0.7: {error}") from None
    rows, index, problems = read_rows(sheet, list(weights)), [], []
    for number, row in rows:
        try:
            index.append(sum(weight * parse_number(row[name]) for name, weight in weights.items()))
        except ValueError as error:
            problems.append(f"{sheet}, row {number}: {error}")
    if problems:
        raise UserError(*problems)
    levels, silhouettes = cluster_levels(np.array(index), counts)
    table = pd.DataFrame([row for _, row in rows]).assign(performance_index=index, label=[f"level{n}" for n in levels])
    write_table(table, out)
    lines = [f"{count} classes: silhouette {value:.3f}" for count, value in silhouettes.items()]
    return "\n".join([*lines, f"Wrote {out}, with classes: [{', '.join(f'level{n}' for n in np.unique(levels))}]"])
