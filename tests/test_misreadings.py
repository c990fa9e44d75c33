"""Layouts that invite a silent misreading: which channels are EEG, where time jumps, and what the events are."""

import json
from datetime import UTC, date, datetime, time
from pathlib import Path

import edfio
import mne
import numpy as np
import pandas as pd
import pytest
import scipy.io
from made_up_files import EEG, FOUR, SIGNAL, edf, noise, opened, pulses, raw_of, xdf

from eeg_workload.cli import main
from eeg_workload.errors import UserError
from eeg_workload.recordings.channels import eeg_names
from eeg_workload.recordings.companions import recording_files
from eeg_workload.recordings.picture import figure_of

INDEX = np.arange(1280)
TIME = INDEX / 128
PAUSED = TIME + 10 * (TIME >= 2)
NUMBERED = {f"ch{n}": row for n, row in enumerate(SIGNAL)}


def table(columns, above="", **options):
    Path("r.csv").write_text(above + pd.DataFrame(columns).to_csv(index=False, **options))
    return "r.csv"


def as_clock(seconds, layout, start="2024-03-05 23:59:59"):
    return (pd.Timestamp(start) + pd.to_timedelta(seconds, "s")).strftime(layout)


def named(recording):
    return [(round(event.onset, 2), event.name) for event in recording.events()]


def gaps(recording):
    return [round(run.time + run.size / recording.sfreq, 2) for run in recording.runs[:-1]]


@pytest.mark.parametrize(
    ("eeg", "others", "placed"),
    [
        (FOUR, [f"{kind}.{site}" for kind in ("CQ", "EQ", "Fit") for site in FOUR] + ["EQ.OVERALL", "RawCq"], True),
        (FOUR, ["Pitch", "Roll", "Yaw", "Pulse", "Light"], True),
        ([f"EEG {site}-Pz" for site in ("P3", "C3", "T3", "A1", "Fp1")], ["EEG CM-Pz", "EEG X1-Pz"], True),
        (["F3-A2", "F4-A1", "C3-A2", "C4-A1"], ["Chin"], True),
        (["EEG.T7", "EEG.T8"], [f"MOT.Q{n}" for n in range(4)] + ["PM.Focus.Raw"], True),
        (["Fp1:CPz", "Fp2:CPz", "Oz:CPz"], [], True),
        ([f"A{n}" for n in range(1, 17)], ["Plet", "Belt"], False),
        (["FP1-F7", "F7-T7", "T8-P8", "P8-O2", "FZ-CZ"], ["-", "--1"], False),
        (["EEG 1", "EEG 2"], ["Analog 1", "Analog 2", "Analog 3", "Validation Indicator"], False),
    ],
)
def test_names_are_judged_by_their_neighbours(eeg, others, placed):
    names, has_positions = eeg_names(others + eeg, None)
    assert (list(names), has_positions) == (eeg, placed)


def test_a_shared_reference_is_no_part_of_the_site_unless_a_bundle_lists_it():
    names = ["EEG C3-Pz", "EEG T3-Pz", "EEG Fz-Pz"]
    assert opened(edf(names)).channels == ["C3", "Fz", "T7"]
    assert opened("r.edf", channels=names).channels == sorted(names)


