"""Find the lost samples from a sample counter, some of whose values may be wild."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from eeg_workload.recordings.contents import Run, runs_from

LEAST_GAP = 0.04
"""A gap is at least this many seconds of missing signal. A shorter one cannot be told from wireless jitter."""
TRUSTED = 16
"""So many values that count on from each other are no accident."""


def least_gap(bridge_gaps: float) -> float:
    """The seconds from which a counted loss is a gap. Where gaps are bridged, the shorter losses are filled as well."""
    return 0.0 if bridge_gaps >= LEAST_GAP else LEAST_GAP


@dataclass(frozen=True)
class Count:
    """What a sample counter shows."""

    losses: dict[int, int] = field(default_factory=dict)
    """Maps an index to the number of samples missing before it. 0 means that the counter restarted."""
    cycle: float = np.inf
    """The number of samples after which the counter wraps."""
    wild: int = 0
    """The number of values that do not fit those around them."""

    @property
    def is_the_devices(self) -> bool:
        """False if it might only number the rows of the file, and so could not show a loss."""
        return bool(self.losses) or self.cycle < np.inf

    def gaps(self, sfreq: float, bridge_gaps: float = 0) -> set[int]:
        return {at for at, missing in self.losses.items() if missing == 0 or missing >= least_gap(bridge_gaps) * sfreq}

    def places(self, total: int) -> np.ndarray:
        """The index that each sample would have if none had been lost."""
        missing = np.zeros(total, dtype=int)
        missing[list(self.losses)] = list(self.losses.values())
        return np.arange(total) + np.cumsum(missing)

    def notes(self, sfreq: float, bridge_gaps: float) -> list[str]:
        notes = []
        if short := [missing for missing in self.losses.values() if 0 < missing < least_gap(bridge_gaps) * sfreq]:
            notes.append(f"It has {sum(short)} lost samples in {len(short)} dropouts that are too short to be gaps.")
        if self.wild:
            notes.append(f"Wild values in the sample counter are ignored, and their samples are kept: {self.wild}.")
        return notes


def _ticks(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, float, float]:
    """Where a channel takes a new value, those values, their usual step, and the samples for which one lasts."""
    firsts = np.flatnonzero(np.diff(values.round(), prepend=np.nan) != 0)
    counts = values[firsts].round()
    steps = np.nan_to_num(np.diff(counts))
    return (firsts, counts, np.median(steps), np.median(np.diff(firsts))) if len(steps) else (firsts, counts, 0, 0)


def counts_samples(values: np.ndarray) -> bool:
    """Whether a channel counts the samples or the packets. Two interleaved boards count in twos."""
    _, counts, step, packet = _ticks(values)
    moves_often = len(counts) > max(len(values) / 20, 3)
    return moves_often and step in (1, 2, packet) and np.mean(np.diff(counts) == step) > 0.75


def follow_counter(channels: Iterable[np.ndarray]) -> Count:
    """Read the first channel that is a sample counter, if there is one.

    Long stretches of steady counting are trusted, and two of them settle how much was lost in between. The values
    between them count only where they fit that loss, so a wild one makes no gap.
    """
    values = next((values for values in channels if counts_samples(values[:5000])), None)
    if values is None or not counts_samples(values):
        return Count()
    firsts, counts, step, packet = _ticks(values)
    counts = counts / step
    stretch = np.cumsum(~np.isclose(np.diff(counts, prepend=np.nan), 1)) - 1
    length = np.bincount(stretch)[stretch]
    counting = np.flatnonzero(length >= 3)
    # The file's ends may cut a stretch short.
    trusted = np.flatnonzero(
        (length >= min(TRUSTED, np.median(length) / 2)) | np.isin(stretch, stretch[counting[[0, -1]]])
    )
    low, high = counts[counting].min(), counts[counting].max()

    # Wild values may hide the start of the packet that opens a stretch, but not its end.
    opens = np.diff(stretch, prepend=0) > 0
    starts = np.where(opens & (length > 1), np.minimum(firsts, np.append(firsts[1:], np.inf) - packet), firsts)

    def breaks(indices: np.ndarray) -> list[tuple[int, int]]:
        return [(indices[n], indices[n + 1]) for n in np.flatnonzero(np.diff(stretch[indices]))]

    def rows(a: int, b: int) -> int:
        return max(round((starts[b] - starts[a]) / packet), 1)

    def falls(indices: np.ndarray) -> list[float]:
        return [rows(a, b) + counts[a] - counts[b] for a, b in breaks(indices) if counts[b] < counts[a]]

    period = _period(falls(counting), max(falls(trusted), default=np.inf))

    def lost(a: int, b: int) -> float:
        """The packets lost between two values. It is infinite if the counter restarted."""
        if counts[b] == counts[a]:  # a wild value has split a packet
            return 0
        ahead = counts[b] - counts[a] - 1
        ahead = ahead % period if period < np.inf or ahead >= 0 else np.inf
        return max(ahead - (rows(a, b) - 1), 0) if (rows(a, b) - 1 - ahead) % period else 0

    wraps = Counter((counts[a], counts[b]) for a, b in breaks(counting) if counts[b] < counts[a])
    losses, wild = {}, 0
    for a, b in breaks(trusted):
        if wraps[counts[a], counts[b]] > 2 and not lost(a, b):
            continue  # a value between is no fault if it comes in each cycle, as a battery reading does
        kept = [a]
        for n in range(a + 1, b):
            fits = length[n] >= 3 or lost(kept[-1], n) + lost(n, b) == lost(kept[-1], b) < np.inf
            is_on_course = abs((counts[n] - counts[a] + 1) % period - 1 - (starts[n] - starts[a]) / packet) < 1
            if low <= counts[n] <= high and (fits if lost(a, b) else is_on_course):
                kept.append(n)
            else:
                wild += int(firsts[n + 1] - firsts[n])
        for before, after in pairwise([*kept, b]):
            if missing := lost(before, after):
                losses[int(firsts[after])] = 0 if missing == np.inf else round(missing * packet)
    return Count(losses, period * packet, wild)


def _period(falls: list[float], largest: float) -> float:
    """The number of values in a counter's cycle. It is infinite if the counter never falls, or only to restart.

    `falls` says by how much it fell each time, and `largest` is the most by which it fell between trusted values.
    """
    for usual, times in Counter(falls).most_common(1):
        lost_at_the_wraps = usual < largest < 1.1 * usual and largest % 16 == 0
        if times > 1 and 2 * times >= len(falls) and not lost_at_the_wraps:
            return usual
    if largest == np.inf or largest % 50 == 0:
        return largest
    whole_bits = 2 ** np.ceil(np.log2(largest))
    if whole_bits < 1.1 * largest:  # the values at the wrap may be among the lost
        return whole_bits
    return largest if largest < 300 else np.inf


def counted_runs(count: Count, total: int, sfreq: float, bridge_gaps: float = 0) -> tuple[list[Run], list[str]]:
    """Split a recording whose only clock is a sample counter into runs. Also returns notes on what was assumed."""
    gaps, places, notes = sorted(count.gaps(sfreq, bridge_gaps)), count.places(total), count.notes(sfreq, bridge_gaps)
    if gaps:
        notes.append("The gaps are those of the sample counter, which cannot show whole cycles that were lost.")
    return runs_from([(at, places[at] / sfreq) for at in [0, *gaps]], total), notes
