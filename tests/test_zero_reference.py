"""A reference electrode that was stored as zeros comes back through the new reference."""

import itertools

import numpy as np
import pytest
from helpers import write_study
from made_up_files import opened, raw_of

from eeg_workload.preprocessing.clean import clean, clean_file
from eeg_workload.preprocessing.clean_settings import Extent
from eeg_workload.preprocessing.screen import session_bad_channels
from eeg_workload.preprocessing.settings import Preprocessing
from eeg_workload.recordings.channels import positions
from eeg_workload.study.headers import check_headers
from eeg_workload.study.load import load_study

SITES = ["C3", "C4", "Cz", "F3", "F4", "P3", "P4", "Pz"]
TRUE = np.random.default_rng(0).normal(0, 20, (8, 1280))
RECORDED = TRUE - TRUE[-1]


def saved(data, name="r_eeg.fif"):
    raw_of(data, SITES).save(name, fmt="double", overwrite=True)
    return opened(name)


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, TRUE - TRUE.mean(axis=0)),
        ({"causal": True}, TRUE - TRUE.mean(axis=0)),
        ({"reference": ["C3", "C4"]}, TRUE[2:] - TRUE[:2].mean(axis=0)),
        ({"reference": ["Pz"]}, RECORDED[:-1]),
    ],
)
def test_the_reference_is_restored_as_it_is_live(settings, expected):
    raw, info = clean_file(saved(RECORDED + 0.0076), Preprocessing(highpass=None, **settings))
    assert (info["quality"]["interpolated"], info["dead"]) == ([], [])
    assert not any("dead" in note for note in info["quality"]["notes"])
    np.testing.assert_allclose(np.diff(raw.get_data()) * 1e6, np.diff(expected), atol=1e-6)


@pytest.mark.parametrize(
    ("row", "value", "bad"),
    [(0, 0, ["C3"]), (0, TRUE[0] / 50, ["C3"]), (2, 0, ["Cz", "Pz"]), (7, 300, ["Pz"]), (7, np.nan, ["Pz"])],
)
def test_a_dead_electrode_is_still_interpolated(row, value, bad):
    data = RECORDED.copy()
    data[row] = value
    assert clean_file(saved(data), Preprocessing())[1]["quality"]["interpolated"] == bad


def test_a_channel_that_is_zero_in_only_some_of_a_session_is_no_reference():
    settings = Preprocessing(bad_channel_unit="session")
    zero, live = (saved(RECORDED), Extent()), (saved(TRUE, "s_eeg.fif"), Extent())
    assert session_bad_channels([zero, zero], settings) == []
    assert session_bad_channels([zero, live], settings) == ["Pz"]


@pytest.mark.parametrize(
    ("zero", "unit", "advice"),
    [
        ({"a high"}, "recording", "set `preprocessing.bad_channel_unit: session`"),
        ({"a high"}, "session", None),
        ({"a low", "a high"}, "session", "mark it bad in the file, or list it in `reading.drop`"),
        ({"a low", "a high", "b low", "b high"}, "recording", None),
    ],
)
def test_check_names_a_supposed_reference_that_is_live_elsewhere(zero, unit, advice):
    rows, random = [], np.random.default_rng(0)
    for person, label in itertools.product("ab", ("low", "high")):
        data = random.normal(0, 20, (8, 1280))
        data[-1] *= f"{person} {label}" not in zero
        rows.append({"participant": person, "label": label, "file": saved(data, f"{person}_{label}_eeg.fif").path})
    plain = {"architectures": ["ridge"], "methods": ["group_all"], "sequence_lengths": [1]}
    features = {"spectra": {"kind": "stft", "fmax": 30}}
    study = write_study(rows, preprocessing={"bad_channel_unit": unit}, features=features, **plain)
    said = [note for note in check_headers(load_study(study)).notes if "Pz is all zeros" in note]
    assert len(said) == (len(zero) if advice else 0)
    assert all(advice in note for note in said)


def test_prep_keeps_the_reference():
    sites, random = list(positions("biosemi16")), np.random.default_rng(0)
    places = np.array(list(positions("biosemi16").values())) * 10
    true = places @ random.normal(0, 30, (3, 1280)) + random.normal(0, 0.5, (16, 1280))
    raw = raw_of(true - true[sites.index("Pz")], sites).set_montage("biosemi16")
    raw, done = clean(raw, Preprocessing(bad_channels="prep", highpass=None))
    assert "Pz" not in done["interpolated"]
    assert np.corrcoef(raw.get_data("Pz")[0], (true - true.mean(axis=0))[sites.index("Pz")])[0, 1] > 0.99
