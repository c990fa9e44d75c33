"""From cubes to scores: the workflow, start-up included, beside one plain script on the same cores."""

import json
import os
import shutil
import sys
from functools import cache
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from common import CORES, HERE, WORKFLOW, compare, do, note, plan, quietly, run_rows, timed, use_all_cores, write_study
from plain import DEVICE

from eeg_workload.training.device import has_bfloat16

GROUP_EPOCHS, PERSON_EPOCHS = 2, 4
EFFECT = 0.18
"""So weak that no method is near 1, and a worse fit would show."""
MOST_DIFFERENCE = 0.06
"""Between mean accuracies. The two sides draw other random numbers."""
MOST_BY_PRECISION = 0.03
"""Between our mean accuracies in float32 and in mixed precision."""


def prepared_study(name, mixed_precision):
    source = {"kind": "simulated", "participants": 8, "blocks": 4, "seconds": 50, "montage": "biosemi64"}
    ensemble = {"epochs": PERSON_EPOCHS}
    study = write_study(
        name,
        recordings=source | {"effect": EFFECT},
        preprocessing={"bad_channels": "none"},
        sequence_lengths=[30],
        architectures=["lstm2"],
        methods={"group_cv": {}, "group_holdout": {}, "ensemble_participants": ensemble, "ensemble_folds": ensemble},
        training={"epochs": GROUP_EPOCHS, "mixed_precision": mixed_precision},
        stress=False,
    )
    do(study, "cube")
    return study


def our_side(name, mixed_precision):
    """The seconds of the whole and of the training, and each method's mean accuracy."""
    shutil.rmtree(name, ignore_errors=True)
    study = prepared_study(name, mixed_precision)
    seconds, _ = timed(lambda: quietly(*WORKFLOW, study, "--cores", str(CORES), "--", "scores"), 1)
    graph, _ = plan(study)
    fits = [graph.store.info(job.ref, dict) for job in graph.jobs.values() if job.stage.rule == "fit"]
    assert {fit["mixed_precision"] for fit in fits} == {mixed_precision}
    accuracies = pd.read_csv(f"{name}/scores.tsv", sep="\t").groupby("method")["accuracy"].mean()
    return seconds, sum(fit["seconds"] for fit in fits) / CORES, accuracies  # our fits take one core each


@cache
def both_sides(name, mixed_precision):
    """Compare the whole and the scores. Return each side's seconds of training, and our scores.

    Ours is the mean of a run before the baseline and one after, since a busy spell could last through one of them.
    """
    *before, ours = our_side(name, mixed_precision)
    cubes = sorted(Path(name, "features/spectra").glob("*.zarr"))
    arguments = [*map(str, (CORES, GROUP_EPOCHS, PERSON_EPOCHS, int(mixed_precision))), *cubes]
    with mock.patch.dict(os.environ):  # so that our side of the next row starts as this one's did
        use_all_cores()
        baseline, printed = timed(lambda: quietly(sys.executable, HERE / "plain.py", *arguments), 1)
    *after, _ = our_side(name, mixed_precision)
    (seconds, training), plain = np.mean([before, after], axis=0), json.loads(printed)
    note(f"{name}_runs", seconds=[round(before[0], 1), round(after[0], 1)])
    theirs = pd.Series({method: np.mean(people) for method, people in plain["scores"].items()})

    note(f"{name}_scores", ours=ours.round(3).to_dict(), baseline=theirs.round(3).to_dict())
    compare(name, seconds, baseline)
    assert 0.5 + MOST_DIFFERENCE < ours.mean() < 0.95, "the effect does not tell a good fit from a bad one"
    assert abs((ours - theirs).mean()) < MOST_DIFFERENCE
    assert (ours - theirs).abs().max() < 2 * MOST_DIFFERENCE
    return training, plain["training"], ours


def grid():
    compare("grid_training", *both_sides("grid", False)[:2])


def grid_mixed_precision():
    if not has_bfloat16(DEVICE):
        print("grid_mixed_precision is left out, as this machine lacks bfloat16.")
        return
    training, baseline, scores = both_sides("grid_mixed_precision", True)
    note("grid_mixed_precision_training", seconds=training, baseline_seconds=baseline)
    difference = (scores - both_sides("grid", False)[-1]).abs().max()
    note("grid_mixed_precision_beside_float32", largest_difference_of_a_method=difference)
    assert difference < MOST_BY_PRECISION


if __name__ == "__main__":
    run_rows(grid, grid_mixed_precision)
