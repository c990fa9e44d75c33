"""Recordings as they come: names, units, rates, gaps and formats."""

import csv
import json
import shutil
from pathlib import Path

import edfio
import h5py
import mne
import mne_bids
import numpy as np
import pandas as pd
import pytest
import scipy.io
import xarray as xr
from helpers import first, run_here, write_study
from hypothesis import given
from hypothesis import strategies as st
from made_up_files import FOUR, SIGNAL, edf, noise, opened, raw_of, xdf

from eeg_workload.cli import main
from eeg_workload.errors import UserError
from eeg_workload.preprocessing.clean import clean, join_runs
from eeg_workload.preprocessing.settings import Preprocessing
from eeg_workload.recordings.channels import BANKS, positions
from eeg_workload.recordings.companions import recording_files
from eeg_workload.recordings.timestamps import clock


def cube(file, spans, **changes):
    """Of a participant with this one file; the second participant only makes the study valid."""
    raw_of(np.random.default_rng(9).normal(0, 20, (4, 2560))).save("other_eeg.fif", overwrite=True)
    rows = [{"participant": "a", "file": file, "label": c, "onset": t, "duration": d} for c, t, d in spans]
    rows += [
        {"participant": "b", "file": "other_eeg.fif", "label": c, "onset": t, "duration": 10}
        for c, t in (("low", 0), ("high", 10))
    ]
    methods = ["ensemble_folds"]
    write_study(rows, methods=methods, sequence_lengths=[1], **changes)
    run_here(until="cube")
    return xr.open_zarr("out/features/spectra/a.zarr").load()


def test_inspect_gives_the_expected_values_of_real_files(real_data, capsys):
    with (real_data / "formats/expected.tsv").open() as stream:
        rows = list(csv.DictReader(stream, delimiter="\t"))
    assert len(rows) == 9
    for row in rows:
        assert main(["inspect", str(real_data / "formats" / row["path"]), "--json"]) == 0
        found = json.loads(capsys.readouterr().out)
        assert found["n_eeg"] == int(row["n_eeg"]) == len(found["channels"])
        for key in ("sfreq_hz", "duration_s", "median_sd_uv"):
            assert found[key] == pytest.approx(float(row[key]), rel=0.01), row["path"]
        assert ("µV is assumed" in " ".join(found["notes"])) == row["path"].startswith("text")
        assert found["marked_bad"] == ["PO10"] * row["path"].startswith("bids")


def test_names_are_standardised_and_other_signals_dropped(capsys):
    eeg = {"EEG Fp1-Ref": "Fp1", "FP2": "Fp2", "Cz..": "Cz", "T3": "T7", "EEG T6-LE": "P8"}
    others = ["EOG left", "ECG", "Status", "COUNTER", "Accel X", "CQ_Fp1", "GYROX", "EEG A2-A1"]
    recording = opened(edf([*others, *eeg]))
    assert (recording.renamed, recording.dropped) == (eeg, others)
    np.testing.assert_allclose(recording.samples()[0] * 1e6, noise(10), atol=0.01)  # Cz sorts first
    assert main(["inspect", "r.edf"]) == 0
    assert "T3 -> T7" in capsys.readouterr().out


@pytest.mark.parametrize(("names", "drop"), [(["F1", "F2", "F1"], "F1-1"), (["T3", "F2", "T7"], "T7")])
def test_two_channels_at_one_site_need_a_setting(names, drop):
    assert "`reading.drop`" in opened(edf(names)).problems[0]
    recording = opened("r.edf", drop=[drop])
    assert (len(recording.channels), recording.problems) == (2, [])


def test_biosemi_banks_go_by_the_named_cap():
    assert opened(edf(BANKS)).montage is None
    names = opened("r.edf", "biosemi64").names
    assert [names[pin] for pin in ("A1", "A2", "B16", "B32")] == ["Fp1", "AF7", "Cz", "O2"]
    assert len(opened(edf(list(positions("biosemi128"))), "biosemi128", "biosemi64").channels) == 64
    with pytest.raises(UserError, match="more electrodes than biosemi64"):
        opened("r.edf", "biosemi64")
    with pytest.raises(UserError, match="are not sites of biosemi128"):
        opened(edf(["C3", "C4", "Fz", "Pz", "Oz"]), "biosemi128")


