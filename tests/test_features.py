"""The features of the later papers, each against something independent."""

import math
from pathlib import Path

import mne
import numpy as np
import pytest
import torch
import xarray as xr
from helpers import first, plan, run_here, write_study
from scipy import linalg, signal, stats
from scipy.io import savemat
from sklearn.metrics import mutual_info_score

from eeg_workload.cli import main
from eeg_workload.features.calibrate import calibrate
from eeg_workload.features.connectivity import transfer_entropy
from eeg_workload.features.morlet import WaveletBank, sliding_moments
from eeg_workload.features.settings import FeatureSet
from eeg_workload.models.maps import ScalpMaps, enhance, interpolation
from eeg_workload.preprocessing.clean import clean, join_runs
from eeg_workload.preprocessing.settings import Preprocessing
from eeg_workload.recordings.read import open_recording

NOISE = np.random.default_rng(0).normal(0, 10, (3, 5000))


def one_frame(kind, data, sfreq=250, **settings):
    features = FeatureSet.load({"kind": kind, "window": data.shape[1] / sfreq, **settings})
    return features.compute(data[None], sfreq, list("abc")[: len(data)]).values[0]


def test_morlet_power_equals_mnes():
    hertz, cycles = np.geomspace(3, 55, 30), np.geomspace(3, 10, 30)
    expected = mne.time_frequency.tfr_array_morlet(NOISE[None, :1], 256, hertz, cycles, output="power")[0, 0]
    np.testing.assert_allclose(
        WaveletBank(256, hertz, cycles, np.eye(30)).band_power(NOISE[0]), expected, rtol=2e-3, atol=1e-3
    )
    found = FeatureSet.load({"kind": "morlet"}).along(NOISE, np.array([256]), 2560, 256, list("abc"))
    alpha = expected[(hertz >= 8) & (hertz <= 14), 256:2816].mean(axis=0)
    assert found.sel(channel="a", band="alpha", moment="variance").item() == pytest.approx(alpha.var(), rel=1e-4)


def test_moments_equal_scipys_even_after_a_huge_artifact():
    power, firsts = NOISE**2, np.array([0, 250, 500, 1333, 4000])
    power[:, 10] = 1e9
    frames = np.stack([power[:, at : at + 1000] for at in firsts])
    expected = [f(frames, axis=2) for f in (np.mean, np.var, stats.skew, stats.kurtosis)]
    np.testing.assert_allclose(sliding_moments(power, firsts, 1000), np.stack(expected, axis=2), rtol=1e-7)


def test_subsets_of_moments_are_cut_from_one_cube(cohort):
    features = {
        "both": {"kind": "morlet", "moments": ["variance", "mean"]},
        "var": {"kind": "morlet", "moments": "variance"},
    }
    graph = run_here(write_study(first(cohort, 2), features=features, methods=["group_all"]), "cube")
    assert sum(job.stage.rule == "cube" and hasattr(job.settings, "spans") for job in graph.jobs.values()) == 2
    both, var = (xr.open_zarr(f"out/features/{name}/sim01.zarr")["features"].load() for name in features)
    assert both["moment"].values.tolist() == ["mean", "variance"]
    np.testing.assert_array_equal(both.sel(moment=["variance"]), var)
    np.testing.assert_allclose(var[~var["bad"]].std("time"), 1, atol=1e-4)


def test_band_power_is_the_sum_of_scipys_periodogram():
    hertz, density = signal.periodogram(NOISE[:, :500] + 100, 250, "hann")
    expected = [density[:, (hertz >= a) & (hertz <= b)].sum(axis=1) / 2 for a, b in ((0.5, 4), (9, 13))]
    found = one_frame("band_power", NOISE[:, :500] + 100, bands={"a": [0.5, 4], "b": [9, 13]})
    np.testing.assert_allclose(found, np.transpose(expected), rtol=1e-4)


def test_mutual_information_equals_scikit_learns():
    data = np.array([NOISE[0], NOISE[0] ** 2 + NOISE[1], NOISE[2]])
    expected = [[mutual_info_score(None, None, contingency=np.histogram2d(a, b, 10)[0]) for b in data] for a in data]
    np.testing.assert_allclose(one_frame("mutual_information", data), expected, atol=1e-9)


