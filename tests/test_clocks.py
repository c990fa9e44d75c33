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


@settings(max_examples=200)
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


def arriving(random, lateness, is_kept):
    """The stamps of packets of 12 samples at 256 Hz, of which `is_kept` says which arrive."""
    due = (np.arange(len(is_kept)) + 1) * 12 / 256
    return np.maximum.accumulate(due + random.exponential(lateness, len(due)))[is_kept].repeat(12).round(3)


@settings(max_examples=25)
@given(lateness=st.sampled_from([0.015, 0.03]), stated=st.sampled_from([None, 256]), seed=st.integers(0, 999))
def test_losses_show_although_single_packets_are_later_than_a_loss_is_long(lateness, stated, seed):
    random, is_kept = np.random.default_rng(seed), np.ones(1280, dtype=bool)
    lost = np.arange(64, 1200, 64) + random.integers(-16, 16, 18)
    is_kept[lost] = is_kept[lost + 1] = False
    rate, runs, _ = clock(arriving(random, lateness, is_kept), stated)
    found = np.array([run.time for run in runs[1:]])
    assert rate == 256
    assert len(found) <= 20
    assert sum(np.abs(found - time).min() < 0.15 for time in (lost + 2) * 12 / 256) >= 17
    assert runs[-1].time + runs[-1].size / 256 == pytest.approx(60, abs=0.2)


@pytest.mark.parametrize("stated", [None, 256])
@pytest.mark.parametrize("share", [0.3, 0.45])
def test_heavy_loss_is_no_slower_rate(share, stated):
    random = np.random.default_rng(0)
    is_kept = random.random(1280) > share
    rate, runs, _ = clock(arriving(random, 0.003, is_kept), stated)
    assert rate == 256
    assert len(runs) - 1 == pytest.approx((np.diff(np.flatnonzero(is_kept)) > 1).sum(), rel=0.03)


@pytest.mark.parametrize("stated", [None, 256])
def test_losses_that_jitter_hides_draw_a_caution_and_jitter_alone_none(stated):
    for is_kept, count in ((np.arange(1280) % 50 != 25, 1), (np.ones(1280, dtype=bool), 0)):
        cautions = []
        clock(arriving(np.random.default_rng(0), 0.04, is_kept), stated, None, cautions)
        assert ["lost packets may go unseen" in caution for caution in cautions] == [True] * count


def test_a_rate_that_overrules_exact_stamps_draws_a_caution():
    cautions = []
    assert clock(INDEX / 256, 250, None, cautions)[0] == 250
    assert "read at 250 Hz, but its timestamps give 256.0 Hz" in cautions[0]


@pytest.mark.parametrize("seconds", [3, 6, 15])
@pytest.mark.parametrize("counter", [INDEX % 256, 0 * INDEX])
def test_a_stall_of_the_delivery_is_no_gap(counter, seconds):
    stamps = np.where((ARRIVALS > 8) & (8 + seconds > ARRIVALS), 8 + seconds, ARRIVALS)
    assert clock(stamps, 250, follow_counter([counter * 1.0]))[1] == [(0, 7500, 0)]


@pytest.mark.parametrize("drift", [0.997, 1.003])
def test_a_clock_that_drifts_does_not_change_a_gap_that_is_bridged(drift):
    kept = np.delete(INDEX, np.s_[7000:7015])
    before, after = clock(kept / 250 * drift, 250, bridge_gaps=0.1)[1]
    assert after.time - before.size / 250 == pytest.approx(0.06, abs=0.002)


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
