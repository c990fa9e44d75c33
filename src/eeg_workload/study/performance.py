"""Labels from a rating or a performance index.

They come from fixed cut-offs, or from k-means and the silhouette (Zhang, Li and Wang 2017, equations 3 and 4).
"""

from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.cluster import KMeans
from sklearn.metrics import silhouette_score

from eeg_workload.errors import UserError, listed
from eeg_workload.features.settings import BASELINE
from eeg_workload.study.sheet import NO_RATING
from eeg_workload.tables import WORKBOOK_SUFFIXES, column_key, parse_number, read_rows, write_table

MOST_CLASSES = 100
USUAL_CLASSES = 4
"""The user is cautioned if the silhouette chooses more classes than this."""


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


def cut_levels(index: np.ndarray, cuts: Sequence[float]) -> tuple[np.ndarray, list[str]]:
    """Return each value's level, from 1 up, and a line about each level. A value at a cut-off gets the lower level."""
    if any(low >= high for low, high in pairwise(cuts)):
        raise UserError("--cuts: give the cut-offs in rising order, each once.")
    levels = np.searchsorted(cuts, index.round(9)) + 1
    ranges = [f"up to {cuts[0]:g}", *(f"above {a:g} and up to {b:g}" for a, b in pairwise(cuts)), f"above {cuts[-1]:g}"]
    sizes = np.bincount(levels - 1, minlength=len(ranges))
    if not sizes.all():
        raise UserError(
            f"--cuts: no row has an index {ranges[sizes.argmin()]}. The index runs from {index.min():.3g} to "
            f"{index.max():.3g}, so move or remove that cut-off."
        )
    return levels, [f"level{n + 1}: {text}, in {sizes[n]} of {len(index)} rows" for n, text in enumerate(ranges)]


def _read_index(
    sheet: Path, terms: list[str], within_person: bool, notes: list[str]
) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the sheet's rows as text, and each row's weighted sum of the terms. That is NaN for a baseline."""
    try:
        pairs = [term.rsplit("=", 1) if "=" in term else (term, "1") for term in terms]
        weights = {column_key(name): parse_number(weight) for name, weight in pairs}
    except ValueError as error:
        raise UserError(f"--index takes terms such as tir=0.7: {error}") from None
    rows = read_rows(sheet, [*weights, *(["participant"] if within_person else [])], notes=notes)
    index, problems = [], []
    if not rows:
        raise UserError(f"{sheet}: there are no rows under the header. Add one for each span.")
    for number, row in rows:
        if row.get("label", "").casefold() == BASELINE:
            index.append(np.nan)
            continue
        index.append(0.0)
        for name, weight in weights.items():
            try:
                index[-1] += weight * parse_number(row[name])
            except ValueError as error:
                why = (
                    "there is no value. Fill it in, or remove the row." if row[name].casefold() in NO_RATING else error
                )
                problems.append(f"{sheet}, row {number}: `{name}`: {why}")
        if within_person and not row["participant"]:
            problems.append(f"{sheet}, row {number}: `participant` is empty. Fill it in.")
    if problems:
        raise UserError(*problems)
    return pd.DataFrame([row for _, row in rows]), np.array(index)


def _z_scores(sheet: Path, index: np.ndarray, participants: pd.Series) -> np.ndarray:
    people = pd.Series(index.round(9)).groupby(participants.to_numpy())
    if constant := [str(person) for person, values in people if values.nunique() < 2]:
        raise UserError(
            f"{sheet}: the index of {listed(constant)} never changes, so --within-person cannot scale it. "
            "Remove their rows, or leave that flag out."
        )
    return people.transform(lambda values: (values - values.mean()) / values.std(ddof=0)).to_numpy()


def label_sheet(
    sheet: Path, terms: list[str], counts: list[int], out: Path, cuts: Sequence[float] = (), within_person: bool = False
) -> str:
    """Write the sheet again with labels, and return what to tell the user. Each term is COLUMN or COLUMN=WEIGHT.

    The index is divided at `cuts` if there are any, and otherwise clustered into one of `counts` classes.
    """
    if out.exists() or out.absolute().parent.resolve() != sheet.absolute().parent.resolve():
        raise UserError(f"--out: give a new file beside {sheet}, so that its relative paths still hold.")
    if not 2 <= max(counts) <= MOST_CLASSES:
        raise UserError(f"--classes: give counts from 2 to {MOST_CLASSES}.")
    if out.suffix.lower() in WORKBOOK_SUFFIXES:
        raise UserError(f"--out: the new sheet is text, and no workbook. Name it {out.with_suffix('.tsv')}.")
    notes: list[str] = []
    everything, index = _read_index(sheet, terms, within_person, notes)
    table, index = everything[~np.isnan(index)], index[~np.isnan(index)]
    if table.empty:
        raise UserError(f"{sheet}: every row is a baseline. Add the rows that are to be labelled.")
    if within_person:
        index = _z_scores(sheet, index, table["participant"])
    if cuts:
        levels, lines = cut_levels(index, cuts)
    else:
        levels, silhouettes = cluster_levels(index, counts)
        lines = [f"{count} classes: silhouette {value:.3f}" for count, value in silhouettes.items()]
        if len(silhouettes) > 1 and levels.max() > USUAL_CLASSES:
            lines.append(
                f"Caution: the silhouette chose {levels.max()} classes for {len(np.unique(index))} different values. "
                "On a rating scale it favours a class for each point, which is more than EEG tells apart. "
                "Choose the number with --classes 3, or give cut-offs with --cuts."
            )
    lines += [f"Caution: {sheet.name}: {note}" for note in notes]
    table = table.assign(performance_index=index, label=[f"level{n}" for n in levels])
    if "participant" in table:
        lacking = [
            str(person) for person, rows in table.groupby("participant") if rows["label"].nunique() < levels.max()
        ]
        if lacking:
            lines.append(
                f"Caution: a study needs every class from everyone, but some are missing for {listed(lacking)}. "
                f"Make fewer classes{'' if within_person else ', or try --within-person'}."
            )
    write_table(pd.concat([table, everything.drop(table.index).assign(label=BASELINE)]).sort_index(), out)
    return "\n".join([*lines, f"Wrote {out}, with classes: [{', '.join(f'level{n}' for n in np.unique(levels))}]"])
