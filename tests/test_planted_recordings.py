"""Whatever is planted in a recording is read back, in each format that can be written."""

import tempfile
from contextlib import chdir
from dataclasses import dataclass

import edfio
import mne
import numpy as np
import pandas as pd
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st
from made_up_files import opened, pulses, raw_of, xdf

SECONDS = 12
OTHERS = {
    "constant": lambda draw, size: np.full(size, 24.0),
    "score": lambda draw, size: draw.integers(0, 5, size).astype(float),
    "condition": lambda draw, size: 1.0 + (np.arange(size) > size // 3),
    "battery": lambda draw, size: 90 - np.arange(size) // 50 * 0.37,
}


@dataclass
class Planted:
    sfreq: int
    eeg: dict
    """In µV, with a dead stretch."""
    others: dict
    """With a sample counter, and the markers' channel."""
    times: np.ndarray
    markers: list

    @property
    def channels(self):
        return self.others | self.eeg


@st.composite
def planted(draw):
    sfreq, random = draw(st.sampled_from([100, 128, 250])), np.random.default_rng(draw(st.integers(0, 999)))
    size = SECONDS * sfreq
    names = draw(st.sampled_from([["Cz", "Fz", "O1", "T7"], ["ch1", "ch2", "ch3"], ["back", "left", "right"]]))
    data = random.normal(0, 20, (len(names), size))
    dead = draw(st.integers(0, SECONDS - 3)) * sfreq
    data[: draw(st.integers(0, len(names))), dead : dead + 3 * sfreq] = draw(st.sampled_from([0, 300]))

    ticks = np.arange(size)
    for second in draw(st.sets(st.sampled_from([3, 6, 9]))):
        ticks[second * sfreq :] += draw(st.integers(sfreq // 4, 240))
    codes = draw(st.dictionaries(st.integers(1, 4 * SECONDS - 1).map(lambda n: n * sfreq // 4), st.integers(1, 99)))
    others = {"seq": ticks % 256.0, "Marker": pulses(codes, draw(st.sampled_from([1, 4])), size)}
    for name in draw(st.sets(st.text("qwjk", min_size=3, max_size=6), max_size=5).map(sorted)):
        others[name] = OTHERS[draw(st.sampled_from(list(OTHERS)))](random, size)
    markers = [(ticks[at] / sfreq, str(code)) for at, code in sorted(codes.items())]
    return Planted(sfreq, dict(zip(names, data, strict=True)), others, ticks / sfreq, markers)


def write(recording, kind):
    channels, sfreq, path = recording.channels, recording.sfreq, f"r.{kind}"
    data = np.array(list(channels.values()))
    if kind in ("edf", "bdf"):
        file, signal = (edfio.Bdf, edfio.BdfSignal) if kind == "bdf" else (edfio.Edf, edfio.EdfSignal)
        file([signal(row, sfreq, label=name, physical_dimension="uV") for name, row in channels.items()]).write(path)
    elif kind == "csv":
        pd.DataFrame({"time": recording.times, **channels}).to_csv(path, index=False, float_format="%.4f")
    elif kind == "txt":
        np.savetxt(path, data.T, "%.4f", header=f"Sampling rate: {sfreq} Hz\n{' '.join(channels)}")
    elif kind == "xdf":
        xdf([("amp", "EEG", sfreq, 70 + recording.times, data.T, dict.fromkeys(channels, ""))])
    elif kind == "mat":
        scipy.io.savemat(path, {"data": data, "srate": sfreq, "names": list(channels)})
    elif kind == "fif":
        raw_of(data, list(channels), sfreq).save(path)
    else:
        mne.export.export_raw(path, raw_of(data, list(channels), sfreq))
    return path


@pytest.mark.parametrize("kind", ["edf", "bdf", "vhdr", "set", "fif", "xdf", "mat", "csv", "txt"])
@settings(max_examples=12)
@given(planted())
def test_channels_gaps_dead_stretches_and_markers_come_back(kind, recording):
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        read = opened(write(recording, kind))
        assert (read.channels, read.sfreq, read.problems) == (list(recording.eeg), recording.sfreq, [])
        np.testing.assert_allclose(read.samples() * 1e6, list(recording.eeg.values()), atol=0.02)
    times = np.concatenate([run.time + np.arange(run.size) / read.sfreq for run in read.runs])
    np.testing.assert_allclose(times, recording.times, atol=1e-3)
    assert [(event.onset, event.name) for event in read.events()] == [
        (pytest.approx(onset, abs=1e-3), name) for onset, name in recording.markers
    ]
