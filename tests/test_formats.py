"""The formats of single makers: real files against MNE, and files written here from each format's layout."""

import importlib.util
import struct
from pathlib import Path

import mne
import numpy as np
import pytest
import scipy.io
from made_up_files import FOUR, SIGNAL, opened, pulses

from eeg_workload.errors import UserError
from eeg_workload.recordings.companions import is_recording, recording_files, sample_file

COUNTS = (SIGNAL * 10).round().astype(int)
"""In tenths of a microvolt."""
JUNK = np.random.default_rng(0).bytes(6400)
SITES = ["Cz", "Fp1", "Fz", "O1"]


def placed(size, *parts):
    """Zeros, with each (offset, bytes) put in."""
    data = bytearray(size)
    for offset, part in parts:
        data[offset : offset + len(part)] = part
    return bytes(data)


def gdf(unit=b"uV"):
    head = placed(256, (0, b"GDF 1.25"), (184, struct.pack("<q", 1280)), (236, struct.pack("<qIII", 1, 10, 1, 4)))
    head += b"".join(name.encode().ljust(16) for name in SITES) + bytes(320) + unit.ljust(8) * 4
    head += b"".join(struct.pack("<4d", *[limit] * 4) for limit in (-1000, 1000))
    head += b"".join(struct.pack("<4q", *[limit] * 4) for limit in (-10_000, 10_000))
    head += bytes(320) + struct.pack("<8i", *[1280] * 4, *[3] * 4) + bytes(128)
    events = struct.pack("<B3sI2I2H", 1, b"\x80\0\0", 2, 257, 641, 7, 0x7FFE)
    Path("r.gdf").write_bytes(head + COUNTS.astype("<i2").tobytes() + events)
    return ["r.gdf"]


