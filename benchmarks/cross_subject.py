"""From EEGMAT's EDF files to each left-out person's score: the workflow beside MOABB, start-up included in both."""

import json
import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from common import CORES, HERE, WORKFLOW, compare, note, quietly, timed, use_all_cores, write_study

BAND, WINDOW = (8, 30), 2


def study_of(sheet):
    return write_study(
        "ours",
        recordings=str(sheet),
        classes=["rest", "task"],
        preprocessing={"bad_channels": "none"},
        features={
            "band": {"kind": "covariance", "bands": {"band": list(BAND)}, "window": WINDOW, "calibration": "none"}
        },
        sequence_lengths=[1],
        architectures=["logistic"],
        methods=["group_all"],
        stress=False,
    )


def moabb(sheet):
    study = study_of(sheet)
    seconds, _ = timed(lambda: quietly(*WORKFLOW, study, "--cores", str(CORES), "--", "scores"), 1)
    ours = pd.read_csv("ours/scores.tsv", sep="\t").sort_values("participant")["balanced_accuracy"].to_numpy()

    use_all_cores()
    arguments = [sheet, *map(str, (CORES, *BAND, WINDOW))]
    baseline, printed = timed(lambda: quietly(sys.executable, HERE / "plain_moabb.py", *arguments), 1)
    theirs = np.array(json.loads(printed.splitlines()[-1]))

    # MOABB's tangent space touches at the training windows' mean, ours at the identity: close, but not the same.
    agreement = float(np.corrcoef(ours, theirs)[0, 1])
    note("moabb_scores", ours=float(ours.mean()), baseline=float(theirs.mean()), correlation_over_people=agreement)
    compare("moabb", seconds, baseline)
    assert abs(ours.mean() - theirs.mean()) < 0.03
    assert agreement > 0.8


if __name__ == "__main__":
    if folder := os.environ.get("EEG_WORKLOAD_TEST_DATA"):
        moabb(Path(folder, "eegmat/recordings.tsv"))
    else:
        print("moabb is skipped: EEG_WORKLOAD_TEST_DATA does not name a folder with eegmat/recordings.tsv")
