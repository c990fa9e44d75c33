"""A channel that is not EEG joins the features, and changes nothing of the EEG's."""

from pathlib import Path

import mne
import numpy as np
import pytest
import xarray as xr
from helpers import first, run_here, write_study

from eeg_workload import Bundle, load_study
from eeg_workload.analysis.patterns import Patterns
from eeg_workload.deploy.stream import replay
from eeg_workload.errors import UserError
from eeg_workload.study.headers import check_headers

WITH_ECG = {"other_channels": ["ECG"]}
LINEAR = {"architectures": ["ridge"], "methods": ["group_all"], "stress": False}


@pytest.fixture
def rows(cohort):
    """Two people's first block, with a channel that has 1 mV at 10 Hz and one second far above any limit."""
    rows = [row for row in first(cohort, 2) if row["block"] == "1"]
    for row in rows:
        raw = mne.io.read_raw(row["file"], preload=True, verbose="error")
        wave = 1e-3 * np.sin(2 * np.pi * 10 * raw.times) * np.where(raw.times.astype(int) == 20, 50, 1)
        extra = mne.io.RawArray(wave[None], mne.create_info(["ECG"], raw.info["sfreq"], "ecg"), verbose="error")
        row["file"] = f"{row['participant']}_raw.fif"
        raw.add_channels([extra], force_update_info=True).save(row["file"], overwrite=True, verbose="error")
    return rows


def cube(output, features):
    return xr.open_zarr(f"{output}/features/{features}/sim01.zarr", chunks=None).load()


@pytest.mark.parametrize("cleaning", [{"resample": 100, "line_frequency": 45}, {"causal": True}])
def test_the_eeg_is_the_same_with_and_without_it(rows, cleaning):
    features = {"stft": {"fmax": 14, "artifact_amplitude": 20_000}, "raw": {}, "covariance": {}}
    write_study(rows, preprocessing=cleaning, features=features, **LINEAR)
    run_here(until="cube", output="without")
    run_here(until="cube", reading=WITH_ECG)
    for name in features:
        alone, joined = cube("without", name), cube("out", name)
        xr.testing.assert_equal(joined.sel(channel=alone["channel"]), alone)
        assert ("ECG" in joined["channel"]) == (name != "covariance")
    assert cube("out", "raw")["features"].sel(channel="ECG")[5].std() == pytest.approx(1000 / 2**0.5, rel=0.01)
    patterns = Patterns(["low", "high"])
    patterns.open("stft", xr.load_dataset("out/features/stft/sim01.zarr", engine="zarr"))
    assert set(patterns.tables()["class_maps"]["channel"]) == set(cube("without", "stft")["channel"].values)


def test_a_bundle_and_its_live_monitor_agree(rows):
    spectra = {"fmax": 14, "normalization": "log", "artifact_threshold": None, "artifact_amplitude": 20_000}
    write_study(rows, reading=WITH_ECG, preprocessing={"causal": True}, features={"stft": spectra}, deploy={}, **LINEAR)
    run_here(until="pack")
    bundle, file = Bundle(next(Path("out").glob("*.safetensors"))), Path(rows[0]["file"])
    assert bundle.components[0].layout["channel"][-1] == "ECG"
    table, live = bundle.predict(file), list(replay(bundle, [file], 0))
    assert np.allclose(table["p_high"], [estimate.probabilities["high"] for estimate in live], atol=1e-4)
    assert table["p_high"].std() > 0.01
    assert not any([*table["bad_frames"], *(estimate.bad_frames for estimate in live)])

    raw = mne.io.read_raw(file, preload=True, verbose="error")
    raw.apply_function(lambda values: values * (raw.times < 10), picks="ECG").save("loose_raw.fif", verbose="error")
    with pytest.warns(UserWarning, match="ECG is flat or stuck for"):
        bundle.predict("loose_raw.fif")
    with pytest.warns(UserWarning, match=r"ECG is flat or stuck at \d\d"):
        list(replay(bundle, [Path("loose_raw.fif")], 0))


def test_a_misspelt_or_unused_channel_is_said(rows):
    with pytest.raises(UserError, match=r"lacks EKG.*Did you mean 'ECG'"):
        check_headers(load_study(write_study(rows, reading={"other_channels": "EKG"}, **LINEAR)))
    study = check_headers(load_study(write_study(reading=WITH_ECG, features=["covariance"], **LINEAR)))
    assert any("no feature set uses ECG" in note for note in study.notes)