def neuroscan(kind="<i2", stated_samples=1280, after=b""):
    samples = COUNTS.T.astype(kind).tobytes()
    head = placed(
        900,
        (0, b"Version 3.0"),
        (370, struct.pack("<H", 4)),
        (376, struct.pack("<H", 128)),
        (864, struct.pack("<i", stated_samples)),
        (886, struct.pack("<i", 1200 + len(samples + after))),
    )
    for n, name in enumerate(SITES):
        place, gain = struct.pack("<2f", n % 2, n // 2), struct.pack("<f", 20.48)
        head += placed(75, (0, name.encode()), (19, place), (59, gain), (71, struct.pack("<f", 1)))
    event = struct.pack("<Bii", 1, 8, 0) + struct.pack("<HBBi", 7, 0, 0, 1200 + 257 * len(samples) // 1280)
    Path("r.cnt").write_bytes(head + samples + after + event)
    return ["r.cnt"]


def nihon_kohden():
    channels = [(0x1827 + 10 * n, bytes([number])) for n, number in enumerate((17, 0, 16, 8))]  # CZ, FP1, FZ, O1
    head = placed(
        0x1827 + 40,
        *[(offset, b"EEG-1100A V01.00") for offset in (0, 0x81)],
        (0x91, struct.pack("<BI", 1, 0x400)),
        (0x411, struct.pack("<BI", 1, 0x1800)),
        (0x17FE, b"\1"),
        (0x181A, struct.pack("<HI", 128, 100)),
        (0x1826, b"\4"),
        *channels,
    )
    samples = np.vstack([SIGNAL * 10.24, np.zeros(1280)]).round() + 32768
    Path("r.EEG").write_bytes(head + samples.T.astype("<u2").tobytes())
    return ["r.EEG"]


def nedf():
    pytest.importorskip("defusedxml")
    head = (
        "<nedf><NEDFversion>1.4</NEDFversion><NumberOfChannelsOfAccelerometer>3</NumberOfChannelsOfAccelerometer>"
        "<EEGSettings><TotalNumberOfChannels>4</TotalNumberOfChannels><EEGSamplingRate>128</EEGSamplingRate>"
        f"<NumberOfRecordsOfEEG>1280</NumberOfRecordsOfEEG><EEGMontage>{''.join(f'<c>{n}</c>' for n in SITES)}"
        "</EEGMontage></EEGSettings></nedf>"
    )
    data = head.encode().ljust(10240, b"\0")
    for n, sample in enumerate((SIGNAL.T * 1e-6 * 6 * 8388607 / 2.4).round().astype(int).tolist()):
        data += b"" if n % 5 else bytes(6)
        data += b"".join(count.to_bytes(3, signed=True) for count in sample) + struct.pack(">i", 7 if n == 256 else 0)
    Path("r.nedf").write_bytes(data)
    return ["r.nedf"]


def bci2000():
    head = (
        "BCI2000V= 1.1 HeaderLen= 500 SourceCh= 4 StatevectorLen= 2 DataFormat= int16\r\n"
        "[ State Vector Definition ]\r\nStimulusCode 16 0 0 0\r\n[ Parameter Definition ]\r\n"
        f"Source float SamplingRate= 128Hz\r\nSource list ChannelNames= 4 {' '.join(SITES)} // names\r\n"
        "Source floatlist SourceChGain= 4 0.1 0.1muV 0.0001mV 0.1 0.003 % % // gains\r\n"
    )
    samples = np.vstack([COUNTS, pulses({256: 7})]).T.astype("<i2")
    Path("r.dat").write_bytes(head.encode().ljust(498) + b"\r\n" + samples.tobytes())
    return ["r.dat"]


def persyst():
    Path("r.lay").write_text(
        "[FileInfo]\nFile=r.dat\nSamplingRate=128\nCalibration=0.1\nWaveformCount=4\nDataType=0\n[ChannelMap]\n"
        + "".join(f"{name}-Ref={n + 1}\n" for n, name in enumerate(SITES))
        + "[Patient]\nSex=\nHand=\nBirthDate=01/01/90\nTestDate=03/05/2024\nTestTime=10:00:00\n"
        + "[Comments]\n2.0,0.0,0,0,7\n"
    )
    COUNTS.T.astype("<i2").tofile("r.dat")
    return ["r.lay", "r.dat"]


def nicolet():
    Path("r.head").write_text(
        f"start_ts=2024-03-05 10:00:00.000\nnum_samples=1280\nsample_freq=128\nconversion_factor=0.1\n"
        f"num_channels=4\nelec_names=[{','.join(SITES)}]\n"
    )
    COUNTS.T.astype("<i2").tofile("r.data")
    return ["r.data", "r.head"]


def egi():
    head = struct.pack(">i6hi5hih", 4, 2024, 3, 5, 10, 0, 0, 0, 128, 4, 1, 0, 0, 1280, 1) + b"DIN7"
    Path("r.raw").write_bytes(head + np.vstack([SIGNAL, pulses({256: 1}, width=1)]).T.astype(">f4").tobytes())
    return ["r.raw"]


@pytest.mark.parametrize(
    ("write", "event"),
    [
        (gdf, "7"),
        (lambda: gdf(b"\xb5V"), "7"),
        (neuroscan, "7"),
        (lambda: neuroscan("<i2", 0), "7"),
        (lambda: neuroscan("<i4", 999), "7"),
        (lambda: neuroscan(after=JUNK), "7"),
        (lambda: neuroscan("<i4", after=JUNK[:-3]), "7"),
        (lambda: neuroscan(after=bytes(800)), "7"),
        (nihon_kohden, None),
        (nedf, "7"),
        (bci2000, "7"),
        (persyst, "7"),
        (nicolet, None),
        (egi, "DIN7"),
    ],
)
def test_a_makers_format_gives_its_signal_events_and_files(write, event):
    files = list(map(Path, write()))
    recording = opened(files[0])
    assert recording.channels == (["E1", "E2", "E3", "E4"] if write is egi else SITES)
    assert (recording.sfreq, recording.duration, recording.problems) == (128, 10, [])
    np.testing.assert_allclose(recording.samples() * 1e6, SIGNAL, atol=0.1)
    assert [(event.onset, event.name) for event in recording.events()] == ([(2, event)] if event else [])
    assert [run.time for run in recording.runs] == ([0, 5] if files[0].suffix == ".gdf" else [0])
    assert recording_files(files[0]) == files
    assert [path for path in Path().iterdir() if is_recording(path)] == files[:1]


@pytest.mark.parametrize(
    ("pattern", "module", "channels", "files"),
    [("*.cnt", "antio", 64, 1), ("*.cdt", "curryreader", 3, 3), ("*.mff", "mffpy", 256, 14)],
)
def test_real_files_agree_with_mne(real_data, pattern, module, channels, files, capsys):
    pytest.importorskip(module)
    path = next((real_data / "formats/other").glob(pattern))
    recording = opened(recording_files(path)[0])
    samples = recording.samples()
    assert capsys.readouterr().out == ""
    raw = mne.io.read_raw(path)
    assert (len(recording.channels), recording.duration) == (channels, pytest.approx(raw.duration))
    np.testing.assert_allclose(np.nan_to_num(samples), raw.get_data(list(recording.names)))
    assert len(recording.events()) == sum(name != "BAD_ACQ_SKIP" for name in raw.annotations.description)
    assert len(recording_files(path)) == files
    if pattern == "*.mff":
        assert [(run.first, run.first + run.size) for run in recording.runs] == [(0, 326), (443, 2165), (3074, 4524)]
        assert np.isnan(samples[:, 298:326]).all()
        assert sample_file(path).name == "signal1.bin"


def test_every_part_of_an_nedf_file_can_be_read():
    recording = opened(nedf()[0])
    for first, last in ((3, 13), (4, 6), (1271, 1280)):
        np.testing.assert_allclose(recording.samples(first, last) * 1e6, SIGNAL[:, first:last], atol=0.1)


def test_a_file_is_loaded_whole_if_its_reader_fails_on_a_part(monkeypatch):
    read = mne.io.cnt.cnt.RawCNT._read_segment_file

    def only_whole(self, data, picks, file, start, stop, *scales):
        assert stop - start == 1280
        read(self, data, picks, file, start, stop, *scales)

    monkeypatch.setattr(mne.io.cnt.cnt.RawCNT, "_read_segment_file", only_whole)
    np.testing.assert_allclose(opened(neuroscan()[0]).samples(3, 13) * 1e6, SIGNAL[:, 3:13], atol=0.1)


def test_a_readers_reason_is_passed_on_and_a_sound_file_is_not_called_damaged():
    with pytest.raises(UserError, match="UINT_16 is not supported") as refusal:
        opened(brainvision("BINARY", "MULTIPLEXED", "[Binary Infos]\nBinaryFormat=UINT_16", bytes(8000)))
    assert "damaged" not in str(refusal.value)


@pytest.mark.parametrize(("gain", "wild"), [(1, 500), (10_000, 0)])
def test_an_implausible_amplitude_is_a_problem_even_in_a_part(gain, wild):
    data, counts = Path(neuroscan("<i4")[0]).read_bytes(), COUNTS * gain
    counts[:, :wild] *= 2000
    Path("r.cnt").write_bytes(data[:1200] + counts.T.astype("<i4").tobytes() + data[1200 + 4 * COUNTS.size :])
    assert "not plausible for EEG" in opened("r.cnt").problems[0]


def brainvision(kind, orientation, layout, data, names=SITES, more=""):
    Path("r.vhdr").write_text(
        "Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\nCodepage=UTF-8\nDataFile=r.eeg\n"
        f"MarkerFile=r.vmrk\nNumberOfChannels=4\nSamplingInterval=7812.5\nDataFormat={kind}\n"
        f"DataOrientation={orientation}\n{layout}\n[Channel Infos]\n"
        + "".join(f"Ch{n}={name},,0.1,µV\n" for n, name in enumerate(names, start=1))
        + more,
        encoding="utf-8",
    )
    Path("r.vmrk").write_text(
        "Brain Vision Data Exchange Marker File, Version 1.0\n[Marker Infos]\n"
        "Mk1=New Segment,,1,1,0,20240305100000000000\nMk2=Stimulus,S  7,1153,1,0\n"
    )
    Path("r.eeg").write_bytes(data)
    return "r.vhdr"


@pytest.mark.parametrize(("orientation", "decimal"), [("VECTORIZED", "."), ("VECTORIZED", ","), ("MULTIPLEXED", ",")])
def test_brainvision_as_text(orientation, decimal):
    names = [f"EEG {site}" for site in SITES]
    rows = zip(names, COUNTS, strict=True) if orientation == "VECTORIZED" else enumerate(COUNTS.T)
    lines = ["title", *(f"{label} " + "\t".join(f"{value}{decimal}0" for value in row) for label, row in rows)]
    layout = f"[ASCII Infos]\nDecimalSymbol={decimal}\nSkipLines=1\nSkipColumns=1"
    recording = opened(brainvision("ASCII", orientation, layout, "\r\n".join(lines).encode(), names))
    assert (recording.channels, recording.runs, recording.problems) == (SITES, [(0, 1280, 0)], [])
    assert [(event.onset, event.name) for event in recording.events()] == [(9, "Stimulus/S  7")]
    np.testing.assert_allclose(recording.samples() * 1e6, SIGNAL, atol=0.1)
    Path("r.eeg").write_bytes(Path("r.eeg").read_bytes()[:-12])
    with pytest.raises(UserError, match="truncated"):
        opened("r.vhdr")


def test_brainvision_channels_without_coordinates_stay_if_their_names_are_sites():
    places = "[Coordinates]\nCh1=1,0,0\nCh2=0,0,0\nCh3=0,0,0\nCh4=0,0,0\n"
    layout, data = "[Binary Infos]\nBinaryFormat=INT_16", COUNTS.T.astype("<i2").tobytes()
    recording = opened(brainvision("BINARY", "MULTIPLEXED", layout, data, ["Cz", "M1", "M2", "Belt"], places))
    assert (recording.channels, recording.dropped) == (["Cz", "M1", "M2"], ["Belt"])
    np.testing.assert_allclose(recording.samples() * 1e6, SIGNAL[:3], atol=0.1)


def test_a_missing_extra_is_named(monkeypatch):
    Path("r.mff").mkdir()
    monkeypatch.setattr(importlib.util, "find_spec", lambda _: None)
    with pytest.raises(UserError, match=r"the extra `formats`.*pip install mffpy"):
        opened("r.mff")


def test_matlab_matrices_in_either_direction_with_what_lies_beside_them():
    scipy.io.savemat("r.mat", {"rec": {"eeg": SIGNAL.T, "Fs": 128, "labels": FOUR, "trigger": pulses({256: 7})}})
    recording = opened("r.mat")
    assert (recording.channels, recording.duration, recording.events()) == (FOUR, 10, [(2, 0, "7")])
    np.testing.assert_allclose(recording.samples() * 1e6, SIGNAL)
    scipy.io.savemat("r.mat", {"raw": SIGNAL, "clean": -SIGNAL, "places": np.eye(4)})
    with pytest.raises(UserError, match=r"`reading\.variable`.*one of: raw, clean\."):
        opened("r.mat")
    np.testing.assert_allclose(opened("r.mat", variable="clean", sfreq=128, names=FOUR).samples() * -1e6, SIGNAL)
