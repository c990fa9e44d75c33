import json
from pathlib import Path

import mne
import numpy as np
import pytest
from helpers import first, run_here, simulate_cohort, write_study
from scipy.signal import welch

from eeg_workload.deploy.bundle import Bundle
from eeg_workload.errors import UserError
from eeg_workload.preprocessing import bad_channels
from eeg_workload.preprocessing.clean import clean, clean_file, join_runs
from eeg_workload.preprocessing.clean_settings import Extent
from eeg_workload.preprocessing.screen import session_bad_channels
from eeg_workload.preprocessing.settings import Preprocessing
from eeg_workload.recordings.channels import nearest_sites, positions
from eeg_workload.recordings.read import open_recording


def loaded(row):
    return join_runs(open_recording(row["file"]), 0, 1e9)[0]


def test_the_faulty_channel_is_interpolated_and_recorded(cohort):
    graph = run_here(write_study(first(cohort, 3)), "clean")
    raw = loaded(cohort[0])
    loudest = raw.ch_names[raw.get_data().std(axis=1).argmax()]
    found = [graph.store.info(graph.jobs[f"clean/sim01/session1_block{n}.edf"].ref, dict)["quality"] for n in (1, 2)]
    assert [(info["cleaning"], info["interpolated"]) for info in found] == [("sparse", [loudest]), ("sparse", [])]


def test_cleaning_removes_hum_offsets_flat_and_missing_channels(cohort):
    raw = loaded(cohort[2])
    hum = welch(raw.get_data(), 128, nperseg=128)[1][:, 50].mean()
    raw[:] = raw.get_data() + np.linspace(-0.05, 0.05, 19)[:, None]
    raw["Cz"], raw["O1", 100:2000] = 0.01, np.nan
    raw.save("faulty_eeg.fif", verbose="error")
    raw = loaded({"file": Path("faulty_eeg.fif")})
    raw, done = clean(raw, Preprocessing(line_frequency=50))
    data = raw.get_data()
    assert done["interpolated"] == ["Cz", "O1"]
    assert welch(data, 128, nperseg=128)[1][:, 50].mean() < hum / 50
    assert np.abs(data.mean(axis=0)).max() < 1e-12
    assert 3e-6 < data.std(axis=1).min() < data.std(axis=1).max() < 1e-4


def test_a_recording_that_loses_too_many_channels_fails_by_name(cohort):
    rows, raw = first(cohort, 3), loaded(cohort[2])
    raw[:7] = 0
    raw.save("dead_eeg.fif", verbose="error")
    rows[2]["file"] = rows[3]["file"] = "dead_eeg.fif"
    with pytest.raises(UserError, match=r"dead_eeg.fif: 7 of 19 channels are bad \(C3, C4.*max_bad_fraction"):
        run_here(write_study(rows), "clean")


def test_prep_is_the_default_for_a_dense_cap_and_finds_the_fault(tmp_path):
    rows = simulate_cohort(tmp_path, participants=2, blocks=2, seconds=8, montage="biosemi64", format="bdf")
    raw = loaded(rows[0])
    loudest = raw.ch_names[raw.get_data().std(axis=1).argmax()]
    raw, done = clean(raw, Preprocessing(line_frequency=50))
    assert done["cleaning"] == "prep"
    assert loudest in done["interpolated"]
    assert raw.get_data().std(axis=1).max() < 1e-4


def test_64_of_biosemis_128_are_chosen_by_position():
    chosen = nearest_sites("biosemi64", "biosemi128", list(positions("biosemi128")))
    named = dict(zip(positions("biosemi64"), chosen, strict=True))
    assert len(set(chosen)) == 64
    assert [named[site] for site in ("Cz", "Pz", "Oz", "Fz", "T7", "T8")] == ["A1", "A19", "A23", "C21", "D23", "B26"]


@pytest.mark.parametrize("suffix", ["edf", "bdf", "vhdr", "set", "fif"])
def test_every_format_gives_the_same_signal(cohort, suffix, tmp_path):
    raw, path = loaded(cohort[2]), tmp_path / f"copy_eeg.{suffix}"
    if suffix == "fif":
        raw.save(path, verbose="error")
    else:
        mne.export.export_raw(path, raw, verbose="error")
    copy = loaded({"file": path})
    assert copy.ch_names == raw.ch_names
    np.testing.assert_allclose(copy.get_data(), raw.get_data(), atol=2e-8)


def test_eegmat_has_19_channels_under_todays_names(real_data):
    recording = open_recording(real_data / "eegmat/Subject03_2.edf")
    assert recording.dropped == ["EEG A2-A1", "ECG ECG"]
    assert recording.renamed["EEG T5"] == "P7"
    assert clean(join_runs(recording, 0, 60)[0], Preprocessing())[1]["interpolated"] == []


def test_a_sessions_recordings_can_share_their_bad_channels(cohort):
    rows, changes = first(cohort, 3), {"architectures": ["logistic"], "methods": ["group_all"]}
    study = write_study(rows, preprocessing={"bad_channel_unit": "session"}, deploy={"features": "spectra"}, **changes)
    graph, raw = run_here(study, "pack"), loaded(cohort[0])
    faulty = [raw.ch_names[raw.get_data().std(axis=1).argmax()]]
    infos = [graph.store.info(graph.jobs[f"clean/sim01/session1_block{n}.edf"].ref, dict) for n in (1, 2)]
    assert [info["quality"]["interpolated"] for info in infos] == [faulty, faulty]
    assert json.loads(Path("out/clean/sim01/1.channels.json").read_text()) == {"bad": faulty}
    recordings = Bundle("out/bundle.safetensors")._clean([(rows[n]["file"], "") for n in (0, 2)], None)
    assert [recording.info["quality"]["interpolated"] for recording in recordings] == [faulty, faulty]


def test_prep_condemns_a_sessions_channel_by_majority(cohort, monkeypatch):
    flagged = iter([["Cz", "Fz"], ["Cz", "Pz"], ["O1"]])
    monkeypatch.setattr(bad_channels, "find_by_prep", lambda raw, lines: next(flagged))
    recordings = [(open_recording(cohort[2]["file"]), Extent(0, 5))] * 3
    assert session_bad_channels(recordings, Preprocessing(bad_channels="prep", bad_channel_unit="session")) == ["Cz"]


def test_given_its_own_bad_channels_a_recording_is_cleaned_as_by_prep(real_data):
    recording, settings = open_recording(real_data / "sam40/sub01_trial1_relax.edf"), Preprocessing(line_frequency=50)
    by_prep, info = clean_file(recording, settings)
    assert info["quality"]["interpolated"] == ["CP5", "F3", "Fp2", "Pz"]  # by pyprep with its defaults
    bad = session_bad_channels([(recording, Extent())], Preprocessing(line_frequency=50, bad_channel_unit="session"))
    given = clean_file(recording, settings, bad=bad)[0]
    np.testing.assert_allclose(given.get_data(), by_prep.get_data(), atol=1e-12)