def test_channels_without_positions_are_usable_until_one_is_bad():
    raw_of(names=list("wxyz")).save("r_eeg.fif")
    raw = join_runs(opened("r_eeg.fif"), 0, 10)[0]
    assert clean(raw.copy(), Preprocessing())[1]["interpolated"] == []
    raw["x"] = 0
    with pytest.raises(UserError, match="x cannot be interpolated without electrode positions"):
        clean(raw, Preprocessing())
    raw = join_runs(opened("r_eeg.fif", rename=dict(zip("wxyz", FOUR, strict=True))), 0, 10)[0]
    raw["AF8"] = 0
    assert clean(raw, Preprocessing())[1]["interpolated"] == ["AF8"]


@pytest.mark.parametrize(("unit", "scale"), [("uv", 1), ("UV", 1), ("", 1), ("", 1e-6), ("mV", 1e-3), ("mv", 1e-3)])
def test_every_spelling_of_a_unit_gives_the_same_volts(unit, scale):
    recording = opened(edf(unit=unit, scale=scale))
    np.testing.assert_allclose(recording.samples()[0] * 1e6, noise(0), atol=0.02)
    assert bool(recording.notes) == (unit == "")
    assert not recording.problems


@pytest.mark.parametrize(("unit", "scale", "true"), [("V", 1, "uV"), ("uV", 1e-3, "mV"), ("", 1e-3, "mV")])
def test_an_implausible_amplitude_asks_for_the_unit(unit, scale, true):
    assert "`reading.unit`" in opened(edf(unit=unit, scale=scale)).problems[0]
    np.testing.assert_allclose(opened("r.edf", unit=true).samples()[0] * 1e6, noise(0), atol=0.02)


def test_a_faster_auxiliary_channel_leaves_the_rate_alone_and_a_slower_eeg_one_is_noted():
    recording = opened(edf([*FOUR, "ECG"], rates=[128, 128, 128, 64, 512]))
    assert (recording.sfreq, recording.lowest_sfreq, recording.dropped) == (128, 64, ["ECG"])
    np.testing.assert_allclose(recording.samples()[0] * 1e6, noise(0), atol=0.01)
    assert "64 Hz are upsampled" in recording.notes[0]


def test_a_line_frequency_above_nyquist_is_noted():
    done = clean(join_runs(opened(edf(rates=[100] * 4)), 0, 10)[0], Preprocessing(line_frequency=60))[1]
    assert "does not hold 60 Hz" in done["notes"][0]


def frames_by_span(found):
    return [piece["onset"].values.round(2).tolist() for _, piece in found.groupby("span")]


def test_no_window_spans_a_gap_in_edf_plus_d():
    signals = [edfio.EdfSignal(noise(n, 30), 128, label=name, physical_dimension="uV") for n, name in enumerate(FOUR)]
    notes = [edfio.EdfAnnotation(29.5, None, "BAD_ende__")]
    data = edfio.Edf(signals, annotations=notes).to_bytes().replace(b"EDF+C", b"EDF+D")
    for second in range(29, 19, -1):  # the last 10 records come 40 s late
        data = data.replace(b"+%d\x14\x14" % second, b"+%d\x14\x14" % (second + 40))
    Path("r.edf").write_bytes(data.replace(b"+29.5", b"+69.5").replace(b"ende__", "müde!!".encode("latin-1")))
    recording = opened("r.edf")
    assert (recording.duration, recording.events()) == (70, [(69.5, 0, "BAD_müde!!")])
    found = cube("r.edf", [("low", 0, 12), ("high", 12, "")])
    assert frames_by_span(found) == [list(range(11)), list(range(12, 19)), list(range(60, 69))]
    assert found["onset"].values[found["bad"]].tolist() == [67, 68]


def test_missing_samples_are_a_gap_and_offsets_change_nothing():
    data = np.random.default_rng(0).normal(0, 20, (4, 30 * 128))
    data[:, 16 * 128 : 18 * 128] = data[1, 25 * 128 : 26 * 128] = np.nan
    features = {"spectra": {"kind": "stft", "normalization": "log"}}
    cubes = []
    for offset in (0, 40_000):
        raw_of(data + offset * np.array([[1], [-1], [0.5], [0]])).save("r_eeg.fif", fmt="double", overwrite=True)
        cubes.append(cube("r_eeg.fif", [("low", 0, 12), ("high", 12, 18)], features=features))
    assert frames_by_span(cubes[0])[1:] == [[12, 13, 14], list(range(18, 24)), [26, 27, 28]]
    np.testing.assert_allclose(cubes[0]["features"], cubes[1]["features"], atol=1e-3)


