"""Score each cell's predictions, write scores.tsv and the tables in metrics/, and read them back."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import asdict, fields
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from eeg_workload.analysis.graded import load_by_level, load_by_rating, rank_correlation
from eeg_workload.analysis.lost_signal import clean_windows, first_frames, labelled_spans, signal_by_class
from eeg_workload.analysis.score_settings import Cell, Columns, ScoreSettings
from eeg_workload.analysis.settings import AXES
from eeg_workload.features.cube_settings import CubeInfo
from eeg_workload.features.stress import AS_RECORDED, CONDITIONS
from eeg_workload.features.timeline import Place, Row, Timeline
from eeg_workload.store import Store
from eeg_workload.tables import read_table, write_table
from eeg_workload.training.predict_settings import CellInfo

if TYPE_CHECKING:
    import xarray as xr

FLAGS = ("simulated", "leaky")
"""These columns go with a score into every table and figure."""
TEXT = ["participant", "features", "architecture", "method", "recording", "label", "predicted", "channel", "band"]
TEXT += ["leak", "task", "trained_on", "tested_on", "member", "other", "session", "block", "map"]
STRESS_SCORES = ["n_windows", "balanced_accuracy"]
CELL = [column.name for column in fields(Columns)]
Tables = dict[str, pd.DataFrame]
"""scores.tsv, stress.tsv and the tables in metrics/, each under the name of its file without the suffix."""
FALSE_POSITIVE_RATES = np.linspace(0, 1, 51)


def roc_curves(truth: np.ndarray, probabilities: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """The ROC curve of each class against the rest. With two classes there is one curve, that of the higher class."""
    from sklearn.metrics import roc_curve

    classes = probabilities.shape[1]
    return [roc_curve(truth == n, probabilities[:, n])[:2] for n in range(classes == 2, classes)]


def metrics(truth: np.ndarray, probabilities: np.ndarray) -> dict[str, float]:
    """Score probabilities (windows, classes) against class numbers (windows,). Classes count alike in all means."""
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
    """Read a cell's predictions. Returns the table, each window's true class number, and its probabilities."""
    table = read_table(path, TEXT)
    return table, table["label"].map(classes.index).to_numpy(), table[[f"p_{name}" for name in classes]].to_numpy()


def _spans_in_time(cube: "xr.Dataset", order: list[Place]) -> pd.DataFrame:
    frames = Timeline.of(cube)
    in_time = frames.time_order(order)
    begins = np.flatnonzero(np.diff(labelled_spans(cube)[in_time], prepend=-1))
    names = {name: getattr(frames, name)[in_time[begins]] for name in ("recording", "label", "session", "block")}
    return pd.DataFrame(names).assign(frames=np.diff(begins, append=len(in_time)))


def _other_scores(table: pd.DataFrame, clean: np.ndarray, classes: int, info: CellInfo) -> dict[str, float]:
    """A cell's balanced accuracy on its clean windows alone, and with the fixed threshold in place of Otsu's."""
    recalls = (table["label"] == table["predicted"])[clean].groupby(table["label"]).mean()
    on_clean = recalls.mean() if len(recalls) == classes else np.nan
    return {"clean_windows": on_clean, "fixed_threshold": info.get("fixed_threshold", np.nan)}


def _score_row(
    columns: Columns, truth: np.ndarray, answers: np.ndarray, simulated: bool, leaks: dict[str, bool], info: CellInfo
) -> dict[str, Any]:
    """One row of scores.tsv. `leaks` says for each kind of leak whether the cell has it."""
    return (
        {key: value for key, value in asdict(columns).items() if key != "seed"}
        | metrics(truth, answers)
        | {"seed": columns.seed, "simulated": simulated, "leaky": any(leaks.values())}
        | {"leak": "+".join(name for name in leaks if leaks[name])}
        | {"calibration_seconds": info.get("calibration_seconds")}
    )


def _member_weights(cell: Cell, info: CellInfo) -> pd.DataFrame:
    """Each member's weight in a weighted ensemble, averaged over the cell's rounds. One that dropped out has 0."""
    weights = np.zeros(len(cell.members))
    for combination in info["combinations"]:
        weights[combination["used"]] += np.array(combination["weights"]) / len(info["combinations"])
    return pd.DataFrame({"member": cell.members, "weight": weights})


def score_study(settings: ScoreSettings, store: Store, *, scores: Path, metrics: Path, stress: Path) -> None:
    """Score every cell, and write the tables `scores` and `stress` and the folder `metrics`."""
    paths = {"scores": scores, "stress": stress}
    for name, table in score_tables(settings, store).items():
        write_table(table, paths.get(name, metrics / f"{name}.tsv"))


def score_tables(settings: ScoreSettings, store: Store) -> Tables:
    from eeg_workload.analysis.patterns import Patterns  # these import xarray, which is not needed to read scores
    from eeg_workload.training.cubes import load_cube

    classes, cells, cubes = settings.classes, settings.cells, settings.cubes
    patterns = Patterns(classes)
    rows, spans, other_scores, in_time = {}, {}, {}, {}
    curves: dict[tuple[Any, ...], list[np.ndarray]] = defaultdict(list)
    further: dict[str, list[pd.DataFrame]] = defaultdict(list)
    leaks = set(settings.leaking) | {
        name for name in cubes if any(store.info(ref, CubeInfo).get("reference_leaks") for ref in cubes[name].values())
    }
    infos = [store.info(cell.predictions, CellInfo) for cell in cells]

    def source(number: int) -> tuple[str, str]:
        return cells[number].columns.features, cells[number].columns.participant

    for (features, person), group in groupby(sorted(range(len(cells)), key=source), key=source):
        # A copy is loaded, so that a large cube does not stay in memory among the opened ones.
        numbers, cube = list(group), load_cube(store, cubes[features][person]).compute()
        patterns.open(features, cube)
        in_time[person] = _spans_in_time(cube, (settings.orders or {}).get(person, [])).assign(participant=person)
        intact = store.info(cubes[features][person], CubeInfo).get("intact_seconds", {})
        for length in sorted({cells[number].columns.sequence_length for number in numbers}):
            signal = signal_by_class(cube, length, intact)
            further["signal"].append(signal.assign(participant=person, features=features, sequence_length=length))
        for number in numbers:
            cell, columns = cells[number], asdict(cells[number].columns)
            table, truth, answers = read_predictions(store.open(cell.predictions), classes)
            why = {"random_split": "leaky" in table, "baseline": not leaks.isdisjoint(cell.calibrated_by)}
            rows[number] = _score_row(cell.columns, truth, answers, "simulated" in table, why, infos[number])
            starts = first_frames(cube, table)
            by_span = table.assign(span=labelled_spans(cube)[starts]).groupby(["span", "label", "predicted"])
            spans[number] = by_span.size().reset_index(name="windows").assign(**columns)
            clean = clean_windows(cube, starts, cell.columns.sequence_length)
            other_scores[number] = columns | _other_scores(table, clean, len(classes), infos[number])
            curves[cell.columns.point] += [
                np.interp(FALSE_POSITIVE_RATES, *curve) for curve in roc_curves(truth, answers)
            ]
            patterns.add(cell.columns.point, starts, answers)
            if settings.graded:
                rows[number]["rank_correlation"] = rank_correlation(table["load"], truth)
                further["load"].append(load_by_level(table).assign(**columns))
            if settings.ratings:
                rated = load_by_rating(table, settings.ratings[person])
                rows[number]["rating_correlation"] = rank_correlation(rated["load"], rated["rating"])
                further["ratings"].append(rated.assign(**columns))
            if cell.members:
                further["weights"].append(_member_weights(cell, infos[number]).assign(**columns))

    scored = pd.DataFrame(rows[number] for number in sorted(rows))
    roc = [
        (*point, false, true)
        for point, its_curves in curves.items()
        for false, true in zip(FALSE_POSITIVE_RATES, np.mean(its_curves, axis=0), strict=True)
    ]
    transfer = [
        asdict(cell.columns) | row for cell, info in zip(cells, infos, strict=True) for row in info.get("transfer", [])
    ]
    tables = patterns.tables() | {
        "spans": pd.concat(spans[number] for number in sorted(spans)),
        "other_scores": pd.DataFrame(other_scores[number] for number in sorted(rows)),
        "spans_in_time": pd.concat(in_time.values()),
        "roc": pd.DataFrame(roc, columns=[*AXES, "false_positive_rate", "true_positive_rate"]),
        "transfer": pd.DataFrame(transfer, columns=[*CELL, "trained_on", "tested_on", *STRESS_SCORES]),
    }
    tables |= {name: pd.concat(pieces) for name, pieces in further.items()}
    stress = stress_table(scored, [_under_stress(info) if settings.stress else {} for info in infos])
    return {"scores": scored, "stress": stress} | {name: tables[name].assign(**marks(scored)) for name in tables}


def _under_stress(info: CellInfo) -> dict[str, dict[str, float]]:
    """A cell's scores under stress.

    Release 0.1.0 noted none, and its cells are kept only where stress cannot matter.
    """
    return info.get("stress") or {condition: {} for condition in CONDITIONS[1:]}


def stress_table(scores: pd.DataFrame, stressed: list[dict[str, dict[str, float]]]) -> pd.DataFrame:
    """A row for each cell and condition, from each cell's scores under the conditions."""
    rows = []
    for cell, conditions in zip(scores.to_dict("records"), stressed, strict=True):
        rows.append(cell | {"condition": AS_RECORDED})
        rows += [cell | {"condition": name} | score for name, score in conditions.items()]
    return pd.DataFrame(rows)[[*CELL, "condition", *STRESS_SCORES, *FLAGS]]


