"""From cubes to scores: the workflow, start-up included, beside one plain script on the same cores."""

import json
import os
import sys
from pathlib import Path

import pandas as pd
from common import HERE, WORKFLOW, compare, do, note, plan, quietly, timed, write_study

CORES, GROUP_EPOCHS, PERSON_EPOCHS = len(os.sched_getaffinity(0)), 2, 4
ensemble = {"epochs": PERSON_EPOCHS}
study = write_study(
    "grid",
    recordings={
        "kind": "simulated",
        "participants": 8,
        "blocks": 4,
        "seconds": 50,
        "montage": "biosemi64",
        "effect": 1.5,
    },
    preprocessing={"bad_channels": "sparse"},
    sequence_lengths=[30],
    architectures=["lstm2"],
    methods={"group_cv": {}, "group_holdout": {}, "ensemble_participants": ensemble, "ensemble_folds": ensemble},
    training={"epochs": GROUP_EPOCHS},
)
do(study, "cube")
ours, _ = timed(lambda: quietly(*WORKFLOW, study, "--cores", str(CORES), "--", "scores"), 1)
graph, _ = plan(study)
training = sum(graph.store.info(task.ref)["seconds"] for task in graph.tasks.values() if task.rule == "fit")

del os.environ["OMP_NUM_THREADS"], os.environ["MKL_NUM_THREADS"]
arguments = [*map(str, (CORES, GROUP_EPOCHS, PERSON_EPOCHS)), *sorted(Path("grid/features/spectra").iterdir())]
baseline, printed = timed(lambda: quietly(sys.executable, HERE / "plain.py", *arguments), 1)
plain = json.loads(printed)

# The two draw other random numbers, so their scores can agree only roughly.
scores = pd.read_csv("grid/scores.tsv", sep="\t").groupby("method")["accuracy"].mean()
note("grid_scores", ours=scores.round(3).to_dict(), baseline={k: round(v, 3) for k, v in plain["scores"].items()})
assert all(abs(scores[method] - score) < 0.1 for method, score in plain["scores"].items())
compare("grid", ours, baseline)
compare("grid_training", training / CORES, plain["training"])  # our fits take one core each
