"""Flat, railed and stuck stretches: found where they were planted, and nowhere else."""

from itertools import pairwise
from pathlib import Path

import mne
import numpy as np
import pytest
import xarray as xr
from helpers import run_here, scores, write_study
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from eeg_workload.deploy.bundle import Bundle
from eeg_workload.deploy.monitor import Monitor
from eeg_workload.features.artifacts import high_variance
from eeg_workload.preprocessing.causal import CausalCleaner
from eeg_workload.preprocessing.clean import clean_file
from eeg_workload.preprocessing.dead import find_dead, stretches
from eeg_workload.preprocessing.settings import Preprocessing
from eeg_workload.recordings.read import open_recording

SITES = ["C3", "C4", "Cz", "Fz", "Oz", "Pz"]
RAIL = 3e-3


def eeg(seconds, sfreq=100, seed=0, channels=6):
    """In volts: 10 µV, most of it slow."""
    noise = np.random.default_rng(seed).normal(size=(channels, round(seconds * sfreq)))
    signal = lfilter([1], [1, -np.exp(-10 / sfreq)], noise)
    return 1e-5 * signal / signal.std()


def saved(signal, name="r_eeg.fif", sfreq=100, sites=SITES, annotation=None):
    raw = mne.io.RawArray(signal.copy(), mne.create_info(sites, sfreq, "eeg"), verbose="error")
    raw.set_annotations(annotation)
    if name.endswith(".fif"):
        raw.save(name, overwrite=True, verbose="error")
    else:
        mne.export.export_raw(name, raw, overwrite=True, verbose="error")
    return Path(name)


def cleaned(path, **options):
    return clean_file(open_recording(path), Preprocessing(**options))


def dead_events(info):
    return [(onset, onset + duration) for onset, duration, name in info["events"] if name == "BAD_dead"]


@settings(max_examples=25)
@given(
    st.sampled_from(["edf", "bdf", "vhdr", "set", "fif"]),
    st.sampled_from([100, 128, 500]),
    st.lists(
        st.tuples(
            st.sampled_from([0, RAIL, -RAIL, "stuck"]), st.sets(st.integers(0, 5), min_size=1), st.floats(0.6, 2)
        ),
        max_size=3,
    ),
)
def test_planted_stretches_are_read_back(suffix, sfreq, planted):
    signal, expected = eeg(20, sfreq), []
    for number, (value, channels, seconds) in enumerate(planted):
        first = round((1.3 + 6 * number) * sfreq)
        last = first + round(seconds * sfreq)
        for channel in channels:
            signal[channel, first:last] = signal[channel, first] if value == "stuck" else value
        expected.append((first / sfreq, last / sfreq))
    raw, info = cleaned(saved(signal, f"r_eeg.{suffix}", sfreq))
    np.testing.assert_allclose(dead_events(info), expected, atol=0.031)
    assert info["quality"]["interpolated"] == []
    assert np.abs(raw.get_data()).max() < 1e-4  # no rail rings through the filters
    assert any("Dead signal" in note for note in info["quality"]["notes"]) == bool(planted)


def test_hum_from_rail_to_rail_is_dead_but_strong_hum_is_not():
    signal, hum = eeg(10, 256), np.sin(2 * np.pi * 50 * np.arange(2560) / 256)
    signal[0] += RAIL * hum
    signal[1, 1024:1536] = np.clip(10 * RAIL * hum[1024:1536], -RAIL, RAIL)
    dead = find_dead(signal, 256)
    assert dead.any(axis=1).tolist() == [False, True, False, False, False, False]
    np.testing.assert_allclose(stretches(dead[1]) / 256, [[4, 6]], atol=0.3)


@pytest.mark.parametrize(("step", "held"), [(0.51e-6, 1), (2e-6, 1), (5e-6, 1), (1e-6, 8)])
def test_a_coarse_headset_raises_no_alarm(step, held):
    signal = np.repeat(np.round(eeg(600, 128) / step) * step + 4e-3, held, axis=1)
    assert not find_dead(signal, 128 * held).any()


def test_real_recordings_are_dead_only_in_their_padding(real_data):
    for path in [*real_data.glob("eegmat/Subject0[0-2]_2.edf"), *real_data.glob("sam40/sub0[1-3]_trial1_*.edf")]:
        recording = open_recording(path)
        dead = stretches(find_dead(recording.samples(), recording.sfreq).any(axis=0)) / recording.sfreq
        np.testing.assert_allclose(dead.ravel(), [60, 62] if "eegmat" in path.parts else [], atol=0.2)


def test_dead_signal_has_no_say_in_which_channels_and_seconds_are_bad():
    signal = eeg(60)
    signal[1] *= 10
    signal[:, 5500:5600] *= 4
    signal[:, :4000] = 0
    raw, info = cleaned(saved(signal))
    assert (info["quality"]["interpolated"], dead_events(info)) == (["C4"], [(0, 40)])
    loud = high_variance(raw.get_data(), 100, 5, info["dead"])
    assert [55, 56] in loud.tolist()
    assert len(loud) <= 3


