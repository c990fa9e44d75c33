"""Lost packets: bridging them, telling them from late ones, and saying how much they cost."""

import itertools
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock

import mne
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml
from helpers import predictions, run_here, write_study
from hypothesis import given, settings
from hypothesis import strategies as st
from made_up_files import FOUR, SIGNAL, edf, opened, raw_of, xdf

from eeg_workload import Bundle, Monitor
from eeg_workload.cli import main
from eeg_workload.deploy import amplifier
from eeg_workload.deploy.arrivals import Arrivals
from eeg_workload.deploy.stream import replay
from eeg_workload.errors import UserError
from eeg_workload.preprocessing.clean import clean_file, join_runs
from eeg_workload.preprocessing.settings import Preprocessing
from eeg_workload.recordings.settings import Reading

PLAIN = {
    "classes": ["rest", "task"],
    "features": {"spectra": {"kind": "stft", "fmax": 30}},
    "sequence_lengths": [5],
    "architectures": ["ridge"],
    "methods": ["group_all"],
}
LOST = [3, 9.5, 15, 19, 24.5]


def without(total, *gaps):
    """The numbers of the samples that are left. Each gap is a first sample and a count."""
    return np.setdiff1d(np.arange(total), [n for first, count in gaps for n in range(first, first + count)])


def with_counter(path, data, kept, names=FOUR):
    rows = np.vstack([data[:, kept], kept % 128 * 1e6])
    raw_of(rows, [*names, "COUNTER"]).save(path, fmt="double")
    return path


def with_holes(data, kept):
    return np.where(np.isin(np.arange(data.shape[1]), kept), data, np.nan)


def lossy(kind, kept):
    """Ten seconds of which only the samples `kept` were recorded."""
    if kind == "counter":
        return with_counter("r_eeg.fif", SIGNAL, kept)
    if kind == "xdf":
        return xdf([("amp", "EEG", 128, 50 + kept / 128, SIGNAL.T[kept])])
    if kind == "timestamps":
        pd.DataFrame(SIGNAL.T[kept], columns=FOUR).assign(time=kept / 128).to_csv("r.csv", index=False)
        return "r.csv"
    raw_of(with_holes(SIGNAL, kept)).save("r_eeg.fif", fmt="double")
    return "r_eeg.fif"


@pytest.mark.parametrize("kind", ["counter", "xdf", "timestamps", "missing values"])
def test_a_short_gap_becomes_a_straight_line_and_a_long_one_stays(kind):
    kept = without(1280, (300, 8), (600, 8), (1000, 64))
    recording = opened(lossy(kind, kept), sfreq=128, bridge_gaps=0.1)
    expected = [np.interp(np.arange(1000), kept, values[kept]) for values in SIGNAL]
    np.testing.assert_allclose(join_runs(recording, 0, 10)[0].get_data()[:, :1000] * 1e6, expected, atol=1e-6)
    info = clean_file(recording, Preprocessing(causal=True))[1]
    np.testing.assert_allclose(np.array(info["runs"]) * 128, [[0, 1000, 0], [1064, 216, 1000]], atol=1e-3)
    assert [info["quality"][key] for key in ("gaps", "bridged_gaps", "bridged_seconds")] == [1, 2, 0.125]


SHORT_AND_LONGER = without(1280, *((first, 3) for first in range(100, 1200, 64)), (630, 8), (1150, 8))


@pytest.mark.parametrize("kind", ["counter", "xdf", "timestamps", "missing values"])
def test_short_losses_are_filled_and_not_added_to_the_next_gap(kind):
    recording = opened(lossy(kind, SHORT_AND_LONGER), sfreq=128, bridge_gaps=0.1)
    expected = [np.interp(np.arange(1280), SHORT_AND_LONGER, values[SHORT_AND_LONGER]) for values in SIGNAL]
    np.testing.assert_allclose(join_runs(recording, 0, 10)[0].get_data() * 1e6, expected, atol=1e-6)


@pytest.mark.parametrize("counter", [True, False])
def test_a_stream_shows_the_same_short_losses(counter):
    arrivals, found = Arrivals(128, 2, bridge_gaps=0.1), []
    for numbers in np.array_split(SHORT_AND_LONGER, 100):
        found += arrivals.add(np.array([np.pi * numbers, numbers % 256 * counter]), 100 + numbers / 128)
    lost = [round(arrived.lost * 128) for arrived in [*found, *arrivals.release()] if arrived.lost is not None]
    assert lost == [step - 1 for step in np.diff(SHORT_AND_LONGER) if step > 1]


