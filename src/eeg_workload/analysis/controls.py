"""Score the controls: what logistic regression makes of inputs that should not tell the classes apart, or not alone."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from eeg_workload.analysis.control_inputs import BANDS, Inputs, control_inputs
from eeg_workload.analysis.controls_settings import MOST_FOLDS, ControlRound, ControlsInfo, ControlsSettings
from eeg_workload.features.cube import read_cube
from eeg_workload.methods.parts import Part
from eeg_workload.store import Store
from eeg_workload.tables import write_table

KEYS = ["control", "calibration", "sequence_length", "method", "participant"]
C_SPECTRA, C_OTHERS = 0.003, {"time": 100.0, "bad_frames": 1.0}
"""The inverse penalties. The time needs a weak one, to bend where it has only one person's windows."""
People = dict[str, Inputs]


def _answers(control: str, people: People, rounds: list[ControlRound], length: int) -> pd.DataFrame | None:
    """Return a row for each tested window, with its participant, first frame and class, and whether it was right.

    The result is None unless everyone has the same inputs, and every class is both trained on and tested.
    """

    @cache
    def windows(part: Part) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        x, starts = people[part.participant].windows(part, length)
        return x, people[part.participant].target[starts], starts

    if len({inputs.values.shape[1] for inputs in people.values()}) > 1:
        return None
    names, tests = list(people), defaultdict(list)
    for one in rounds:
        fold = names[names.index(one.test.participant) % MOST_FOLDS :: MOST_FOLDS]
        others = [Part(name) for name in names if one.everyone_else and name not in fold]
        tests[(*others, *one.train)].append(one.test)

    classes, rows = 1 + max(inputs.target.max() for inputs in people.values()), []
    for train, parts in tests.items():
        if not train or len(set(y := np.concatenate([windows(part)[1] for part in train]))) < max(2, classes):
            return None
        model = make_pipeline(
            # A spline's terms are on one scale already, and scaling would blow up those that training hardly met.
            StandardScaler(copy=False, with_std=control != "time"),
            LogisticRegression(C=C_OTHERS.get(control, C_SPECTRA), class_weight="balanced", max_iter=1000),
        ).fit(np.concatenate([windows(part)[0] for part in train]), y)
        for part in parts:
            x, y, starts = windows(part)
            if (tested := people[part.participant].tested[starts]).any():
                columns = {"frame": starts[tested], "class": y[tested], "right": model.predict(x[tested]) == y[tested]}
                rows.append(pd.DataFrame(columns).assign(participant=part.participant))
    answers = pd.concat(rows) if rows else None
    complete = answers is not None and len(answers.groupby(["participant", "class"])) == len(people) * classes
    return answers if complete else None


def _scores(answers: pd.DataFrame) -> pd.DataFrame:
    by_class = answers.groupby(["participant", "class"], sort=False)["right"].agg(["size", "mean"])
    by_person = by_class.groupby("participant", sort=False)
    return by_person.agg(n_windows=("size", "sum"), balanced_accuracy=("mean", "mean")).reset_index()


def _attempts(
    control: str, inputs: dict[str, dict[str, Inputs]], rounds: list[ControlRound], length: int
) -> dict[tuple[str, bool], pd.DataFrame]:
    """Return the answers for each of a control's inputs, and for whether the test person's own data alone train it.

    Among many features, a model can find a drift that is the person's own. The few inputs of a control would blur
    it with everyone else's.
    """
    alone = [
        replace(one, train=tuple(p for p in one.train if p.participant == one.test.participant), everyone_else=False)
        for one in rounds
    ]
    distinct: dict[str, People] = {}
    for name in next(iter(inputs.values())):
        people = {person: inputs[person][name] for person in inputs}
        if not any(all(np.array_equal(people[n].values, seen[n].values) for n in people) for seen in distinct.values()):
            distinct[name] = people
    tried = {
        (name, own): _answers(control, people, alone if own else rounds, length)
        for name, people in distinct.items()
        for own in (False, True)
        if not own or alone != rounds
    }
    return {key: answers for key, answers in tried.items() if answers is not None}


def _errors(answers: pd.DataFrame, cubes: dict[str, xr.Dataset]) -> Iterator[pd.DataFrame]:
    for person, firsts in answers[~answers["right"]].groupby("participant")["frame"]:
        places = {name: cubes[str(person)][name].values[firsts] for name in ("recording", "onset")}
        yield pd.DataFrame(places).assign(participant=person)


def score_controls(
    settings: ControlsSettings, store: Store, *, table: Path, by_method: Path, time_errors: Path
) -> ControlsInfo:
    """Score each control with each person left out, and on each split of `settings`.

    Each participant's scores in a control's best attempt go to `table` if they were left out, and otherwise to
    `by_method`. `time_errors` gets the windows that each attempt of the time gets wrong, if it beats chance.
    """
    left_out, on_splits, errors, not_run = list[pd.DataFrame](), list[pd.DataFrame](), [], {}
    splits = {"": [ControlRound(Part(person), (), True) for person in settings.orders]} | settings.splits
    for source in settings.sets:
        cubes = {person: read_cube(store.open(ref)) for person, ref in source.cubes.items()}
        classes = next(iter(cubes.values())).attrs["classes"]
        longest = max(classes, key=lambda name: sum(np.sum(cube["label"].values == name) for cube in cubes.values()))
        orders = {person: settings.orders[person] if settings.order_known else None for person in cubes}
        inputs = {person: control_inputs(cubes[person], orders[person], longest, source.spectra) for person in cubes}
        for control in ("time", "bad_frames", *BANDS, "sham"):
            if not all(control in its_inputs for its_inputs in inputs.values()):
                too_low, no_spectra = "The sampling rate is too low.", "It needs EEG in frames of a second or more."
                not_run[control] = too_low if source.spectra else no_spectra
                continue
            people = {person: inputs[person][control] for person in inputs}
            for length, method in product(settings.lengths, [""] if control == "sham" else splits):
                if not (attempts := _attempts(control, people, splits[method], length)):
                    not_run[control] = "It needs two participants with the same inputs, and windows of each class."
                    continue
                keys = dict(zip(KEYS, (control, source.calibration, length, method), strict=False))
                scored = {key: _scores(answers) for key, answers in attempts.items()}
                means = {key: rows["balanced_accuracy"].mean() for key, rows in scored.items()}
                (on_splits if method else left_out).append(scored[max(means, key=means.__getitem__)].assign(**keys))
                for clock, own in attempts if control == "time" else []:
                    if means[clock, own] > 1 / len(classes):
                        errors += [
                            rows.assign(clock=clock, own=own, **keys) for rows in _errors(attempts[clock, own], cubes)
                        ]

    marks = {"simulated": True} if any(cube.attrs["simulated"] for cube in cubes.values()) else {}
    for pieces, columns, path in (
        (left_out, [*KEYS, "n_windows", "balanced_accuracy"], table),
        (on_splits, [*KEYS, "n_windows", "balanced_accuracy"], by_method),
        (errors, [*KEYS, "clock", "own", "recording", "onset"], time_errors),
    ):
        write_table((pd.concat(pieces)[columns] if pieces else pd.DataFrame(columns=columns)).assign(**marks), path)
    return {"not_run": not_run, "sham_class": longest}