def read_scores(path: Path) -> pd.DataFrame:
    return read_table(path, TEXT)


def read_tables(scores: Path) -> Tables:
    """Read all that `score_study` wrote, given the path of scores.tsv."""
    paths = [scores, scores.with_name("stress.tsv"), *scores.with_name("metrics").glob("*.tsv")]
    return {path.stem: read_scores(path) for path in paths}


def at_point(table: pd.DataFrame, point: "Mapping[str, Any] | pd.Series") -> pd.DataFrame:
    """Keep the rows of one grid point, as far as the table has the grid's axes."""
    return table[np.all([table[axis] == point[axis] for axis in AXES if axis in table], axis=0)]


def people_in_time(tables: Tables) -> dict[str, list[Row]]:
    """Each participant's scored spans, in order of time."""
    return {
        str(person): [Row(*row) for row in rows[["recording", "label", "session", "block"]].to_numpy()]
        for person, rows in tables["spans_in_time"].groupby("participant", sort=False)
    }


def over_seeds(scores: pd.DataFrame) -> pd.DataFrame:
    """Average over the seeds, to one row for each cell. Seeds repeat one measurement, and are not new observations."""
    keys = [key for key in (*AXES, "participant", "calibration", *FLAGS, "leak") if key in scores]
    return scores.groupby(keys, sort=False).mean().reset_index()


def marks(scores: pd.DataFrame) -> dict[str, bool]:
    """The flags that are set in these scores. Every table that is made from them must carry these as columns."""
    return {flag: True for flag in FLAGS if scores[flag].any()}