def test_phase_locking_of_a_wobbling_phase_is_a_bessel_function():
    from scipy.special import j0

    time = np.arange(1000) / 250
    phases = [0 * time, 1 + 0.8 * np.sin(2 * np.pi * time), 2 * np.pi * 3 * time]
    found = one_frame("phase_locking", np.array([[1], [5], [2]]) * np.cos(2 * np.pi * 20 * time + phases) + 7)
    assert found[0].tolist() == pytest.approx([1, j0(0.8), 0], abs=1e-4)


def test_transfer_entropy_finds_the_direction_of_a_planted_coupling():
    source, other = mne.filter.filter_data(
        np.random.default_rng(1).normal(size=(2, 20_000)), 250, 4, 40, verbose="error"
    )
    data = np.array([source, np.roll(source, 6) + 0.3 * other[::-1], other])
    found = one_frame("transfer_entropy", data, bins=8)
    assert found[0, 1] > 0.6
    assert found[0, 2] == pytest.approx(0.5, abs=0.05)
    found = one_frame("transfer_entropy", data)  # the paper's many bins leave little of the difference
    assert found[0, 1] - 0.5 > 2 * abs(found[0, 2] - 0.5)
    np.testing.assert_allclose(found + found.T, 1)


def test_transfer_entropy_is_a_conditional_mutual_information():
    x, y = codes = np.random.default_rng(0).integers(4, size=(2, 500))
    expected = mutual_info_score(y[2:], 4 * y[:-2] + x[:-2]) - mutual_info_score(y[2:], y[:-2])
    assert transfer_entropy(codes, 4, 2)[0, 1] == pytest.approx(expected)


def test_the_enhanced_map_is_equation_9():
    a = np.random.default_rng(0).normal(0, 8, (64, 3))
    z = -0.15 * a
    # Equation 9 follows from 5 and 8 if Min(-0.15 A) means -0.15 Min(A). Read literally, it is one minus that.
    low, high = math.exp(z.max()), math.exp(z.min())
    expected = (low - np.exp(z)) * (1 + high) / ((low - high) * (1 + np.exp(z)))
    np.testing.assert_allclose(enhance(torch.tensor(a), 0.15), expected, atol=1e-12)
    as_printed = (high - np.exp(z)) * (1 + low) / ((high - low) * (1 + np.exp(z)))
    np.testing.assert_allclose(as_printed, 1 - expected, atol=1e-12)


def test_maps_interpolate_a_plane_exactly_with_the_nose_up():
    positions = np.array([[-1, -1], [1, -1], [-1, 1], [1, 1], [0.2, 0.1]])
    maps = ScalpMaps((5, 1), size=5, enhanced=True, slope=0.15)
    maps.pixels.copy_(torch.tensor(interpolation(positions, 5)))
    found = maps(
        torch.tensor(positions[:, 1], dtype=torch.float32).view(1, 1, 5, 1), torch.zeros(1, 1, dtype=torch.bool)
    )
    assert found.shape == (1, 1, 2, 5, 5)
    np.testing.assert_allclose(found[0, 0, 0, :, 2], [1, 0.5, 0, -0.5, -1], atol=1e-4)


def test_covariances_have_the_signals_power_and_recentre_to_the_identity():
    time = np.arange(500) / 250
    found = one_frame("covariance", np.outer([2, -1], np.sin(2 * np.pi * 10 * time)), shrinkage=1e-6)
    np.testing.assert_allclose(found[1], [[2, -1], [-1, 0.5]], rtol=0.02)
    features = FeatureSet.load({"kind": "covariance", "calibration": "unlabelled"})
    matrices = features.compute(NOISE.reshape(3, 10, 500).swapaxes(0, 1), 250, list("abc")).values
    np.testing.assert_allclose(features.normalize(matrices, None)[3, 2], linalg.logm(matrices[3, 2]), atol=1e-8)
    np.testing.assert_allclose(features.normalize(matrices, matrices).mean(axis=0), 0, atol=1e-6)


@pytest.mark.parametrize("normalization", ["ecdf", "zscore", "log"])
def test_a_running_calibration_uses_only_the_recent_past(normalization):
    features = FeatureSet.load({"kind": "stft", "normalization": normalization, "calibration": "running", "memory": 10})
    values, none = np.random.default_rng(0).lognormal(size=(30, 4)), np.zeros(30, dtype=bool)
    found = calibrate(values, none, ~none, features)
    np.testing.assert_array_equal(found[:20], calibrate(values[:20], none[:20], ~none[:20], features))
    np.testing.assert_allclose(found[25], features.normalize(values[16:26], values[16:26])[-1], atol=1e-6)


