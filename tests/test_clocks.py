"""The rate and the gaps are read back from counters and timestamps that are as untidy as a wireless headset's."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from made_up_files import FOUR, edf, opened

from eeg_workload.errors import UserError
from eeg_workload.recordings.counters import counted_runs, follow_counter
from eeg_workload.recordings.timestamps import clock

PACKET = 8
COUNTERS = {
    "8 bits": lambda n: n % 256,
    "0 to 128": lambda n: n % 129,
    "signed": lambda n: n % 256 - 128,
    "16 bits, wrapping once": lambda n: (n + 65_000) % 65_536,
    "never wrapping": lambda n: n + 7000,
    "in twos": lambda n: 2 * n % 256,
    "of packets": lambda n: n // PACKET % 256,
}
INDEX = np.arange(7500)
ARRIVALS = (INDEX // 12 + 1) * 12 / 250 + np.random.default_rng(0).exponential(0.004, 625)[INDEX // 12]


@settings(max_examples=200, derandomize=True)
@given(
    sfreq=st.sampled_from([128, 250, 256, 500]),
    packets_in_a_burst=st.sampled_from([0, 1, 4, 15]),
    jitter=st.sampled_from([0, 0.001, 0.004]),
    counter=st.sampled_from([None, *COUNTERS]),
    lost_at=st.sets(st.sampled_from(range(5, 36, 5))),
    wild=st.integers(0, 4),
    is_stated=st.booleans(),
    seed=st.integers(0, 999),
)
def test_bursts_jitter_lost_packets_and_wild_counts(
    sfreq, packets_in_a_burst, jitter, counter, lost_at, wild, is_stated, seed
):
    random, sent, burst = np.random.default_rng(seed), np.arange(40 * sfreq), PACKET * packets_in_a_burst
    stamps = sent / sfreq
    if burst:
        arrivals = (sent // burst + 1) * burst / sfreq + random.exponential(jitter, len(sent))[sent // burst]
        stamps = np.maximum.accumulate(arrivals + sent % burst * 0.05 / sfreq)
    unit = PACKET if counter else max(burst, PACKET)  # without a counter, no place within a burst can be told
    is_kept = np.ones(len(sent), dtype=bool)
    for second in lost_at:
        first = (second * sfreq + random.integers(sfreq)) // unit * unit
        is_kept[first : first + int(np.ceil(0.062 * sfreq / unit)) * unit] = False
    kept = sent[is_kept]
    firsts = [0, *(np.flatnonzero(np.diff(kept) > 1) + 1)]
    counts = COUNTERS[counter](kept).astype(float) if counter else np.zeros(len(kept))
    for at in random.integers(30, len(kept) - 30, wild):
        if np.abs(np.array(firsts) - at).min() > 20:
            counts[at : at + 3] = random.integers(-30_000, 30_000, 3)

    count = follow_counter([counts])
    rate, runs, _ = clock(stamps[is_kept].round(3) + 1.7e9, sfreq if is_stated else None, count)
    assert (rate, [run.first for run in runs]) == (sfreq, firsts)
    assert [run.time for run in runs] == pytest.approx(kept[firsts] / sfreq, abs=0.02)
    if counter:
        alone = counted_runs(count, len(kept), sfreq)[0]
        assert [(run.first, run.time) for run in alone] == [(first, kept[first] / sfreq) for first in firsts]


@pytest.mark.parametrize("wild", [[-21_000, 17_000, 5000], [0, 0, 0], [3, 90, 41], [4193, 4194, 4195]])
def test_wild_counter_values_make_no_gap(wild):
    counter = np.arange(1280) % 129
    counter[1000:1003] = wild
    recording = opened(edf(others=[("COUNTER", counter)]))
    assert recording.runs == [(0, 1280, 0)]
    assert "Wild values in the sample counter are ignored, and their samples are kept: 3." in recording.notes


def test_a_battery_reading_in_each_cycle_is_no_fault_and_a_restart_is_a_cut():
    count = follow_counter([np.where(INDEX % 129 == 128, 230 + INDEX % 7, INDEX % 129).astype(float)])
    assert (count.losses, count.wild) == ({}, 0)
    assert follow_counter([INDEX % 4711.0]).losses == {4711: 0}


def test_openbci_rows_that_are_stamped_on_arrival():
    index = INDEX[:3000]
    seconds = (index // 120 + 1) * 0.48 + index % 120 * 0.0003
    moments = (pd.Timestamp("2024-03-05 10:00") + pd.to_timedelta(seconds, "s")).strftime("%H:%M:%S.%f").str[:-3]
    rows = pd.DataFrame(np.random.default_rng(0).normal(0, 15, (3000, 8)), index % 256).assign(x=0, y=0, z=0, t=moments)
    Path("a.txt").write_text("%OpenBCI Raw EEG Data\n%Sample Rate = 250.0 Hz\n" + rows.to_csv(header=False))
    recording = opened("a.txt")
    assert (recording.sfreq, recording.runs, recording.cautions) == (250, [(0, 3000, 0)], [])


@pytest.mark.parametrize("pause", [0, 9])
def test_one_slow_piece_leaves_the_rate_alone(pause):
    steps = np.repeat([1 / 256, 1 / 256, 1 / 238, 1 / 256, 1 / 256], 1100)
    steps[::1100] += pause
    rows = pd.DataFrame(np.random.default_rng(0).normal(0, 15, (5500, 4)), columns=FOUR)
    rows.assign(timestamps=(1.7e9 + steps.cumsum()).round(3)).to_csv("a.csv", index=False)
    recording = opened("a.csv")
    assert (recording.sfreq, [run.size for run in recording.runs]) == (256, [1100] * 5 if pause else [5500])


def test_single_lost_samples_do_not_lower_the_rate():
    kept = np.delete(INDEX, np.s_[10::40])
    rate, runs, notes = clock((kept / 256).round(3), None)
    assert (rate, len(runs)) == (256, 1)
    assert "188 lost samples" in notes[-1]


@pytest.mark.parametrize(
    ("counter", "delay", "firsts"), [(INDEX % 256, 0.2, [0]), (INDEX % 256, 10, [0, 3600]), (INDEX, 0.2, [0, 3600])]
)
def test_a_devices_counter_outweighs_a_delay_but_not_a_pause_and_row_numbers_neither(counter, delay, firsts):
    runs = clock(ARRIVALS + delay * (INDEX >= 3600), 250, follow_counter([counter * 1.0]))[1]
    assert [run.first for run in runs] == firsts


def test_a_stated_rate_and_a_counter_outweigh_absurd_stamps_and_no_advice_repeats_those():
    count, cautions = follow_counter([INDEX % 256.0]), []
    assert clock(INDEX / 3342.9, 250, count, cautions)[:2] == (250, [(0, 7500, 0)])
    assert "do not keep to the stated 250 Hz" in cautions[0]
    with pytest.raises(UserError, match="fit neither that nor any usual rate"):
        clock(INDEX / 3342.9, 250)
    with pytest.raises(UserError, match=r"set `reading\.sfreq` to 125\.0"):
        clock(2 * ARRIVALS, 250, count)
