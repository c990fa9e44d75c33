"""The baseline of `moabb`: MOABB's cross-subject evaluation of pyRiemann's tangent space and logistic regression.

Arguments: the sheet of EEGMAT, the number of cores, the band's two edges, and the seconds of a window.
"""

import json
import sys
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from moabb.datasets.base import BaseDataset
from moabb.evaluations import CrossSubjectEvaluation
from moabb.paradigms import MotorImagery
from pyriemann.estimation import Covariances, Shrinkage
from pyriemann.tangentspace import TangentSpace
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler


class Eegmat(BaseDataset):
    def __init__(self, sheet, window):
        self.rows, self.folder, self.window = pd.read_csv(sheet, sep="\t"), sheet.parent, window
        people = (self.rows["participant"].unique() + 1).tolist()  # MOABB counts from 1
        super().__init__(people, 1, {"rest": 1, "task": 2}, "Eegmat", [0, window], "imagery")

    def data_path(self, subject, *_, **__):
        return [self.folder / file for file in self.rows["file"][self.rows["participant"] == subject - 1]]

    def _get_single_subject_data(self, subject):
        runs = {}
        for number, row in enumerate(self.rows[self.rows["participant"] == subject - 1].itertuples()):
            raw = mne.io.read_raw_edf(self.folder / row.file, exclude=["EEG A2-A1", "ECG ECG"], preload=True)
            onsets = row.onset + np.arange(row.duration - self.window + 1)
            runs[str(number)] = raw.set_eeg_reference().set_annotations(mne.Annotations(onsets, 0, row.label))
        return {"0": runs}


if __name__ == "__main__":
    mne.set_log_level("error")
    cores, low, high, window = map(int, sys.argv[2:])
    classifier = LogisticRegression(C=0.003, class_weight="balanced", max_iter=1000)
    pipeline = make_pipeline(Covariances(), Shrinkage(0.01), TangentSpace(), StandardScaler(), classifier)
    evaluation = CrossSubjectEvaluation(
        paradigm=MotorImagery(2, events=["rest", "task"], fmin=low, fmax=high, scorer="balanced_accuracy"),
        datasets=[Eegmat(Path(sys.argv[1]), window)],
        n_jobs=cores,
        hdf5_path="moabb_results",
        overwrite=True,
    )
    results = evaluation.process({"tangent space": pipeline})
    print(json.dumps(results.sort_values("subject", key=lambda names: names.astype(int))["score"].tolist()))