def test_samples_rule_out_what_names_let_pass():
    others = {"ch4": 1 + (TIME > 5), "ch5": INDEX % 256, "gain 1": 24, "cell 1": 80 - INDEX // 100 / 3}
    recording = opened(table({"time": TIME, **NUMBERED, **others, "ch6": -187500.02}))
    assert recording.channels == [*NUMBERED, "ch6"]
    notes = " ".join(recording.notes)
    assert all(f"Not EEG: {name} (" in notes for name in others)
    assert "but dead: ch6" in notes
    assert named(opened("r.csv", triggers="ch4")) == [(0, "1"), (5.01, "2")]


def test_a_unit_rules_a_channel_out_and_a_copy_is_dropped():
    assert opened(edf(["left", "right"], others=[("pulse", noise(5))])).channels == ["left", "right"]
    signals = [edfio.EdfSignal(noise(n), 128, label=name) for n, name in ((0, "F7-T7"), (1, "T8-P8"), (1, "T8-P8"))]
    edfio.Edf(signals).write("r.edf")
    assert opened("r.edf").dropped == ["T8-P8-1"]


def test_openbci_without_a_header_has_as_many_channels_as_it_says():
    columns = {"i": INDEX % 256, **{n: noise(n) for n in range(20)}, "ms": 1709632800000 + (TIME * 1000).astype(int)}
    above = "%OpenBCI Raw EEG Data\n%Number of channels = 8\n%Sample Rate = 128 Hz\n"
    recording = opened(table(columns, above, header=False))
    assert recording.channels == [f"EXG Channel {n}" for n in range(8)]
    assert recording.started == datetime(2024, 3, 5, 10, tzinfo=UTC)


@pytest.mark.parametrize(
    "columns",
    [
        {"participant": ["a", "b"], "file": ["a.edf", "b.edf"]},
        {"time": INDEX / 10, **NUMBERED},
        {"time": TIME, "trial": INDEX // 100, "correct": INDEX % 2, "level": 3},
        {"time": TIME, **{f"Alpha_{name}": row for name, row in EEG.items()}},
    ],
)
def test_a_table_that_is_no_recording_is_refused(columns):
    with pytest.raises(UserError, match=r"no recording|no EEG|moves like EEG"):
        opened(table(columns))


def test_drop_and_rename_say_what_they_matched():
    recording = opened(edf(["EEG Fp1", "EEG T3", "Cz", "x"]), drop=["T7", "Fp11"], rename={"x": "Oz", "Foo": "Pz"})
    assert (recording.channels, recording.matched) == (["Cz", "Fp1", "Oz"], {"T7", "x"})


CLOCKS = {
    "split seconds": {"TIME_STAMP_s": (PAUSED + 100.75) // 1, "TIME_STAMP_ms": ((PAUSED + 0.75) % 1 * 1000).round()},
    "whole seconds": {"Timestamp": (PAUSED + 100) // 1},
    "time of day": {"when": as_clock(PAUSED, "%H:%M:%S.%f")},
    "twelve hours": {"when": as_clock(PAUSED, "%m/%d/%Y %I:%M:%S.%f %p")},
    "month names": {"when": as_clock(PAUSED, "%d %b %Y %H:%M:%S.%f")},
    "as Excel shows it": {"Time": as_clock(PAUSED, "%M:%S.%f")},
    "nanoseconds": {"host_time": (1.7e18 + PAUSED * 1e9).astype(int)},
    "one that misses the pause": {"Time": TIME, "Timestamp": as_clock(PAUSED, "%Y-%m-%dT%H:%M:%S.%f")},
    "an unused one": {"Time": 0, "Timestamp": PAUSED * 1000},
}


@pytest.mark.parametrize("kind", CLOCKS)
def test_every_kind_of_clock_gives_the_rate_and_the_pause(kind):
    recording = opened(table(EEG | CLOCKS[kind]))
    assert (recording.sfreq, gaps(recording), recording.duration) == (128, [2], pytest.approx(20, abs=0.01))


def test_whole_seconds_that_begin_and_end_in_the_middle_of_one_are_no_gap():
    recording = opened(table({"Timestamp": (TIME + 100.25) // 1, **EEG}))
    assert (recording.sfreq, recording.duration, gaps(recording)) == (128, 10, [])


def test_a_counter_shows_long_losses_as_gaps_and_counts_short_ones():
    counter = (INDEX + 64 * (INDEX >= 256) + 2 * (INDEX >= 900)) % 128
    counter[500] = 3  # misread, and no loss
    recording = opened(edf(others=[("COUNTER", counter), ("MARKER", pulses({640: 1}))]))
    assert (recording.runs, named(recording)) == ([(0, 256, 0), (256, 1024, 2.5)], [(5.5, "1")])
    assert "2 lost samples in 1 dropouts" in " ".join(recording.notes)


def test_biosemi_marks_where_saving_resumed():
    status = pulses({0: 1 << 16, 640: 1 << 16}, width=128) + pulses({256: 7}) + (1 << 20)
    recording = opened(edf(path="r.bdf", others=[("Status", status)]))
    assert (gaps(recording), named(recording)) == ([5], [(2, "7")])


def test_eeglab_numeric_boundaries_are_gaps():
    raw_of().set_annotations(mne.Annotations([1, 5], 0, ["1", "-99"])).export("r.set")
    assert (gaps(opened("r.set")), named(opened("r.set"))) == ([5], [(1, "1")])


def test_the_setting_overrules_a_stated_rate():
    xdf([("amp", "EEG", 100, INDEX / 93, SIGNAL.T)])
    with pytest.raises(UserError, match=r"set `reading\.sfreq` to 93\.0"):
        opened("r.xdf")
    assert opened("r.xdf", sfreq=93).duration == pytest.approx(1280 / 93)
    recording = opened(edf(annotations=[edfio.EdfAnnotation(4, 2, "low")]), sfreq=256)
    assert (recording.sfreq, recording.duration, recording.events()) == (256, 5, [(2, 1, "low")])
    assert "states 128 Hz" in recording.cautions[0]


def test_a_placeholder_is_no_start():
    assert opened(edf()).started is None
    edf(recording=edfio.Recording(startdate=date(2024, 3, 5)), starttime=time(10, 30))
    assert opened("r.edf").started == datetime(2024, 3, 5, 10, 30, tzinfo=UTC)


def test_markers_in_rows_of_their_own_and_in_a_column_without_a_name():
    lines = pd.DataFrame({"timestamps": TIME, **EEG}).to_csv(index=False).splitlines()
    rows = [f"{lines[0]},Elements", *lines[1:129], "1.0,,,,,/Marker/1", *lines[129:], "10.0,,,,,/Marker/2"]
    Path("r.csv").write_text("\n".join(rows) + "\n")
    assert (opened("r.csv").duration, named(opened("r.csv"))) == (10, [(1, "/Marker/1"), (10, "/Marker/2")])
    rows = lines[:12] + [f"{line},{2 if n == 256 else 0}" for n, line in enumerate(lines[12:], start=11)]
    Path("r.csv").write_text("\n".join(rows) + "\n")
    assert (opened("r.csv").channels, named(opened("r.csv"))) == (FOUR, [(2, "2")])


def test_numbers_about_markers_are_no_events():
    markers = {"MarkerIndex": pulses({256: 1}), "MarkerType": pulses({256: 2}), "MarkerValueInt": pulses({256: 7})}
    assert named(opened(table({"Timestamp": TIME, **EEG, **markers}))) == [(2, "7")]
    columns = {"Time:128Hz": TIME, "Epoch": INDEX // 32, **EEG, "Event Id": np.where(INDEX == 256, "769:33", "")}
    assert named(opened(table(columns | {"Event Date": pulses({256: 2})}))) == [(2, "33"), (2, "769")]


def test_triggers_inside_the_eeg_stream_and_marker_streams_of_any_rate():
    channels = dict.fromkeys(FOUR, "EEG") | {"Port": "Trigger"}
    streams = [
        ("amp", "EEG", 128, TIME, np.vstack([SIGNAL, pulses({128: 1})]).T, channels),
        ("cues", "Markers", 1000, [2.0], ["low"]),
        ("box", "Markers", 64, TIME[::2], pulses({192: 3}, size=640)[:, None], {"level": ""}),
        ("eyes", "Gaze", 64, TIME[::2], SIGNAL.T[::2]),
    ]
    recording = opened(xdf(streams))
    assert (recording.channels, named(recording)) == (FOUR, [(1, "1"), (2, "low"), (3, "3")])
    assert "Streams that are not read: eyes." in recording.notes


@pytest.mark.parametrize("size", [320, 1280, 5120])
def test_an_edf_marker_channel_of_any_rate(size):
    recording = opened(edf(others=[("MARKER", pulses({size // 5: 1, size // 2: 3}, width=1, size=size))]))
    assert (recording.sfreq, named(recording)) == (128, [(2, "1"), (5, "3")])


def test_a_one_sample_glitch_is_no_event():
    status = pulses({128: 3, 384: 3, 640: 2, 768: 2, 896: 2, 1024: 2})
    status[133], status[383], status[500] = 1, 2, 1  # leaving a code, entering one, and a spike
    recording = opened(edf(path="r.bdf", others=[("Status", status)]))
    assert [name for _, name in named(recording)] == list("332222")
    assert "glitches in Status, which are no events: 3" in " ".join(recording.notes)


def test_markers_outside_the_signal_are_counted_and_if_all_are_the_clocks_are_blamed():
    eeg = ("amp", "EEG", 128, 500 + TIME, SIGNAL.T)
    recording = opened(xdf([eeg, ("cues", "Markers", 0, [460.0, 503.0, 530.0], ["high", "low", "end"])]))
    assert named(recording) == [(3, "low")]
    assert "2 of 3" in recording.cautions[0]
    assert "another clock" in opened(xdf([eeg, ("cues", "Markers", 0, [3.0], ["low"])])).cautions[0]
    raw_of().export("r.vhdr")
    with Path("r.vmrk").open("a") as markers:
        markers.write("Mk2=Stimulus,S  1,129,1,0\nMk3=Stimulus,S  2,9000,1,0\n")
    assert "1 of 2" in opened("r.vhdr").cautions[0]


def test_an_epoch_is_named_by_the_event_that_it_is_locked_to():
    data = SIGNAL.reshape(4, 5, 256).swapaxes(0, 1) * 1e-6
    events = np.column_stack([np.arange(5) * 256 + 64, np.zeros(5, int), [1, 2, 1, 2, 1]])
    epochs = mne.EpochsArray(data, mne.create_info(FOUR, 128, "eeg"), events, -0.5, {"low": 1, "high": 2})
    epochs.save("r-epo.fif")
    epochs.export("r.set")
    stored, names = scipy.io.loadmat("r.set"), ["low", "high", "low", "high", "low"]
    rows = [(np.array(["fix", name, "next"], object), np.array([-300.0, 0, 1400], object)) for name in names]
    stored["epoch"] = np.array(rows, [("eventtype", object), ("eventlatency", object)])
    scipy.io.savemat("r.set", {key: value for key, value in stored.items() if not key.startswith("__")})
    for recording in map(opened, ("r.set", "r-epo.fif")):
        assert recording.events() == [(2 * n, 2, name) for n, name in enumerate(names)]
        assert gaps(recording) == [2, 4, 6, 8]
        np.testing.assert_allclose(recording.samples() * 1e6, SIGNAL, atol=1e-4)


def test_bids_sidecars_give_bad_spans_boundaries_and_channels_by_name():
    Path("sub-01/eeg").mkdir(parents=True)
    Path("dataset_description.json").write_text("{}")
    path = edf([*FOUR, "Cz"], path="sub-01/eeg/sub-01_task-a_eeg.edf", annotations=[edfio.EdfAnnotation(1, 0, "low")])
    channels, events = (Path(f"sub-01/eeg/sub-01_task-a_{name}.tsv") for name in ("channels", "events"))
    rows = [f"{name}\tEEG\t{'bad' if name == 'AF8' else 'good'}\n" for name in FOUR[::-1]]
    channels.write_text("name\ttype\tstatus\nCz\tMISC\tgood\n" + "".join(rows))
    events.write_text("onset\tduration\ttrial_type\n1\t8\tlow\n2\t3\tBAD_movement\n6\tNaN\tboundary\nnan\t1\tx\n")
    recording = opened(path)
    assert (recording.channels, recording.marked_bad, gaps(recording)) == (FOUR, ["AF8"], [6])
    assert recording.events() == [(1, 8, "low"), (2, 3, "BAD_movement")]
    assert [file.name for file in recording_files(path)] == [path.name, channels.name, events.name]


SAVED = {
    "empty rows": lambda lines: [*lines[:9], ",,,,", "", *lines[9:], ",,,,", ",,,,"],
    "units": lambda lines: [lines[0], "s,uV,uV,uV,uV", *lines[1:]],
    "title and footer": lambda lines: ["Session of 2024-03-05,,,,", "", *lines, "End of data"],
    "quoted decimal commas": lambda lines: ['"' + line.replace(",", '","').replace(".", ",") + '"' for line in lines],
    "bars and true minus signs": lambda lines: [line.replace(",", " | ").replace("-", "−") for line in lines],
    "grouped digits": lambda lines: [lines[0].replace(",", ";"), *("1." + _european(line) for line in lines[1:])],
}


def _european(line):
    return line.replace(",", ";").replace(".", ",").removeprefix("1")


def clean_lines():
    return pd.DataFrame({"timestamps": TIME + 1000, **EEG}).to_csv(index=False, float_format="%.4f").splitlines()


@pytest.mark.parametrize("kind", SAVED)
def test_a_text_recording_as_spreadsheets_save_it(kind):
    Path("r.csv").write_text("\r\n".join(SAVED[kind](clean_lines())) + "\r\n", encoding="utf-16", newline="")
    recording = opened("r.csv")
    assert (recording.channels, recording.runs, recording.sfreq) == (FOUR, [(0, 1280, 0)], 128)
    np.testing.assert_allclose(recording.samples() * 1e6, SIGNAL, atol=1e-4)


@pytest.mark.parametrize(
    ("line", "text", "message"),
    [
        (2, "#DIV/0!,1,2,3,4", "line 2: '#DIV/0!' in column 'timestamps' is not a time"),
        (600, ",1,2,3,4", "line 600: the cell in column 'timestamps' is empty"),
        (600, "3,1,2,3,4", "line 600: the time in column 'timestamps' runs backwards"),
        (600, "1004.67,1,5,2,3,4.5", "line 600 has more cells"),
    ],
)
def test_a_faulty_row_is_named(line, text, message):
    lines = clean_lines()
    lines[line - 1] = text
    Path("r.csv").write_text("\n".join(lines) + "\n")
    with pytest.raises(UserError, match=message):
        opened("r.csv")


def test_files_that_hold_no_signal_say_what_they_are():
    edfio.Edf([], annotations=[edfio.EdfAnnotation(0, None, "note")]).write("notes.edf")
    raw_of().export("r.vhdr")
    Path("empty.bdf").touch()
    Path("junk.set").write_text("not MATLAB" * 99)
    messages = {"notes.edf": "only annotations", "r.eeg": "Name r.vhdr", "empty.bdf": "is empty", "junk.set": "damaged"}
    for name, message in messages.items():
        with pytest.raises(UserError, match=message):
            opened(name)


def test_inspect_offers_the_setting_that_it_asks_for(capsys):
    assert main(["inspect", table(EEG)]) == 1
    assert "--set reading.sfreq=VALUE" in capsys.readouterr().err
    assert main(["inspect", "r.csv", "--json", "--set", "reading.sfreq=128", "--set", "reading.drop=[AF7]"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert (facts["duration_s"], facts["channels"]) == (10, FOUR[1:])
    assert main(["inspect", "r.csv", "--set", "reading.sfrq=128"]) == 1
    assert "Did you mean 'sfreq'" in capsys.readouterr().err


def test_the_picture_shows_what_was_planted():
    alpha = {name: row + 60 * np.sin(2 * np.pi * 10 * TIME) for name, row in EEG.items()}
    table({"time": PAUSED, **alpha, "AF8": 0.0, "Marker": np.where(INDEX == 640, "$_{ low", "")})
    axes = {axis.get_label(): axis for axis in figure_of(opened("r.csv"), 0).axes}
    hertz, decibels = axes["spectrum"].lines[-1].get_data()
    assert hertz[decibels.argmax()] == 10
    spread = axes["amplitude"].images[0].get_array()
    assert spread.mask[0].tolist() == [2 <= second < 12 for second in range(20)]
    assert spread[1].max() < 1 < spread[0].min()
    assert axes["events"].collections[0].get_paths()[0].vertices[0, 0] == 15
    assert main(["inspect", "r.csv", "--plot", "r.png"]) == 0
    assert Path("r.png").read_bytes().startswith(b"\x89PNG")
