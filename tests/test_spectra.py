import json
import warnings
from pathlib import Path

import mne
import numpy as np
import pytest
import xarray as xr
from helpers import first, run_here, write_study
from scipy import signal, stats

from eeg_workload.features import artifacts
from eeg_workload.features.calibrate import calibrate
from eeg_workload.features.settings import FeatureSet


@pytest.mark.parametrize("sfreq", [128, 500, 512])
def test_spectra_equal_scipys(sfreq):
    x = np.random.default_rng(0).normal(40, 10, (3, 9 * sfreq))
    frames = np.stack([x[:, n * sfreq : (n + 2) * sfreq] for n in range(8)])
    found = FeatureSet.load({"kind": "stft"}).compute(frames, sfreq, list("abc"))
    hertz, _, expected = signal.spectrogram(x, sfreq, "hann", 2 * sfreq, sfreq)
    assert found["frequency"].values.tolist() == list(range(3, 56))
    expected = expected[:, np.isin(hertz.round(6), range(3, 56))].transpose(2, 0, 1)
    np.testing.assert_allclose(found, expected, rtol=2e-3, atol=1e-5)


def test_ecdf_is_scipys_on_the_good_frames_and_zero_on_the_bad():
    values, bad = np.random.default_rng(0).lognormal(size=(50, 2)), np.arange(50) % 10 == 0
    found = calibrate(values, bad, ~bad, FeatureSet.load({"kind": "stft"}))
    share = stats.ecdf(values[~bad, 1]).cdf.evaluate(values[~bad, 1])
    np.testing.assert_allclose(found[~bad, 1], np.interp(share, [1 / 45, 1], [-1, 1]), atol=1e-6)
    assert not found[bad].any()


def test_a_burst_marks_the_frames_that_hold_it_and_one_on_each_side():
    x = np.random.default_rng(0).normal(size=(4, 3000))
    assert not len(artifacts.high_variance(x, 100, 5))
    x[:, 1020:1070] *= 20
    marked = artifacts.touching(np.arange(29.0), 2, artifacts.high_variance(x, 100, 5), margin=1)
    assert np.flatnonzero(marked).tolist() == [8, 9, 10, 11]


def cube_of(rows, **features):
    study = write_study(rows, features={"f": {"kind": "stft", "fmax": 14} | features}, methods=["ensemble_folds"])
    run_here(study, "cube")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return xr.open_zarr("out/features/f/sim01.zarr").load()


def test_a_cube_is_labelled_sharded_and_ranked_within_blocks(cohort):
    cube = cube_of(first(cohort, 2))
    assert dict(cube["features"].sizes) == {"time": 4 * 13, "channel": 19, "frequency": 12}
    assert cube["label"].values[::13].tolist() == [row["label"] for row in cohort[:4]]
    assert cube.attrs["simulated"]
    codecs = json.loads(Path("out/features/f/sim01.zarr/features/zarr.json").read_text())["codecs"]
    assert codecs[0]["name"] == "sharding_indexed"
    for _, block in cube["features"].groupby("block"):
        assert (block.min("time") == -1).all()
        assert (block.max("time") == 1).all()


def test_the_simulated_effect_is_more_frontal_theta_and_less_parietal_alpha(cohort):
    power = cube_of(first(cohort, 2), normalization="log")["features"]
    power = power[~power["bad"]].groupby("label").mean()
    change = power.sel(label="high") - power.sel(label="low")
    assert change.sel(channel="Fz", frequency=slice(5, 7)).mean() > 0.5
    assert change.sel(channel="Pz", frequency=slice(9, 11)).mean() < -0.5


def test_frames_and_annotations_keep_the_recordings_clock(cohort):
    """The file does not begin at sample 0, the spans not at second 0, and the rate changes."""
    rows = first(cohort, 2)
    raw = mne.io.read_raw(rows[2]["file"], preload=True, verbose="error")
    data = raw.get_data()
    data[raw.ch_names.index("Cz"), 20 * 128 : 22 * 128] += 2e-4 * np.sin(2 * np.pi * 13 * np.arange(256) / 128)
    raw = mne.io.RawArray(data, raw.info, first_samp=640, verbose="error")
    raw.set_annotations(mne.Annotations([7.2], [0.5], ["BAD_cough"]))
    raw.save("shifted_eeg.fif", verbose="error")
    rows[2] |= {"file": "shifted_eeg.fif", "onset": 3, "duration": 11}
    rows[3] |= {"file": "shifted_eeg.fif"}
    features = {"f": {"kind": "stft", "normalization": "log", "artifact_threshold": None}}
    run_here(write_study(rows, features=features, preprocessing={"resample": 120}, methods=["ensemble_folds"]), "cube")
    cube = xr.open_zarr("out/features/f/sim01.zarr").load()
    cube = cube.isel(time=cube["recording"] == "shifted_eeg.fif")
    assert cube["onset"].values[cube["bad"]].tolist() == [5, 6, 7, 8]
    assert cube["onset"].values[cube["features"].sel(channel="Cz", frequency=13).values.argmax()] == 20
