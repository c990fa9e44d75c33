"""One person or one signal that a study lists twice, and classes that were recorded in different ways."""

from pathlib import Path

import edfio
import numpy as np
import pytest
from helpers import run_here, write_study
from made_up import array_row, array_study
from made_up_files import FOUR, raw_of
from scipy.signal import butter, sosfilt

from eeg_workload.analysis.confounds import setups_by_class
from eeg_workload.errors import UserError
from eeg_workload.report.results import Results
from eeg_workload.study import copies
from eeg_workload.study.headers import check_headers
from eeg_workload.study.load import load_study


def eeg(seed, seconds=30, sfreq=128, channels=4):
    noise = np.random.default_rng(seed).normal(0, 30, (channels, seconds * sfreq))
    return sosfilt(butter(2, 25, fs=sfreq, output="sos"), noise)


def save(name, signal, sfreq=128, channels=FOUR):
    if name.endswith(".csv"):
        columns = np.vstack([np.arange(signal.shape[1]) / sfreq, signal[::-1].round()]).T
        np.savetxt(name, columns, "%.6f", ",", header=",".join(["time", *channels[::-1]]), comments="")
    elif name.endswith(".fif"):
        raw_of(signal, channels, sfreq).save(name)
    else:
        signals = [
            edfio.EdfSignal(x, sfreq, label=c, physical_dimension="uV") for c, x in zip(channels, signal, strict=True)
        ]
        edfio.Edf(signals, patient=edfio.Patient(code=Path(name).stem)).write(name)
    return name


def checked(files, times=({},) * 4, **changes):
    """The first two files are of one person, and the other two of another."""
    cells = zip("aabb", ["low", "high"] * 2, files, times, strict=True)
    rows = [
        {"participant": p, "label": label, "file": file, "onset": "", "duration": ""} | t for p, label, file, t in cells
    ]
    return check_headers(load_study(write_study(rows, methods=["group_all"], **changes)))


def independent(count):
    return [save(f"{n}.edf", eeg(n)) for n in range(count)]


@pytest.mark.parametrize("name", ["copy.edf", "copy.csv", "copy_raw.fif"])
@pytest.mark.parametrize(("first", "size"), [(0, 3840), (1000, 1280)])
def test_a_copy_is_refused_in_any_format_and_cropped(name, first, size):
    where = ", from 7.812 s into that" if first else ""
    with pytest.raises(UserError) as caught:
        checked([*independent(3), save(name, eeg(1)[:, first : first + size])])
    assert caught.value.problems == [f"{name}: is a copy of the samples of 1.edf{where}. List each signal once."]


@pytest.mark.parametrize("rows", [slice(None), slice(None, None, -1)], ids=["relabelled", "reordered"])
def test_a_copy_is_refused_under_other_labels_or_in_another_order(rows):
    sites = ["Fp1", "Fp2", "F3", "F4", "C3", "C4", "O1", "O2"]
    files = [save(f"{n}.edf", eeg(n, channels=8), channels=sites) for n in range(3)]
    with pytest.raises(UserError, match=r"is a copy of the samples of 1\.edf"):
        checked([*files, save("copy.edf", eeg(1, channels=8)[rows], channels=sites[::-1])])


def test_harmless_cuts_do_not_hide_one_under_another_person():
    whole = eeg(9, seconds=160)
    cuts = [save(f"cut{n}.edf", whole[:, n * 30 * 128 :][:, : (30 if n < 4 else 15) * 128]) for n in range(5)]
    rows = [{"participant": p, "file": cut, "label": "high", "onset": ""} for p, cut in zip("aaaab", cuts, strict=True)]
    rows.append({"participant": "b", "file": save("b.edf", eeg(1)), "label": "low", "onset": ""})
    rows.append({"participant": "a", "file": save("whole.edf", whole), "label": "low", "onset": 140})
    with pytest.raises(UserError, match=r"whole\.edf: is a copy of the samples of cut4\.edf"):
        check_headers(load_study(write_study(rows, methods=["group_all"])))


def test_a_copy_is_found_in_a_file_that_is_too_large_to_read_whole(monkeypatch):
    monkeypatch.setattr(copies, "READ_WHOLE", 0)
    whole = eeg(9, seconds=800)
    with pytest.raises(UserError, match=r"whole\.edf: is a copy of the samples of part\.edf, from 500 s on"):
        checked([*independent(2), save("part.edf", whole[:, 500 * 128 : 650 * 128]), save("whole.edf", whole)])