@pytest.mark.parametrize("causal", [True, False])
def test_the_hum_goes_on_across_a_gap(causal):
    turns = 2 * np.pi * 50.03 * np.arange(2560) / 256
    hum = np.outer([50, 120, 180, 250], np.sin(turns + 1) + 0.2 * np.sin(2 * turns))
    cleaned = []
    for lost in (np.s_[:0], np.s_[1200:1216]):
        data = hum + np.random.default_rng(0).normal(0, 1, hum.shape)
        data[:, lost] = np.nan
        mne.io.RawArray(data * 1e-6, mne.create_info(FOUR, 256, "eeg")).save("r_eeg.fif", overwrite=True)
        cleaning = Preprocessing(line_frequency=50, causal=causal, bad_channels="none")
        cleaned.append(clean_file(opened("r_eeg.fif", bridge_gaps=0.1), cleaning)[0].get_data() * 1e6)
    assert np.abs(cleaned[1] - cleaned[0]).max() < 10  # a straight line alone leaves about 100 µV


def test_a_jump_of_edf_is_bridged():
    data = edf(annotations=[], data_record_duration=0.25).read_bytes().replace(b"EDF+C", b"EDF+D")
    Path("r.edf").write_bytes(data.replace(b"+9.75\x14", b"+9.81\x14"))
    assert len(opened("r.edf").runs) == 2
    info = clean_file(opened("r.edf", bridge_gaps=0.1), Preprocessing(causal=True))[1]
    assert info["bridged"] == [[9.75, 9.75 + 8 / 128]]


def test_borders_are_never_bridged():
    epochs = np.stack(np.split(SIGNAL * 1e-6, 5, axis=1))
    epochs[1, :, -4:] = np.nan
    mne.EpochsArray(epochs, mne.create_info(FOUR, 128, "eeg")).save("r-epo.fif")
    raw = mne.io.read_raw(lossy("counter", without(1280, (300, 8), (600, 8))), preload=True)
    raw.set_annotations(mne.Annotations([300 / 128, 8], 0, "boundary")).save("cut_eeg.fif", fmt="double")
    for file, gaps, bridged in (("r-epo.fif", 4, 0), ("cut_eeg.fif", 2, 1)):
        quality = clean_file(opened(file, bridge_gaps=1), Preprocessing(causal=True))[1]["quality"]
        assert (quality["gaps"], quality["bridged_gaps"]) == (gaps, bridged)


def test_gaps_of_no_whole_number_of_samples_do_not_make_the_time_drift():
    stamps = np.arange(1280) / 128 + np.arange(1280) // 160 * 8.4 / 128
    recording = opened(xdf([("amp", "EEG", 128, stamps, SIGNAL.T)]), bridge_gaps=0.1)
    assert join_runs(recording, 0, 20)[0].n_times == 1280 + round(7 * 8.4)


def lossy_study(kind="counter", lost_at=LOST, **changes):
    """Three people, whose task recordings lose a packet of 62 ms at each of these seconds."""
    rows, random = [], np.random.default_rng(0)
    for person in ("p1", "p2", "p3"):
        for label, lost in (("rest", []), ("task", lost_at)):
            data, file = random.normal(0, 15, (4, 3840)), f"{person}_{label}_eeg.fif"
            kept = without(3840, *((round(128 * second), 8) for second in lost))
            if kind == "counter":
                with_counter(file, data, kept)
            else:
                raw_of(with_holes(data, kept)).save(file)
            rows.append({"participant": person, "file": file, "label": label})
    return str(write_study(rows, **PLAIN | changes))


@pytest.mark.parametrize("kind", ["counter", "missing values"])
def test_check_says_what_gaps_cost_and_init_drafts_the_remedy(kind, capsys):
    assert main(["check", lossy_study(kind)]) == 0
    said = capsys.readouterr().out
    # Only the stretch from 3.06 to 9.5 s holds a window of 6 s, where 25 would fit.
    for text in ("rest 90 of 90, task 18 of 90", "p2: rest 30 of 30, task 6 of 30", "0% of rest, 96% of task"):
        assert text in said
    assert "differs by class" in said
    assert "Set `reading.bridge_gaps` to 0.1, which fills 15 of the gaps" in said
    assert "no problems found" not in said

    assert main(["init", "mine", "--recordings", "."]) == 0
    assert yaml.safe_load(Path("mine/study.yaml").read_text())["reading"] == {"bridge_gaps": 0.1}
    assert main(["check", "mine/study.yaml"]) == 0
    said = capsys.readouterr().out
    assert "task 90 of 90 (0.9 filled)" in said
    assert "Windows are lost" not in said
    assert "0.0% of rest, 1.0% of task" in said
    assert "hold some are 0% of rest, 100% of task" in said

    for file in Path().glob("*_task_eeg.fif"):
        file.unlink()
    assert main(["init", "intact", "--recordings", "."]) == 0
    assert "reading" not in yaml.safe_load(Path("intact/study.yaml").read_text())