def test_a_baseline_calibrates_and_is_not_scored(cohort):
    rows = [row | {"block": 1} for row in first(cohort, 2)]
    rows[0]["label"] = rows[4]["label"] = "Baseline"
    common = {"kind": "stft", "fmax": 9, "normalization": "log", "artifact_threshold": None}
    features = {"plain": common, "calibrated": common | {"calibration": "baseline"}}
    run_here(write_study(rows, features=features, methods=["group_all"]), "cube")
    run_here(write_study(first(cohort, 2), features={"plain": common}, methods=["group_all"], output="all"), "cube")
    every = xr.open_zarr("all/features/plain/sim01.zarr")["features"].values
    found = xr.open_zarr("out/features/calibrated/sim01.zarr")["features"].values
    np.testing.assert_allclose(found, every[13:] - every[:13].mean(axis=0), atol=1e-4)


def test_one_matrix_for_each_whole_span(cohort):
    features = {"f": {"kind": "phase_locking", "per_span": True, "trim": 1, "channels": ["Pz", "T3"]}}
    run_here(write_study(first(cohort, 2), features=features, methods=["group_all"], sequence_lengths=[1]), "cube")
    cube = xr.open_zarr("out/features/f/sim01.zarr")
    assert (cube["onset"].values.tolist(), cube["end"].values.tolist()) == ([1, 15, 1, 15], [13, 27, 13, 27])
    assert cube["other"].values.tolist() == ["Pz", "T7"]


def test_eeglearn_columns_land_at_their_window_band_and_electrode():
    Path("e").mkdir()
    table = np.random.default_rng(0).uniform(size=(16, 1345))
    table[:, -1] = [1, 2, 3, 4] * 4
    savemat("e/FeatureMat_timeWin.mat", {"features": table})
    savemat("e/trials_subNums.mat", {"subjectNum": [[1] * 8 + [15] * 8]})
    savemat("e/Neuroscan_locs_orig.mat", {"A": np.random.default_rng(1).normal(size=(64, 3))})
    changes = {"classes": list("abcd"), "sequence_lengths": [7], "methods": ["group_all"]}
    features = {"f": {"kind": "imported", "maps": {"size": 6}}}
    study = write_study(recordings={"kind": "eeglearn", "folder": "e"}, features=features, **changes)
    assert main(["check", str(study)]) == 0
    run_here(study)
    cube = xr.open_zarr("out/features/f/15.zarr")
    assert cube["features"].values[7 + 5, 20, 2] == np.float32(table[9, 5 * 192 + 2 * 64 + 20])
    assert cube["label"].values[::7].tolist() == list("abcdabcd")
    assert [job.stage.rule for job in plan()[1].wanted()] == ["statistics", "report"]


def test_a_chosen_reference_a_low_pass_and_eye_removal(cohort):
    raw = join_runs(open_recording(cohort[2]["file"]), 0, 28)[0]
    linked = clean(raw.copy(), Preprocessing(reference=["T3", "T8"], highpass=None))[0]
    expected = raw.get_data("Cz") - raw.get_data(["T7", "T8"]).mean(axis=0)
    assert "T7" not in linked.ch_names
    assert np.std(linked.get_data("Cz") - expected) < 1e-12
    power = signal.welch(clean(raw.copy(), Preprocessing(lowpass=30))[0].get_data("Cz")[0], 128, nperseg=128)[1]
    assert power[50] < power[25] / 100

    blinks = sum(np.exp(-0.5 * ((raw.times - at) / 0.08) ** 2) for at in range(2, 28, 2)) * 3e-4
    raw[:] = raw.get_data() + np.outer(
        [name.startswith("Fp") + 0.3 * name.startswith("F") for name in raw.ch_names], blinks
    )
    before, after = (clean(raw.copy(), Preprocessing(eye_channels=eyes))[0] for eyes in ([], ["Fp1", "Fp2"]))
    assert np.corrcoef(before.get_data("Fp1"), blinks)[0, 1] > 0.7
    assert abs(np.corrcoef(after.get_data("Fp1"), blinks)[0, 1]) < 0.2
    assert after.get_data("Pz").std() > 0.5 * before.get_data("Pz").std()
