"""From cubes to scores: the workflow, start-up included, beside one plain script on the same cores."""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from common import CORES, HERE, WORKFLOW, compare, do, note, plan, quietly, timed, use_all_cores, write_study

GROUP_EPOCHS, PERSON_EPOCHS = 2, 4
EFFECT = 0.18
"""So weak that no method is near 1, and a worse fit would show."""
MOST_DIFFERENCE = 0.06
"""Between mean accuracies. The two sides draw other random numbers."""


def prepared_study():
    source = {"kind": "simulated", "participants": 8, "blocks": 4, "seconds": 50, "montage": "biosemi64"}
    ensemble = {"epochs": PERSON_EPOCHS}
    study = write_study(
        "grid",
        recordings=source | {"effect": EFFECT},
        preprocessing={"bad_channels": "none"},
        sequence_lengths=[30],
        architectures=["lstm2"],
        methods={"group_cv": {}, "group_holdout": {}, "ensemble_participants": ensemble, "ensemble_folds": ensemble},
        training={"epochs": GROUP_EPOCHS},
        stress=False,
    )
    do(study, "cube")
    return study


def grid():
    study = prepared_study()
    seconds, _ = timed(lambda: quietly(*WORKFLOW, study, "--cores", str(CORES), "--", "scores"), 1)
    graph, _ = plan(study)
    training = sum(graph.store.info(job.ref, dict)["seconds"] for job in graph.jobs.values() if job.stage.rule == "fit")
    ours = pd.read_csv("grid/scores.tsv", sep="\t").groupby("method")["accuracy"].mean()

    use_all_cores()
    cubes = sorted(Path("grid/features/spectra").glob("*.zarr"))
    arguments = [*map(str, (CORES, GROUP_EPOCHS, PERSON_EPOCHS)), *cubes]
    baseline, printed = timed(lambda: quietly(sys.executable, HERE / "plain.py", *arguments), 1)
    plain = json.loads(printed)
    theirs = pd.Series({method: np.mean(people) for method, people in plain["scores"].items()})

    note("grid_scores", ours=ours.round(3).to_dict(), baseline=theirs.round(3).to_dict())
    compare("grid", seconds, baseline)
    compare("grid_training", training / CORES, plain["training"])  # our fits take one core each
    assert 0.5 + MOST_DIFFERENCE < ours.mean() < 0.95, "the effect does not tell a good fit from a bad one"
    assert abs((ours - theirs).mean()) < MOST_DIFFERENCE
    assert (ours - theirs).abs().max() < 2 * MOST_DIFFERENCE


if __name__ == "__main__":
    grid()