def test_check_compares_the_windows_that_hold_filling(capsys):
    assert main(["check", lossy_study(lost_at=[9.5, 19.5], reading={"bridge_gaps": 0.1})]) == 0
    said = capsys.readouterr().out
    # Each of the two gaps lies in 6 of the 25 windows, but they fill only 0.4% of the seconds.
    assert "hold some are 0% of rest, 48% of task" in said
    assert "no problems found" not in said


def test_a_study_that_gaps_leave_no_window_is_told_the_setting(capsys):
    assert main(["check", lossy_study(sequence_lengths=[10])]) == 1
    assert "Set `reading.bridge_gaps` to 0.1" in capsys.readouterr().err


@pytest.mark.parametrize(("seconds", "windows"), [(0, 3), (0.1, 75)])
def test_bridging_brings_the_windows_back_and_the_cube_says_how_much_is_filling(seconds, windows):
    run_here(lossy_study(reading={"bridge_gaps": seconds}), "predict")
    assert pd.concat(predictions().values())["label"].value_counts().to_dict() == {"rest": 75, "task": windows}
    cube = xr.open_zarr("out/features/spectra/p1.zarr")
    assert ("bridged" in cube.coords) == bool(seconds)
    if seconds:
        gaps = [sum(onset <= second < onset + 2 for second in LOST) for onset in range(29)]
        np.testing.assert_allclose(cube["bridged"], [0] * 29 + [count * 8 / 256 for count in gaps])


def test_the_monitor_and_a_replay_bridge_as_predict_does():
    live = {"kind": "stft", "fmax": 30, "calibration": "running", "artifact_threshold": None}
    changes = {"features": {"spectra": live}, "preprocessing": {"causal": True, "line_frequency": 50}}
    changes |= {"sequence_lengths": [2], "deploy": {}}
    run_here(lossy_study(reading={"bridge_gaps": 0.5, "other_channels": ["TP9"]}, **changes), "pack")
    bundle, data = Bundle("out/bundle.safetensors"), np.random.default_rng(1).normal(0, 15, (4, 3840))
    kept = without(3840, (300, 8), (1050, 60), (2000, 100), (2900, 8), (2910, 8))
    with pytest.warns(UserWarning, match=r"loses 4 of its 28 windows .* 1, of 0\.78 s .* too long for `reading"):
        expected = bundle.predict(with_counter("new_eeg.fif", data, kept))
    # The second gap is 23% of the frames at 7 and 8 s. The third is too long, and cuts the windows.
    assert expected.loc[expected["bad_frames"] > 0, "end"].tolist() == [9, 10, 11]
    assert (expected["end"].diff() > 1.01).sum() == 1

    monitor, holed = Monitor(bundle, 128, FOUR), with_holes(data * 1e-6, kept)
    pushed = [estimate for chunk in np.array_split(holed, 700, axis=1) for estimate in monitor.push(chunk)]
    for found in (pushed, list(replay(bundle, [Path("new_eeg.fif")], speed=0))):
        np.testing.assert_allclose([e.probabilities["task"] for e in found], expected["p_task"], atol=1e-5)
        np.testing.assert_allclose([e.end for e in found], expected["end"])
        assert [e.bad_frames for e in found] == expected["bad_frames"].tolist()

    bundle.reading = bundle.reading.model_copy(update={"bridge_gaps": 0})
    file = with_counter("cut_eeg.fif", data, without(3840, *((first, 20) for first in range(250, 3800, 256))))
    with pytest.raises(UserError, match=r"loses 28 of its 28 windows .* Set `reading\.bridge_gaps` to 0\.2"):
        bundle.predict(file)


