"""From each cell's predictions to scores.tsv, and to the counts and curves in metrics/."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, fields
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from eeg_workload.analysis.confounds import Design
from eeg_workload.analysis.settings import AXES
from eeg_workload.features.stress import AS_RECORDED, CONDITIONS
from eeg_workload.features.timeline import Place, Row, Timeline
from eeg_workload.settings import typed
from eeg_workload.store import Ref, Work
from eeg_workload.tables import read_table, write_table

if TYPE_CHECKING:
    import xarray as xr

FLAGS = ("simulated", "leaky")
"""Columns that follow a score into every table and figure."""
TEXT = ["participant", "features", "architecture", "method", "recording", "label", "predicted", "channel", "band"]
TEXT += ["leak", "task", "trained_on", "tested_on"]
STRESS_SCORES = ["n_windows", "balanced_accuracy"]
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


@dataclass
class Columns:
    """What scores.tsv says of a cell before its scores."""

    participant: str
    features: str
    sequence_length: int
    architecture: str
    method: str
    seed: int
    calibration: str

    @property
    def point(self) -> tuple[Any, ...]:
        return tuple(getattr(self, axis) for axis in AXES)


CELL = [column.name for column in fields(Columns)]


@dataclass
class Cell:
    predictions: Ref
    columns: Columns
    calibrated_by: list[str] = field(default_factory=list)
    """Its feature sets that have a baseline or a first block."""


@dataclass
class EventOrder:
    """For a study whose labels come from events, so that only the cubes show its design."""

    design: Design
    orders: dict[str, list[Place]]


def _spans_in_time(cube: "xr.Dataset", order: list[Place]) -> list[Row]:
    frames = Timeline.of(cube)
    in_time = frames.time_order(order)
    firsts = in_time[np.diff(frames.span[in_time], prepend=-1) != 0]
    return [Row(frames.recording[n], frames.label[n], frames.session[n], frames.block[n]) for n in firsts]


def _answers_by_span(table: pd.DataFrame, cube: "xr.Dataset") -> pd.DataFrame:
    """The pieces of a span between gaps count as one, as they have one label."""
    if "sheet_span" in cube:
        table = table.assign(
            span=table["span"].map(dict(zip(cube["span"].values, cube["sheet_span"].values, strict=True)))
        )
    return table.groupby(["span", "label", "predicted"]).size().reset_index(name="windows")


@typed
def score_cells(
    work: Work,
    *,
    classes: list[str],
    cells: list[Cell],
    cubes: dict[str, dict[str, Ref]],
    leaking: Sequence[str] = (),
    stress: bool = False,
    event_order: EventOrder | None = None,
) -> dict[str, Any]:
    """`leaking` has the feature sets whose reference the sheet shows to share a recording with only some classes."""
    from eeg_workload.analysis.patterns import Patterns  # xarray is not needed to read scores

    store, patterns = work.store, Patterns(classes)
    rows, spans, in_time = {}, {}, {}
    curves: dict[tuple[Any, ...], list[np.ndarray]] = defaultdict(list)
    leaks = {
        *leaking,
        *(name for name in cubes if any(store.info(ref).get("reference_leaks") for ref in cubes[name].values())),
    }

    def source(number: int) -> tuple[str, str]:
        return cells[number].columns.features, cells[number].columns.participant

    for (features, person), numbers in groupby(sorted(range(len(cells)), key=source), key=source):
        patterns.open(features, store.open(cubes[features][person]))
        if event_order:
            in_time[person] = _spans_in_time(patterns.cube, event_order.orders[person])
        for number in numbers:
            cell, columns = cells[number], asdict(cells[number].columns)
            table, truth, answers = read_predictions(store.open(cell.predictions), classes)
            why = {"random_split": "leaky" in table, "baseline": not leaks.isdisjoint(cell.calibrated_by)}
            rows[number] = (
                {key: value for key, value in columns.items() if key != "seed"}
                | metrics(truth, answers)
                | {"seed": cell.columns.seed, "simulated": "simulated" in table, "leaky": any(why.values())}
                | {"leak": "+".join(name for name in why if why[name])}
                | {"calibration_seconds": store.info(cell.predictions).get("calibration_seconds")}
            )
            spans[number] = _answers_by_span(table, patterns.cube).assign(**columns)
            curves[cell.columns.point] += [
                np.interp(FALSE_POSITIVE_RATES, *curve) for curve in roc_curves(truth, answers)
            ]
            patterns.add(cell.columns.point, table, answers)

    scores = pd.DataFrame(rows[number] for number in sorted(rows))
    write_table(scores, work.outputs[0])
    roc = [
        (*point, false, true)
        for point, its_curves in curves.items()
        for false, true in zip(FALSE_POSITIVE_RATES, np.mean(its_curves, axis=0), strict=True)
    ]
    transfer = [
        asdict(cell.columns) | row for cell in cells for row in store.info(cell.predictions).get("transfer", [])
    ]
    tables = patterns.tables() | {
        "spans": pd.concat(spans[number] for number in sorted(spans)),
        "roc": pd.DataFrame(roc, columns=[*AXES, "false_positive_rate", "true_positive_rate"]),
        "transfer": pd.DataFrame(transfer, columns=[*CELL, "trained_on", "tested_on", *STRESS_SCORES]),
    }
    for name, table in tables.items():
        write_table(table.assign(**marks(scores)), work.outputs[1] / f"{name}.tsv")
    if len(work.outputs) > 2:  # the first release had no stress.tsv
        stressed = [_under_stress(store.info(cell.predictions)) if stress else {} for cell in cells]
        write_table(stress_table(scores, stressed), work.outputs[2])
    return {"cautions": event_order.design.cautions(in_time, classes) if event_order else []}


def _under_stress(info: dict[str, Any]) -> dict[str, dict[str, float]]:
    """A prediction of the first release is kept only where no condition can matter, and has no such scores."""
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


def read_metrics(scores: Path, name: str) -> pd.DataFrame:
    return read_table(scores.with_name("metrics") / f"{name}.tsv", [*TEXT, "other"])


def over_seeds(scores: pd.DataFrame) -> pd.DataFrame:
    """A row a cell. Seeds are repeats of one measurement, and no further observations."""
    keys = [key for key in (*AXES, "participant", "calibration", *FLAGS, "leak") if key in scores]
    return scores.groupby(keys, sort=False).mean().reset_index()


def marks(scores: pd.DataFrame) -> dict[str, bool]:
    """Columns that every table made from these scores must carry."""
    return {flag: True for flag in FLAGS if scores[flag].any()}
