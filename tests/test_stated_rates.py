"""Which files `reading.sfreq` serves, in a study and in a bundle."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
import xarray as xr
from helpers import run_here, write_study
from made_up_files import FOUR, SIGNAL, edf, xdf

from eeg_workload.cli import main
from eeg_workload.deploy.bundle import Bundle
from eeg_workload.recordings.settings import Reading
from eeg_workload.recordings.stated_rate import states_a_rate
from eeg_workload.study.load import load_study

LINEAR = {"architectures": ["ridge"], "methods": ["group_all"], "sequence_lengths": [1]}
SPECTRA = {"spectra": {"kind": "stft", "fmax": 30, "normalization": "log", "calibration": "none"}}


def text(name, seed=0, above="", size=1000, encoding="utf-8", **columns):
    rows = pd.DataFrame(np.random.default_rng(seed).normal(0, 20, (size, 4)), columns=FOUR).assign(**columns)
    Path(name).write_text(above + rows.to_csv(index=False), encoding=encoding)
    return name


def study_of(files, **changes):
    rows = [
        {"participant": "ab"[n // 2], "file": file, "label": ["low", "high"][n % 2]} for n, file in enumerate(files)
    ]
    write_study(rows, reading={"sfreq": 100}, features=SPECTRA, **LINEAR | changes)


def test_which_files_state_a_rate():
    scipy.io.savemat("with.mat", {"rec": {"eeg": SIGNAL, "Fs": 128}})
    scipy.io.savemat("without.mat", {"eeg": SIGNAL, "subject": 3})
    for name, rate in (("with.xdf", 128), ("without.xdf", 0)):
        xdf([("cues", "Markers", 0, [1.0], ["a"]), ("amp", "EEG", rate, np.arange(1280) / 128, SIGNAL.T)]).rename(name)
    text("with.csv", above="Sampling rate: 128 Hz\n", encoding="utf-16")
    text("without.csv", time=np.arange(1000) / 100)
    for suffix in ("mat", "xdf", "csv"):
        assert states_a_rate(Path(f"with.{suffix}"), Reading())
        assert not states_a_rate(Path(f"without.{suffix}"), Reading())


def test_the_setting_serves_the_files_without_a_rate_or_else_overrules_all(capsys):
    files = [edf(path=f"{n}.edf", scale=1 + n, names=np.roll(FOUR, n).tolist()) for n in range(4)]
    study_of(files)
    assert {load_study("study.yaml").reading_of(file).sfreq for file in load_study("study.yaml").recordings("a")} == {
        100
    }

    study_of(
        [files[0], text("1.csv", 1), text("2.csv", 2), text("3.csv", 3)], preprocessing={"bad_channel_unit": "session"}
    )
    run_here(until="cube")
    onsets = xr.open_zarr("out/features/spectra/a.zarr")["onset"].values
    assert onsets.tolist() == 2 * list(range(9))  # both last 10 s, at 128 and at 100 Hz
    capsys.readouterr()
    assert main(["inspect", "0.edf", "--study", "study.yaml", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["sfreq_hz"] == 128
    assert main(["check", "study.yaml"]) == 0
    assert "keeps its own 128 Hz" in "".join(capsys.readouterr())


def test_a_bundle_overrules_a_files_own_rate_only_when_told_to():
    study_of([text(f"{n}.csv", n) for n in range(4)], deploy={"architecture": "ridge", "sequence_length": 1})
    run_here(until="pack")
    bundle = Bundle("out/bundle.safetensors")
    assert bundle.open(Path("0.csv")).sfreq == 100
    for file in (edf(), text("a.csv", above="fs=128\n"), text("b.csv", time=np.arange(1000) / 128)):
        with pytest.warns(UserWarning, match="its own 128 Hz"):
            assert bundle.open(Path(file)).sfreq == 128
    for change, windows in (([], 9), (["--set", "reading.sfreq=64"], 19)):
        assert main(["predict", "out/bundle.safetensors", "r.edf", "--out", "a.tsv", *change]) == 0
        assert len(pd.read_csv("a.tsv", sep="\t")) == windows
