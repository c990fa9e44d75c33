"""The figures on which the verdict on one grid point rests. The report and a bundle both draw on them."""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eeg_workload.analysis.confounds import fixed_order, order_of
from eeg_workload.analysis.controls_settings import ControlsInfo
from eeg_workload.analysis.inference import against_chance
from eeg_workload.analysis.scores import Tables, at_point, people_in_time, read_scores
from eeg_workload.analysis.verdict_settings import Circumstances
from eeg_workload.analysis.worst_case import WorstCase, worst_case
from eeg_workload.features.stress import AS_RECORDED, REVERSED_ORDER, SHARES
from eeg_workload.store import Store

EQUALLY_LONG = 0.95
"""If reversing the class shares keeps this share of the windows, the classes count as equally long."""
FAIR_SHARE = 0.15
"""A class is judged where the time misleads only if that is so in this share of its windows."""
LOSSES = ["bad", "bridged", "missing"]


class Clock(NamedTuple):
    name: str
    score: dict[str, Any]
    elsewhere: float
    """The model's balanced accuracy on the windows that this clock gets wrong, or NaN if they are too few."""


class Evidence:
    def __init__(self, tables: Tables, point: Mapping[str, Any], circumstances: Circumstances, store: Store) -> None:
        """`point` has the grid point's level on each axis."""
        self.tables, self.point, self.circumstances, self.store = tables, point, circumstances, store
        self.classes, self.alpha, self.shared = circumstances.classes, circumstances.alpha, circumstances.shared
        self.chance, self.people = 1 / len(self.classes), people_in_time(tables)
        self.conditions = self.table("stress").pivot_table("balanced_accuracy", "participant", "condition", sort=False)
        """Each participant's balanced accuracy as recorded and in each stress condition, averaged over the seeds."""
        self.score = self.tested(self.conditions[AS_RECORDED])

    def table(self, name: str) -> pd.DataFrame:
        return at_point(self.tables[name], self.point)

    def tested(self, scores: pd.Series) -> dict[str, Any]:
        return against_chance(scores, self.chance, self.alpha, self.shared)

    @property
    def leaks(self) -> list[str]:
        return leaks_of(self.table("scores"))

    @property
    def stressed(self) -> bool:
        return len(self.conditions.columns) > 1

    @cached_property
    def tried(self) -> list[str]:
        return conditions_tried(self.table("stress"), self.circumstances)

    def worst_of(self, conditions: list[str]) -> WorstCase:
        scores = {name: self.conditions[name] for name in (AS_RECORDED, *conditions)}
        return worst_case(scores, self.alpha, self.shared)

    @property
    def fixed_threshold(self) -> pd.Series:
        """Each participant's balanced accuracy without Otsu's threshold. It is empty if that is not used."""
        return self.table("other_scores").groupby("participant")["fixed_threshold"].mean().dropna()

    @property
    def on_clean_windows(self) -> pd.Series:
        """The balanced accuracy of each participant who has clean windows of every class, on those alone."""
        return self.table("other_scores").groupby("participant")["clean_windows"].mean().dropna()

    def losses(self, kind: str) -> pd.DataFrame:
        """One of LOSSES as a share of the signal, with a row for each participant and a column for each class."""
        return self.table("signal").pivot_table(kind, "participant", "label").reindex(columns=self.classes)

    @property
    def has_losses(self) -> bool:
        return bool(self.table("signal")[LOSSES].any(axis=None))

    @cached_property
    def controls_info(self) -> ControlsInfo | None:
        ref = self.circumstances.controls
        return self.store.info(ref, ControlsInfo) if ref else None

    def _beside_the_point(self, rows: pd.DataFrame) -> pd.DataFrame:
        calibration = "unlabelled" if self.circumstances.calibrated else "none"
        return rows[(rows["calibration"] == calibration) & (rows["sequence_length"] == self.point["sequence_length"])]

    def _read_controls(self, name: str) -> pd.DataFrame:
        assert self.circumstances.controls
        return read_scores(self.store.open(self.circumstances.controls).with_name(name))

    @cached_property
    def all_controls(self) -> pd.DataFrame:
        """Each participant's score in every control of the study, whether left out or on a method's own split."""
        left_out, by_method = map(self._read_controls, ("controls.tsv", "controls_by_method.tsv"))
        return pd.concat([left_out, by_method]) if len(by_method) else left_out

    @cached_property
    def _controls(self) -> dict[Any, pd.DataFrame]:
        if not self.circumstances.controls:
            return {}
        return dict(list(self._beside_the_point(self.all_controls).groupby(["control", "method"])))

    def _split(self, control: str) -> str:
        """The `method` of the control's rows for this point. It is blank where a whole person is left out."""
        return self.point["method"] if self.circumstances.has_its_own_split and control != "sham" else ""

    def control(self, name: str, across_people: bool = False) -> dict[str, Any] | None:
        """Test a control on the method's own split, or with each person left out. Return None if it did not run."""
        rows = self._controls.get((name, "" if across_people else self._split(name)))
        return None if rows is None else self.tested_control(name, rows)

    def tested_control(self, name: str, rows: pd.DataFrame) -> dict[str, Any]:
        return against_chance(rows["balanced_accuracy"], 0.5 if name == "sham" else self.chance, self.alpha, True)

    @cached_property
    def fixed_order(self) -> str:
        """The sentence that says for how many people the classes go with the time, or '' if they are too few."""
        return fixed_order(self.people, self.classes, self.circumstances.keeps_apart != "participant")

    def clocks(self) -> Iterator[Clock]:
        """Compare the model with each attempt of the time control that beats chance, and makes some errors."""
        place = ["participant", "recording", "onset"]
        errors = self._beside_the_point(self._read_controls("time_errors.tsv"))
        windows = pd.concat(
            read_scores(self.store.open(ref)).assign(participant=person)
            for person, ref in self.circumstances.predictions
        )
        windows = windows.assign(right=windows["label"] == windows["predicted"]).reset_index(drop=True)
        stretches = np.median([len(order_of([row.label for row in rows])) for rows in self.people.values()])
        varied = stretches >= 2 * len(self.classes) or not self.fixed_order
        places = pd.MultiIndex.from_frame(windows[place].round(3))
        for (name, _), wrong in errors[errors["method"] == self._split("time")].groupby(["clock", "own"]):
            misled = places.isin(pd.MultiIndex.from_frame(wrong[place].round(3)))
            windows["misled"] = misled
            scores = 1 - windows.groupby(["participant", "label"])["misled"].mean().groupby("participant").mean()
            # A short class may be right by the time everywhere. That is no fault if the design varies the order or has
            # the classes take turns, or if the clock begins anew with each span.
            enough = windows.groupby("label")["misled"].transform("mean") >= FAIR_SHARE
            elsewhere = math.nan
            if enough.all() or (enough.any() and (name == "span" or varied)):
                elsewhere = windows[misled | ~enough].groupby("label")["right"].mean().mean()
            yield Clock(str(name), self.tested(scores), elsewhere)


def conditions_tried(stress: pd.DataFrame, circumstances: Circumstances) -> list[str]:
    """List the stress conditions that changed something at a grid point. Any other only repeats the recorded score."""
    windows = stress.groupby("condition")["n_windows"].sum()
    if len(windows) == 1:
        return []
    unequal = windows[list(SHARES)].min() < EQUALLY_LONG * windows[AS_RECORDED]
    return [*(SHARES if unequal else ()), *([REVERSED_ORDER] if circumstances.follows_the_past else [])]


def leaks_of(cells: pd.DataFrame) -> list[str]:
    """List the kinds of leak in the scores."""
    return sorted({kind for text in cells["leak"] for kind in text.split("+") if kind}, reverse=True)