def test_a_mostly_dead_channel_is_interpolated_and_a_constant_one_spoils_no_frame():
    signal = eeg(20)
    signal[2, 500:] = RAIL
    info = cleaned(saved(signal))[1]
    assert (info["quality"]["interpolated"], info["dead"]) == (["Cz"], [])
    assert cleaned(saved(signal), bad_channels="none")[1]["dead"] == [[5, 20]]
    signal[2] = 0  # a recorded reference
    assert cleaned(saved(signal), causal=True)[1]["dead"] == []
    info = cleaned(saved(signal), bad_channels="none")[1]
    assert info["dead"] == []
    assert "No signal at all is in Cz" in info["quality"]["notes"][-1]


def test_a_dense_cap_interpolates_a_channel_that_drops_out_and_judges_by_the_rest():
    montage = mne.channels.make_standard_montage("biosemi32")
    places = np.array(list(montage.get_positions()["ch_pos"].values()))
    signal = 8 * places @ eeg(24, channels=3) + 0.05 * eeg(24, seed=1, channels=32)
    signal[:, 200:1000] = 0
    signal[montage.ch_names.index("P3"), 1500:1600] = RAIL
    info = cleaned(saved(signal, sites=montage.ch_names))[1]
    assert info["quality"]["cleaning"] == "prep"
    assert "P3" in info["quality"]["interpolated"]
    assert len(info["quality"]["interpolated"]) < 6
    np.testing.assert_allclose(info["dead"], [[2, 10]], atol=0.05)


def test_a_dead_stretch_after_a_gap_keeps_its_time_when_resampled():
    signal = eeg(20, 200)
    signal[:, 400:1000], signal[0, 2000:2400] = np.nan, RAIL
    info = cleaned(saved(signal, sfreq=200), resample=100)[1]
    np.testing.assert_allclose([*dead_events(info), *info["dead"]], [(10, 12), (7, 9)])


@settings(max_examples=15)
@given(st.lists(st.integers(1, 1499), unique=True, max_size=12))
def test_the_causal_detector_is_the_same_in_any_chunks(cuts):
    signal = eeg(15)
    signal[3, 300:500], signal[:, 900:1000] = 0.1875, 0
    whole, chunked = (CausalCleaner(Preprocessing(causal=True), 100, SITES) for _ in range(2))
    expected = whole(signal)
    parts = [(chunked(signal[:, a:b]), chunked.dead) for a, b in pairwise([0, *sorted(cuts), 1500])]
    np.testing.assert_allclose(np.hstack([part for part, _ in parts]), expected, atol=1e-15)
    assert np.concatenate([dead for _, dead in parts]).tolist() == whole.dead.tolist()
    np.testing.assert_allclose(stretches(whole.dead), [[349, 600], [949, 1100]], atol=1)
    assert np.abs(expected[:, 600:]).max() < 1e-4  # the way back from the rail does not ring


def three_people(flat, annotation=None, **changes):
    rows = []
    for seed, person in enumerate("abc"):
        signal = eeg(60, seed=seed)
        signal[4, :3000] += 2e-5 * np.sin(2 * np.pi * 10 * np.arange(3000) / 100)
        if person == "c" and flat:
            signal[:, 4000:5500] = 0
        file = saved(signal, f"{person}_eeg.fif", annotation=annotation if person == "c" else None)
        rows += [
            {"participant": person, "file": file, "label": label, "onset": onset, "duration": 30}
            for label, onset in (("low", 0), ("high", 30))
        ]
    return write_study(rows, architectures=["logistic"], methods=["group_all"], **changes)


def test_one_persons_zeros_are_bad_frames_and_leave_the_others_scores():
    features = {"log": {"kind": "stft", "fmax": 40, "normalization": "log", "calibration": "unlabelled"}}
    run_here(three_people(True, features=features))
    cube = xr.open_zarr("out/features/log/c.zarr", chunks=None, consolidated=False)
    assert cube["onset"].values[cube["bad"].values].tolist() == list(range(38, 56))
    run_here(three_people(True, mne.Annotations(40, 15, "BAD"), features=features, output="marked"))
    assert scores()["balanced_accuracy"].tolist() == scores("marked")["balanced_accuracy"].tolist()
    assert scores()["balanced_accuracy"][:2].min() > 0.9


def test_the_monitor_marks_the_frames_that_predict_marks():
    features = {
        "live": {"kind": "stft", "fmax": 14, "step": 0.333, "calibration": "running", "artifact_threshold": None}
    }
    run_here(
        three_people(False, features=features, preprocessing={"causal": True}, deploy={"features": "live"}), "pack"
    )
    signal = eeg(30, seed=7).astype(np.float32).astype(float)
    signal[1, 517:803], signal[:, 1500:1777], signal[:, 2000:2100], signal[0, 2080:2300] = RAIL, 0, np.nan, 0
    bundle = Bundle("out/bundle.safetensors")
    table, monitor = bundle.predict(saved(signal)), Monitor(bundle, 100, SITES)
    estimates = [one for chunk in np.array_split(signal, 41, axis=1) for one in monitor.push(chunk)]
    assert [one.bad_frames for one in estimates] == table["bad_frames"].tolist()
    assert 0.3 < np.mean(table["bad_frames"] > 0) < 0.8
    np.testing.assert_allclose([one.probabilities["high"] for one in estimates], table["p_high"], atol=1e-3)