def test_one_persons_files_may_share_signal_outside_their_spans():
    whole = eeg(9, seconds=50)
    files = [*independent(2), save("early.edf", whole[:, : 30 * 128]), save("late.edf", whole[:, 20 * 128 :])]
    assert checked(files, [{}, {}, {"duration": 20}, {}]).notes == []
    assert "share 10 s of signal" in checked(files).notes[0]
    with pytest.raises(UserError, match="is a copy"):
        checked(files, [{}, {}, {"onset": 20}, {}])


@pytest.mark.parametrize("kind", ["hum", "sines", "pure sines", "flat", "test signal"])
def test_what_independent_recordings_have_in_common_is_no_copy(kind):
    time = np.arange(30 * 128) / 128
    sines = sum(20 * np.sin(2 * np.pi * hertz * time) for hertz in (2.71, 6.17, 10.3, 21.9))
    make = {
        "hum": lambda n: eeg(n) + 900 * np.sin(2 * np.pi * 50 * time),
        "sines": lambda n: eeg(n) / 100 + sines,
        "pure sines": lambda n: np.tile((n + 1) * sines, (4, 1)),
        "flat": lambda n: np.where(time < 20, 0, eeg(n)),
        "test signal": lambda n: np.where(time < 20, 100 * np.sign(np.sin(8 * time)), eeg(n)),
    }[kind]
    assert checked([save(f"{n}.edf", make(n)) for n in range(4)]).notes == []


def people(*names):
    rows = [(name, label) for name in names for label in ("low", "high")]
    return load_study(array_study([array_row(*row, 5, seed=n) for n, row in enumerate(rows)])).people


@pytest.mark.parametrize("pair", ["01|1", "P01|p1", "P 1|P1", "sub-007|Sub_7", "Anna B|AnnaB", "1|1.0", "0|00"])
def test_ids_that_differ_only_by_zeros_spacing_or_case_are_refused(pair):
    with pytest.raises(UserError, match="differ only in zeros, spacing or case"):
        people(*pair.split("|"))


def test_other_ids_are_other_people():
    names = ["1", "10", "100", "101", "11", "1-1", "1-12", "11-2", "P1", "C1", "1a"]
    assert set(people(*names)) == set(names)


def test_a_rate_or_montage_that_differs_by_class_is_cautioned():
    def notes(rates=(128,) * 4, caps=(FOUR,) * 4):
        files = [
            save(f"{n}.edf", eeg(n, 10, r, len(c)), r, c) for n, (r, c) in enumerate(zip(rates, caps, strict=True))
        ]
        return " ".join(checked(files, preprocessing={"channels": FOUR, "resample": 128}).notes)

    assert "rate differs by class for 2 of 2 participants. For a, low has 128 Hz; high has 256 Hz" in notes(
        [128, 256] * 2
    )
    assert "low has 4 electrodes (AF7, AF8, TP10, TP9); high has 5" in notes(caps=[FOUR, [*FOUR, "Cz"]] * 2)
    assert "high has 4 electrodes against CZ" in notes(caps=[FOUR, [f"{name}-Cz" for name in FOUR]] * 2)
    assert notes([128, 128, 256, 256], [FOUR, [f"EEG {name}-Ref" for name in FOUR], *[[*FOUR, "Cz"]] * 2]) == ""


@pytest.mark.parametrize("caps", [[FOUR, [*FOUR, "Cz"]] * 2, [FOUR, FOUR, *[[*FOUR, "Cz"]] * 2]])
def test_the_report_repeats_that_caution_in_the_same_words(caps):
    files = [save(f"{n}.edf", eeg(n, 10, 128, len(cap)), 128, cap) for n, cap in enumerate(caps)]
    plain = {"features": {"spectra": {"kind": "stft", "fmax": 30}}, "architectures": ["ridge"], "sequence_lengths": [1]}
    study = checked(files, preprocessing={"channels": FOUR}, stress=False, **plain)
    graph = run_here(study.path, "statistics")
    said = list(setups_by_class(Results(graph.jobs["report"].settings, graph.store).setups()))
    assert said == study.notes
    assert len(said) == (caps[0] != caps[1])
