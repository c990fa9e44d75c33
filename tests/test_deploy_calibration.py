"""Bundles that take a calibration run, and those that calibrate on what they predict."""

import contextlib
import warnings
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from helpers import predictions, run_here, simulate_cohort, write_study
from made_up import table

from eeg_workload import Bundle, Monitor
from eeg_workload.cli import main
from eeg_workload.deploy.amplifier import Chunk
from eeg_workload.deploy.calibration_run import LEAD_IN
from eeg_workload.deploy.stream import replay
from eeg_workload.errors import UserError

FROZEN = {"calibration": "first_block", "artifact_threshold": None, "artifact_amplitude": 400}
LIVE = {
    "preprocessing": {"causal": True},
    "features": {
        "spectra": {"kind": "stft", "fmax": 14, **FROZEN},
        "cov": {"kind": "covariance", "bands": {"alpha": [8, 13]}, "channels": ["Fz", "Pz", "O1"], **FROZEN},
    },
    "architectures": {
        "a": {"kind": "ridge", "features": "spectra"},
        "b": {"kind": "logistic", "features": "cov"},
        "both": {"kind": "ensemble", "members": ["a", "b"], "features": "spectra"},
    },
    "methods": {"group_all": {"threshold": "otsu"}, "personalised": {"threshold": "otsu", "seconds": 10}},
}


@pytest.fixture(scope="module")
def rows(tmp_path_factory):
    """Three people with a file for each class in each of two blocks."""
    folder, rows = tmp_path_factory.mktemp("files"), []
    cohort = simulate_cohort(folder, participants=3, blocks=3, seconds=14, effect=1.2)
    for number, row in enumerate(row for row in cohort if row["block"] != "1"):  # the first has a faulty channel
        raw = mne.io.read_raw(row["file"], verbose="error")
        raw.crop(row["onset"], row["onset"] + row["duration"] - 1 / 128).save(
            folder / f"{number}_eeg.fif", verbose="error"
        )
        rows.append(
            {key: row[key] for key in ("participant", "label", "block")} | {"file": folder / f"{number}_eeg.fif"}
        )
    return rows


@pytest.fixture(scope="module")
def live(rows, tmp_path_factory):
    """For each method: a bundle of two people, and what the workflow predicts for the third."""
    folder, bundles = tmp_path_factory.mktemp("live"), {}
    with contextlib.chdir(folder):
        for method in LIVE["methods"]:
            run_here(write_study(rows[:8], **LIVE, deploy={"architecture": "both", "method": method}), "pack")
            bundles[method] = Path(f"{method}.safetensors").absolute()
            bundles[method].write_bytes(Path("out/bundle.safetensors").read_bytes())
        run_here(write_study(rows, **LIVE), "predict")
        cells = {
            name: predictions()[f"spectra/2/both/{name}/sim03.tsv"].sort_values(["recording", "onset"])
            for name in bundles
        }
    return {name: (bundles[name], cells[name]["p_high"]) for name in bundles}


def files(rows):
    return [str(row["file"]) for row in rows]