@given(st.sampled_from([128, 250, 256]), st.integers(1, 12), st.sampled_from([0, 0.2, 30]), st.integers(0, 99))
def test_timestamps_give_the_rate_and_the_gap_despite_bursts(sfreq, packet, gap, seed):
    index = np.arange(40 * 120 * packet // packet * 2)
    packets = index // packet
    lost = packets >= packets[-1] // 2
    jitter = np.random.default_rng(seed).exponential(0.004, packets[-1] + 1)
    stamps = np.maximum.accumulate((packets + 1) * packet / sfreq + jitter[packets] + gap * lost)
    rate, runs, _ = clock(stamps, None)
    assert rate == sfreq
    assert [run.first for run in runs] == [0, lost.argmax()][: 1 + bool(gap)]
    assert runs[-1].time == pytest.approx(runs[-1].first / sfreq + gap, abs=0.06)


def test_a_rate_that_changes_or_contradicts_the_timestamps_is_refused():
    with pytest.raises(UserError, match="rate changes"):
        clock(np.cumsum([1 / 128] * 4000 + [1 / 256] * 8000), None)
    with pytest.raises(UserError, match=r"given as 250 Hz, but its timestamps give 128"):
        clock(np.arange(4000) / 128, 250)


def text_exports():
    time, eeg = np.arange(1280) / 128, dict(zip(FOUR, SIGNAL, strict=True))
    marker = (np.arange(1280) == 256) * 7
    moments = (pd.Timestamp("2024-03-01") + pd.to_timedelta(time, "s")).strftime("%Y-%m-%d %H:%M:%S.%f")
    muse = pd.DataFrame({"timestamps": time + 1.7e9, **eeg, "Right AUX": 1, "Marker0": marker})
    monitor = pd.DataFrame({"TimeStamp": moments, "Delta_TP9": 0.5, **{f"RAW_{k}": v for k, v in eeg.items()}})
    monitor = monitor.assign(HSI_TP9=1, Elements=None).to_csv(index=False).splitlines(keepends=True)
    monitor[1:1] = ["2024-03-01 00:00:00.000,,,,,,,/muse/event/connected\n"]
    emotiv = {"Timestamp": time, "EEG.Counter": 1, **{f"EEG.{k}": v for k, v in eeg.items()}, "EEG.RawCq": 500}
    emotiv = pd.DataFrame(emotiv | {f"{group}.{k}": 4 for k in FOUR for group in ("CQ", "EQ")})
    old = pd.DataFrame({"COUNTER": 1, "INTERPOLATED": 0, **eeg, "RAW_CQ": 9, "GYROX": 3, "MARKER": 0})
    plain = pd.DataFrame({"Time (ms)": time * 1000, **{f"{k} (mV)": v / 1000 for k, v in eeg.items()}})
    numbered = pd.DataFrame({"i": 1, **eeg, "x": 0.0, "y": 0.0, "z": 0.0, "clock": "12:00:53.329"})
    return {
        "muse": muse.to_csv(index=False),
        "muse cut short": muse.to_csv(index=False) + "1700000010.0,3.2",
        "european": muse.to_csv(index=False, sep=";", decimal=",", lineterminator="\r\n"),
        "mind monitor": "".join(monitor),
        "emotiv": "title:a, headset type:EPOCX, sampling rate:eeg_128;mot_32, version:2.0\n"
        + emotiv.to_csv(index=False),
        "old emotiv": f"title:a, sampling:128, labels:{' '.join(old)}, chan:9\n"
        + old.to_csv(index=False, header=False),
        "units in the header": plain.to_csv(index=False, sep="\t"),
        "old openbci": "%OpenBCI Raw EEG Data\n%Sample Rate = 128.0 Hz\n" + numbered.to_csv(index=False, header=False),
    }


@pytest.mark.parametrize("kind", text_exports())
def test_text_exports(kind):
    Path("r.csv").write_text(text_exports()[kind], newline="")
    recording = opened("r.csv", rename={f"EXG Channel {n}": name for n, name in enumerate(FOUR)})
    assert (recording.channels, recording.sfreq, recording.duration) == (FOUR, 128, 10)
    np.testing.assert_allclose(recording.samples() * 1e6, SIGNAL, atol=1e-6)
    events = {"muse": [(2, 0, "7")], "european": [(2, 0, "7")], "mind": [(0, 0, "/muse/event/connected")]}
    assert recording.events() == events.get(kind.split()[0], [])


def test_a_text_file_that_lacks_names_or_a_rate_names_the_setting():
    np.savetxt("r.txt", SIGNAL.T, fmt="%16.7e")
    with pytest.raises(UserError, match=r"r\.txt: its 4 columns have no names.*reading\.names"):
        opened("r.txt")
    with pytest.raises(UserError, match=r"reading\.sfreq"):
        opened("r.txt", names=FOUR)
    np.testing.assert_allclose(opened("r.txt", names=FOUR, sfreq=128).samples() * 1e6, SIGNAL, atol=1e-4)
    Path("r.csv").write_text(text_exports()["muse"].replace(f",{SIGNAL[1, 5]},", ",oops,"))
    with pytest.raises(UserError, match="line 7: 'oops' in column 'AF8'"):
        opened("r.csv")


def test_xdf_with_markers_a_gap_and_two_amplifiers():
    eeg = ("left", "EEG", 128, 500 + np.arange(1280) / 128 + 3 * (np.arange(1280) >= 640), SIGNAL.T)
    xdf([("cues", "Markers", 0, [509.0], ["high"]), eeg])
    recording = opened("r.xdf")
    assert (recording.runs, recording.events(), recording.problems) == (
        [(0, 640, 0), (640, 640, 8)],
        [(9, 0, "high")],
        [],
    )
    np.testing.assert_allclose(recording.samples() * 1e6, SIGNAL)
    xdf([("right", *eeg[1:4], -SIGNAL.T), eeg])
    with pytest.raises(UserError, match=r"`reading\.stream` to one of: right, left"):
        opened("r.xdf")
    np.testing.assert_allclose(opened("r.xdf", stream="left").samples() * 1e6, SIGNAL)


def test_epoched_eeglab_gives_a_labelled_span_an_epoch():
    data = np.random.default_rng(0).normal(0, 2e-5, (8, 4, 384))
    events = np.column_stack([np.arange(8) * 384, np.zeros(8, int), [1, 1, 2, 2] * 2])
    epochs = mne.EpochsArray(data, mne.create_info(FOUR, 128, "eeg"), events, event_id={"easy": 1, "hard": 2})
    epochs.export("r.set")
    found = cube("r.set", [("", "", "")], events={"easy": "low", "hard": "high"})
    assert frames_by_span(found) == [[3 * n, 3 * n + 1] for n in range(8)]
    assert found["label"].values[::2].tolist() == ["low", "low", "high", "high"] * 2


def test_matlab_7_3_eeglab():
    raw_of().export("old.set")
    stored = scipy.io.loadmat("old.set", simplify_cells=True)
    with h5py.File("r.set", "w", userblock_size=512) as file:

        def put(name, value):
            text = isinstance(value, str)
            array = np.array([[ord(c) for c in value]], np.uint16) if text else np.atleast_2d(np.asarray(value, float))
            file.create_dataset(name, data=array.T).attrs["MATLAB_class"] = np.bytes_("char" if text else "double")
            return file[name].ref

        for key in ("data", "nbchan", "pnts", "trials", "srate", "xmin", "xmax"):
            put(key, stored[key])
        file.create_group("chanlocs").attrs["MATLAB_class"] = np.bytes_("struct")
        file["chanlocs"].create_dataset("labels", data=[[put(f"#refs#/{n}", n)] for n in FOUR], dtype=h5py.ref_dtype)
    with Path("r.set").open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    np.testing.assert_allclose(opened("r.set").samples() * 1e6, SIGNAL, atol=1e-4)


def test_renamed_brainvision_files_are_read_and_are_all_inputs():
    raw_of().set_annotations(mne.Annotations([2], [0], ["Stimulus/S  1"])).export("old.vhdr")
    for suffix in ("vhdr", "eeg", "vmrk"):
        shutil.copy(f"old.{suffix}", f"new.{suffix}")
    raw_of(-SIGNAL).export("old.vhdr", overwrite=True)  # someone else's data now has the name in the header
    recording = opened("new.vhdr")
    np.testing.assert_allclose(recording.samples() * 1e6, SIGNAL, atol=1e-3)
    assert [event.name for event in recording.events()] == ["Stimulus/S  1"]
    assert [path.name for path in recording_files(Path("new.vhdr"))] == ["new.vhdr", "new.eeg", "new.vmrk"]
    shutil.copy("old.vhdr", "header_only.vhdr")
    assert recording_files(Path("header_only.vhdr"))[1].name == "old.eeg"


@pytest.mark.parametrize("size", [100, 254, 700])
def test_a_file_that_ends_inside_its_header_is_truncated(size):
    raw_of().save("r_eeg.fif")
    for file in (edf(), Path("r_eeg.fif")):
        file.write_bytes(file.read_bytes()[:size])
        with pytest.raises(UserError, match=r"ends inside .*truncated"):
            opened(file)


@pytest.mark.parametrize(("name", "cut"), [("r.edf", "r.edf"), ("r.vhdr", "r.eeg"), ("r_eeg.fif",) * 2, ("r.set",) * 2])
def test_a_truncated_file_is_named(name, cut):
    raw_of().save(name) if name.endswith("fif") else raw_of().export(name)
    Path(cut).write_bytes(Path(cut).read_bytes()[:-3001])
    with pytest.raises(UserError, match=rf"{name}: .*(truncated|cannot be read)"):
        opened(name).require_usable()
    if name == "r.edf":
        recording = opened(name, allow_truncated=True)
        assert (recording.problems, recording.duration) == ([], 7)


def test_triggers_label_spans_until_the_next_listed_event():
    raw = raw_of(np.random.default_rng(0).normal(0, 20, (5, 40 * 128)), [*FOUR, "STI"])
    raw.set_channel_types({"STI": "stim"})["STI"] = 0
    for second, code in ((1, 1), (5, 77), (13, 9), (20, 2), (32, 9)):
        raw["STI", second * 128 : second * 128 + 3] = code
    raw.save("r_eeg.fif")
    found = cube("r_eeg.fif", [("", "", "")], events={1: "low", 2: "high", 9: None})
    assert frames_by_span(found) == [list(range(1, 12)), list(range(20, 31))]
    assert found["label"].values[[0, -1]].tolist() == ["low", "high"]
    assert main(["check", "study.yaml"]) == 0


def test_one_cohort_in_five_formats_gives_the_same_features(cohort):
    rows, cubes = [row for row in first(cohort, 2) if row["block"] == "1"], {}
    changes = {"features": {"f": {"kind": "stft", "normalization": "log"}}, "methods": ["ensemble_folds"]}
    for kind in ("edf", "vhdr", "fif", "csv", "bids"):
        saved = [row | {"file": f"{row['participant']}_eeg.{kind}"} for row in rows]
        for at in (0, 2):
            raw, path = mne.io.read_raw(rows[at]["file"], preload=True), saved[at]["file"]
            raw.reorder_channels(raw.ch_names[::-1] if at else raw.ch_names)
            if kind == "edf":
                shutil.copy(rows[at]["file"], path)
            elif kind == "csv":
                raw.to_data_frame().to_csv(path, index=False)
            elif kind == "bids":
                raw.set_annotations(mne.Annotations([0, 14], [14, 14], [row["label"] for row in rows[at : at + 2]]))
                where = mne_bids.BIDSPath(rows[at]["participant"], task="work", root="bids", datatype="eeg")
                mne_bids.write_raw_bids(raw, where, format="BrainVision", allow_preload=True)
            else:
                raw.save(path) if kind == "fif" else raw.export(path)
        source = "bids" if kind == "bids" else "recordings.tsv"
        run_here(write_study(saved, recordings=source, output=f"out_{kind}", **changes), "cube")
        cubes[kind] = xr.open_zarr(f"out_{kind}/features/f/sim02.zarr").load()
    for found in cubes.values():
        np.testing.assert_allclose(found["features"], cubes["edf"]["features"], atol=2e-3)
        assert found["label"].values.tolist() == cubes["edf"]["label"].values.tolist()


def test_recordings_at_different_rates_give_the_same_power():
    data = mne.filter.filter_data(np.random.default_rng(0).normal(0, 20, (4, 24 * 512)), 512, None, 40)
    cubes = []
    for step in (1, 4):
        raw_of(data[:, ::step], sfreq=512 / step).save("r_eeg.fif", overwrite=True)
        features = {"spectra": {"kind": "stft", "fmax": 30, "normalization": "log"}}
        cubes.append(cube("r_eeg.fif", [("low", 0, 12), ("high", 12, 12)], features=features)["features"][2:-2])
    np.testing.assert_allclose(*map(np.exp, cubes), rtol=0.02, atol=0.02)