@settings(max_examples=15)
@given(
    size=st.sampled_from([8, 16, 32]),
    late=st.sampled_from([0, 0.1, 0.35, 1.5]),
    lost=st.lists(st.sampled_from([0, 1, 2, 40]), min_size=4, max_size=4),
    counter=st.booleans(),
    seed=st.integers(0, 1000),
)
def test_late_chunks_are_kept_and_lost_ones_are_found(size, late, lost, counter, seed):
    """Every 4 s a chunk comes late, and in between some are lost. Each is stamped when it is sent."""
    random, arrivals, found, kept, sent, first = np.random.default_rng(seed), Arrivals(128, 2), [], [], 0, 0
    for number in range(18 * 128 // size):
        period, place = divmod(number * size, 512)
        first += size * lost[period] if place == 384 else 0
        numbers, first = first + np.arange(size), first + size
        sent = max(sent, 100 + numbers[-1] / 128 + late * (place == 128)) + random.uniform(0, 0.002)
        count = numbers % 256 * counter
        count[0] += 77 * (counter and period == 0 and place == 288)  # a wild value
        found += arrivals.add(np.array([np.pi * numbers, count]), sent - (numbers[-1] - numbers) / 128)
        kept += list(numbers)
    found += arrivals.release()
    pieces = [(arrived.samples[0] / np.pi).round() for arrived in found]
    assert np.concatenate(pieces).tolist() == kept
    missing = [later[0] - earlier[-1] - 1 for earlier, later in itertools.pairwise(pieces)]
    assert [count for count in missing if count] == [size * count for count in lost if count]
    assert [round((arrived.lost or 0) * 128) for arrived in found[1:]] == missing
    ends = [100 + (piece[-1] + 1) / 128 for piece in pieces]
    np.testing.assert_allclose([arrived.end for arrived in found], ends, atol=0.02)


def test_a_clock_that_begins_anew_is_a_break_of_unknown_length():
    arrivals = Arrivals(128, 4)
    found = [*arrivals.add(SIGNAL, 500 + np.arange(1280) / 128), *arrivals.add(SIGNAL, np.arange(1280) / 128)]
    assert [(arrived.lost, arrived.end) for arrived in found] == [(None, 510), (0, 10)]


@pytest.mark.parametrize(
    ("rate", "stall", "expected"), [(250, 0, 250), (512, 0, 512), (500.5, 0, None), (500, 15, None)]
)
def test_a_stream_that_is_stamped_at_another_rate_than_it_states(rate, stall, expected, monkeypatch, recwarn):
    stamps = np.arange(10_000) / rate
    stamps[(stamps > 2) & (stamps < 2 + stall)] = 2 + stall
    pulls = [(np.zeros((len(part), 4)), part) for part in np.array_split(stamps, 40)]
    info = SimpleNamespace(name="amp", sfreq=500, get_channel_names=lambda: FOUR, get_channel_units=lambda: None)
    inlet = Mock(pull_chunk=Mock(side_effect=[*pulls, RuntimeError("lost")]))
    monkeypatch.setattr(amplifier, "_connections", lambda *_: [(inlet, info)])
    chunks = list(amplifier.read_amplifier(Reading(bridge_gaps=0.1), None, wait=0))
    assert not any(chunk.lost for chunk in chunks)
    said = [str(warning.message).partition(". If")[0] for warning in recwarn]
    assert said == ([f"amp states 500 Hz, but its timestamps give {expected:.1f} Hz"] if expected else [])


def test_an_outlet_that_answers_while_it_closes_is_waited_for(monkeypatch):
    def stream(uid):
        return SimpleNamespace(name="amp", source_id="amp", stype="EEG", uid=uid, sfreq=128)

    def inlet(uid, first):
        info = SimpleNamespace(**vars(stream(uid)), get_channel_names=lambda: FOUR, get_channel_units=lambda: None)
        pulls = [(SIGNAL.T, first + np.arange(1280) / 128), RuntimeError("lost")]
        return Mock(get_sinfo=Mock(side_effect=[info, RuntimeError("lost")]), pull_chunk=Mock(side_effect=pulls))

    looks = iter([[stream(1)]] * 4 + [[], [stream(2)]])
    inlets = [inlet(1, 0), Mock(open_stream=Mock(side_effect=RuntimeError("lost"))), inlet(2, 15)]
    lsl = SimpleNamespace(resolve_streams=lambda _: next(looks), StreamInlet=Mock(side_effect=inlets))
    monkeypatch.setattr(amplifier, "load_lsl", lambda: lsl)
    chunks = amplifier.read_amplifier(Reading(), None, wait=600)
    assert [(chunk.lost, chunk.end) for chunk in (next(chunks), next(chunks))] == [(None, 10), (5, 25)]