def test_predict_and_stream_with_a_calibration_run_equal_the_workflow(live, rows, capsys):
    (path, expected), run, later = live["group_all"], files(rows[8:10]), files(rows[10:])
    assert main(["predict", str(path), *later, "--baseline", *run, "--out", "p.csv"]) == 0
    np.testing.assert_allclose(pd.read_csv("p.csv")["p_high"], expected, atol=1e-6)
    bundle = Bundle(path).calibrated(run)
    np.testing.assert_allclose(
        [e.probabilities["high"] for e in replay(bundle, list(map(Path, later)), 0)], expected, atol=1e-5
    )
    np.testing.assert_allclose(bundle.predict(later[1])["p_high"], expected[len(expected) // 2 :], atol=1e-6)
    assert "Warning" not in capsys.readouterr().err
    with pytest.raises(UserError, match=r"needs a calibration run.*--baseline"):
        Monitor(Bundle(path), 128, bundle.channels)


def test_a_personalised_bundle_equals_the_workflow_and_forgets_the_others(live, rows, capsys):
    (path, expected), terms = live["personalised"], [f"{row['label']}={row['file']}" for row in rows[8:10]]
    assert main(["personalise", str(path), *terms, "--out", "mine.safetensors"]) == 0
    mine = Bundle("mine.safetensors")
    np.testing.assert_allclose(mine.predict(files(rows[10:]))["p_high"], expected, atol=1e-5)
    assert not any("others" in name for component in mine.components for name in component.tensors)
    for words, message in (
        (["predict", path, rows[10]["file"], "--out", "p.tsv"], "personalise` on it first"),
        (["personalise", path, terms[0], "--out", "x"], "needs every class"),
        (["personalise", path, "hihg=a.edf", "--out", "x"], "Write CLASS=FILE, for each of low, high"),
        (["personalise", live["group_all"][0], *terms, "--out", "x"], "Add the method `personalised`"),
        (["personalise", path, *terms, "--out", "mine.safetensors"], "exists already"),
    ):
        assert main(list(map(str, words))) == 1
        assert message in capsys.readouterr().err


def test_stream_records_the_calibration_run_with_prompts_and_keeps_it(live, rows, monkeypatch, capsys):
    (path, expected), by_label = live["group_all"], {row["label"]: row["file"] for row in rows[8:10]}

    def amplifier(*_):
        assert "Calibration" not in capsys.readouterr().err  # nobody is prompted before the stream is found
        for file in (by_label["low"], by_label["high"], rows[10]["file"]):
            raw = mne.io.read_raw(file, verbose="error")
            if file != rows[10]["file"]:
                yield Chunk(np.zeros((19, round(LEAD_IN * 128))), raw.ch_names, 128)
            yield from (Chunk(samples, raw.ch_names, 128) for samples in np.split(raw.get_data(), 28, axis=1))

    monkeypatch.setattr("eeg_workload.deploy.amplifier.read_amplifier", amplifier)
    words = ["stream", str(path), "--record-baseline", "run", "--seconds", "14", "--no-outlet"]
    assert main(words) == 0
    printed = capsys.readouterr()
    assert "Calibration 2 of 2: begin 'high' now" in printed.err
    shown = [float(line.split("high ")[1].split()[0]) for line in printed.out.splitlines()]
    np.testing.assert_allclose(shown, expected[: len(expected) // 2], atol=6e-4)
    assert sorted(file.name for file in Path("run").iterdir()) == ["high_eeg.fif", "low_eeg.fif"]
    assert main(words) == 1
    assert "exists already" in capsys.readouterr().err


def test_an_offline_bundle_states_its_worst_condition_and_warns_of_one_state(rows, capsys):
    sheet = [row | {"block": 1} for row in rows if row["label"] == "low" or row["block"] == "2"]
    run_here(write_study(sheet, architectures=["logistic"], methods=["group_all"], deploy={}), "pack")
    run_here()
    worst = table("stress.tsv").groupby("condition")["balanced_accuracy"].mean().min()
    one = next(row["file"] for row in rows[10:] if row["label"] == "high")
    assert main(["predict", "out/bundle.safetensors", str(one), "--out", "p.tsv"]) == 0
    printed = capsys.readouterr().err
    assert f"but {worst:.3f} with the class shares reversed" in printed
    assert "Warning: This recording may hold only one state" in printed
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        Bundle("out/bundle.safetensors").predict(files(rows[10:]))


def test_a_bundle_with_otsus_threshold_equals_the_workflow_and_cannot_stream(rows):
    sheet = [row for row in rows if row["block"] == "2"]
    changes = {"architectures": ["logistic"], "methods": {"group_all": {"threshold": "otsu"}}, "deploy": {}}
    run_here(write_study(sheet[:4], **changes), "pack")
    bundle = Bundle("out/bundle.safetensors")
    run_here(write_study(sheet, **changes), "predict")
    expected = predictions()["spectra/2/logistic/group_all/sim03.tsv"]["p_high"]
    np.testing.assert_allclose(bundle.predict(files(sheet[4:]))["p_high"], expected, atol=1e-6)
    with pytest.raises(UserError, match="threshold: fixed"):
        Monitor(bundle, 128, bundle.channels)


def test_a_named_sources_rate_serves_only_files_that_state_none(real_data):
    source = {"kind": "sam40", "folder": str(real_data / "sam40"), "participants": [1, 2]}
    changes = {"architectures": ["ridge"], "methods": ["group_all"], "preprocessing": {"causal": True}, "deploy": {}}
    run_here(write_study(recordings=source, classes=["relax", "task"], **changes), "pack")
    raw = mne.io.read_raw(real_data / "sam40/sub03_trial1_relax.edf", preload=True, verbose="error")
    raw.resample(256, verbose="error").save("fast_eeg.fif", verbose="error")
    bundle = Bundle("out/bundle.safetensors")
    assert (bundle.open(Path("fast_eeg.fif")).sfreq, bundle.open(next((real_data / "sam40").rglob("*.mat"))).sfreq) == (
        256,
        128,
    )
