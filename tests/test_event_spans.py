"""Spans that come from a recording's events or from events.tsv, which the user cannot correct in a row."""

from pathlib import Path

import edfio
import numpy as np
import pytest
from helpers import run_here, write_sheet, write_study
from hypothesis import given
from hypothesis import strategies as st
from made_up_files import FOUR, opened
from scipy.io import savemat

from eeg_workload.errors import UserError
from eeg_workload.features.cube import read_cube
from eeg_workload.recordings.events import Labelling
from eeg_workload.study.headers import check_headers
from eeg_workload.study.load import load_study
from eeg_workload.study.usable import amounts_of, describe_usable

BLOCKS = [(0, 10, "low"), (10, 10, "high"), (20, 10, "low")]
either_source = pytest.mark.parametrize("bids", [False, True])


def checked(events, /, bids, **changes):
    """Check a study of two recordings of 40 s with these events."""
    rows = []
    for seed, person in enumerate("ab"):
        file = Path(f"bids/sub-{person}/eeg/sub-{person}_task-x_eeg.edf" if bids else f"{person}.edf")
        file.parent.mkdir(parents=True, exist_ok=True)
        noise = np.random.default_rng(seed).normal(0, 20, (4, 4000))
        signals = [edfio.EdfSignal(x, 100, label=c, physical_dimension="uV") for c, x in zip(FOUR, noise, strict=True)]
        edfio.Edf(signals, annotations=[edfio.EdfAnnotation(*event) for event in events if not bids]).write(file)
        rows.append({"participant": person, "file": file})
    if bids:
        Path("bids/dataset_description.json").write_text("{}")
        table = [dict(zip(("onset", "duration", "trial_type"), event, strict=True)) for event in events]
        write_sheet(table, "bids/task-x_events.tsv")
    settings = {"recordings": "bids" if bids else "recordings.tsv", "events": {"low": "low"}, "methods": ["group_all"]}
    return check_headers(load_study(write_study(rows, **settings | changes)))


def extents(study):
    return [(span.onset, round(span.duration, 6), span.label) for span in study.people["a"]]


def frames():
    run_here(until="cube")
    labels = read_cube(Path("out/features/spectra/a.zarr"))["label"].values.tolist()
    return labels.count("low"), labels.count("high")


@either_source
def test_small_overlaps_are_trimmed_and_large_ones_name_the_events(bids):
    study = checked([(0, 10.004, "low"), (10, 10.02, "high"), (20, 10, "low")], bids)
    assert extents(study) == BLOCKS
    assert "by up to 20 ms. That holds for 4, first for 'low' at 0 s" in study.notes[0]
    with pytest.raises(UserError, match=r"event 'high' at 10 s.*event 'low' at 0 s.*events_until_next") as caught:
        checked([(0, 15, "low"), (10, 10, "high")], bids)
    assert "`onset`" not in str(caught.value)


@given(st.lists(st.floats(-0.05, 0.2), min_size=2, max_size=8))
def test_trimmed_spans_keep_their_onsets_and_never_overlap(errors):
    events = [(5 * n, 5 + error, "ab"[n % 2]) for n, error in enumerate(errors)]
    found = Labelling({"a": "a", "b": "b"}).spans(events, 0, 5 * len(errors))
    assert [span.onset for span in found] == [onset for onset, _, _ in events]
    assert [span.duration for span in found] == pytest.approx([5 + min(error, 0) for error in errors], abs=2e-6)


@either_source
def test_events_last_until_the_next_on_the_advice_given(bids):
    events = [(10 * n, 1, label) for n, label in enumerate(["low", "high"] * 2)]
    with pytest.raises(UserError, match=r"8 of 8 spans are too short.*set `events_until_next: true`"):
        checked(events, bids)
    assert extents(checked(events, bids, events_until_next=True)) == [*BLOCKS, (30, 10, "high")]
    assert frames() == (18, 18)


@pytest.mark.parametrize(("bids", "duration"), [(False, 0), (True, 0), (True, 10)])
def test_an_event_too_short_for_a_window_is_left_out_and_counted(bids, duration):
    study = checked([*BLOCKS, (39, duration, "high")], bids)
    assert extents(study) == BLOCKS
    assert all(part in study.notes[-1] for part in ("2 of 8 spans", "2 of 22 s of high", "event 'high' at 39 s"))
    assert describe_usable(study, amounts_of(study))[1] == "  All participants: low 40 of 40, high 20 of 22"
    assert frames() == (18, 9)


def test_leaving_out_may_not_take_a_class_from_someone():
    with pytest.raises(UserError, match=r"event 'high' at 39 s of a\.edf.*leaves participant 'a' without 'high'"):
        checked([(0, 10, "low"), (39, 0, "high")], bids=False)


@pytest.mark.parametrize("trials", [1, 2])
def test_numeric_types_are_spelt_as_integers(trials):
    events = np.array([(1.0, 1.0, 1.0), (2.0, 401.0, 2.0)], [("type", "O"), ("latency", "O"), ("epoch", "O")])
    epochs = np.array([(1.0, 1.0, 0.0), (2.0, 2.0, 0.0)], [("event", "O"), ("eventtype", "O"), ("eventlatency", "O")])
    data = np.random.default_rng(0).normal(0, 20, (4, 800 // trials, trials)).squeeze()
    stored = {"data": data, "nbchan": 4, "trials": trials, "pnts": 800 // trials, "srate": 100.0, "xmin": 0.0}
    stored |= {"xmax": 8 / trials - 0.01, "event": events, "epoch": epochs}
    savemat("a.set", {"EEG": stored | {"chanlocs": np.array([(name,) for name in FOUR], [("labels", "O")])}})
    assert [(event.onset, event.name) for event in opened("a.set").events()] == [(0, "1"), (4, "2")]


@pytest.mark.parametrize("name", ["1", "1.0"])
@pytest.mark.parametrize("key", ["1", "1.0", "?"])
def test_both_spellings_of_a_numeric_type_match(name, key):
    (span,) = Labelling({key: "low"}).spans([(0, 5, name), (5, 5, "10")], 0, 10)
    assert (span.onset, span.duration, span.label) == (0, 5, "low")


@either_source
@pytest.mark.parametrize("keys", [("1.?", "2.?"), ("1??", "2??"), ("1.*", "2.*")])
def test_a_pattern_matches_a_type_as_it_is_stored(bids, keys):
    markers = [(0, 0, "1.0"), (5, 0, "2"), (20, 0, "2.0"), (30, 0, "1")]
    study = checked(markers, bids, events=dict(zip(keys, ["low", "high"], strict=True)))
    assert extents(study) == [(0, 20, "low"), (20, 20, "high")]
    assert frames() == (19, 19)


def test_an_event_far_past_the_end_is_refused():
    with pytest.raises(UserError, match=r"events\.tsv, event 'high' at 10 s: the span reaches 3010 s"):
        checked([(0, 10, "low"), (10, 3000, "high")], bids=True)


def test_events_at_one_moment_are_not_advised_to_last_until_the_next():
    with pytest.raises(UserError, match=r"Take one of the two out of `events`\.$"):
        checked([(0, 1, "low"), (20, 1, "high"), (20, 1, "low")], bids=True, events_until_next=True)
