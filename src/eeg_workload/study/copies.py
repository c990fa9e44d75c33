"""Find recordings that hold the same signal. A copy under another name would put it into both training and test.

A copy may have another header or format, be rounded, or be cropped. So each recording is reduced to landmarks: the
distances between successive peaks of its activity. Where two recordings share several, their samples are compared.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from copy import copy
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d

from eeg_workload.recordings.companions import sample_file
from eeg_workload.recordings.contents import times_of
from eeg_workload.recordings.read import Recording
from eeg_workload.recordings.spans import Span
from eeg_workload.store import file_digest

CHANNELS, SMOOTHING, LAG, REACH, PEAKS = 4, 2, 7, 12, 7
"""Activity is the squared change of a few CHANNELS over LAG samples, after SMOOTHING has removed most of any rounding.
A peak is the highest within REACH samples, and so many PEAKS make a landmark."""
READ_WHOLE, BLOCK, STRIDE = 1 << 25, 2048, 16384
"""Of a file with more values than READ_WHOLE, a BLOCK of samples is read in every STRIDE, and all of the first two
strides. The start of a cropped copy then still meets a block of its original."""
LEAST_LANDMARKS, MOST_CANDIDATES, LEAST_SECONDS, MOST_COMPARED = 3, 3, 2, 4096


def _read(recording: Recording, first: int, last: int) -> list[np.ndarray]:
    """Read two sets of a few channels, which is much quicker than reading all.

    One goes by their names, for a copy that reorders them, and one by their places, for a copy that relabels them.
    """
    names, step = list(recording.names), math.ceil(len(recording.names) / CHANNELS)
    sets = [np.arange(len(names))[::step], np.argsort([recording.all_channels.index(name) for name in names])[::step]]
    few, both = copy(recording), np.union1d(*sets)
    few.names, few.gains = {names[n]: names[n] for n in both}, recording.gains[both]
    signal = np.nan_to_num(few.samples(first, last), posinf=0, neginf=0)
    return [signal[np.searchsorted(both, rows)] for rows in sets]


def _landmarks_in(signal: np.ndarray, first: int) -> np.ndarray:
    signal = gaussian_filter1d(signal, SMOOTHING)
    activity = np.square(signal[:, LAG:] - signal[:, :-LAG]).sum(axis=0)
    if len(activity) < PEAKS * REACH:
        return np.empty((0, 2), np.int64)
    peaks = np.flatnonzero((activity == maximum_filter1d(activity, 2 * REACH + 1)) & (activity > 0))
    peaks = peaks[np.diff(peaks, prepend=-REACH) > REACH]  # rounding can make two peaks equal
    if len(peaks) < PEAKS:
        return np.empty((0, 2), np.int64)
    distances = np.lib.stride_tricks.sliding_window_view(np.diff(peaks) % 256, PEAKS - 1)
    return np.column_stack([distances @ 256 ** np.arange(PEAKS - 1), first + peaks[: len(distances)]])


def _landmarks(recording: Recording) -> np.ndarray:
    """Each landmark's code and its index in the samples. Those that recur, as in a test signal, are left out."""
    size = recording.runs[-1].first + recording.runs[-1].size
    head = size if size * len(recording.all_channels) <= READ_WHOLE else min(size, 2 * STRIDE)
    blocks = [(0, head), *((first, first + BLOCK) for first in range(head, size - BLOCK, STRIDE))]
    each = [_landmarks_in(signal, first) for first, last in blocks for signal in _read(recording, first, last)]
    found = np.unique(np.vstack(each), axis=0)
    _, places, counts = np.unique(found[:, 0], return_index=True, return_counts=True)
    return found[places[counts == 1]]


def _are_equal(one: np.ndarray, other: np.ndarray, sfreq: float) -> bool:
    """True if two signals are equal but for offset, gain and rounding, and at most frequencies from 1 to 40 Hz.

    Mains hum or simulated sine waves can make independent signals look equal, but only at a few frequencies.
    """
    if one.shape != other.shape or one.shape[1] < LEAST_SECONDS * sfreq:
        return False
    one, other = (signal - signal.mean(axis=1, keepdims=True) for signal in (one, other))
    power = np.square(other).sum(axis=1, keepdims=True)
    rest = one - other * (one * other).sum(axis=1, keepdims=True) / np.where(power, power, 1)
    hertz = np.fft.rfftfreq(one.shape[1], 1 / sfreq)
    whole, left = (
        np.abs(np.fft.rfft(s * np.kaiser(len(s.T), 9)))[:, (hertz >= 1) & (hertz <= 40)] for s in (one, rest)
    )
    alike = (left < 0.3 * whole) & (whole > 1e-3 * whole.max(axis=1, keepdims=True, initial=0))
    equal = (alike.sum(axis=1) > 0.5 * alike.shape[1]) & (rest.var(axis=1) < 0.03 * one.var(axis=1))
    return bool(equal.any() and 2 * equal.sum() >= np.count_nonzero(power))


def _shared_seconds(spans: list[Span], others: list[Span], shift: float) -> float:
    """The seconds in which `spans` meet `others`, whose recording began `shift` seconds earlier."""
    starts, stops = (np.array([[getattr(s, edge) or 0 for s in others]]).T - shift for edge in ("onset", "stop"))
    shared = np.minimum(stops, [s.stop or 0 for s in spans]) - np.maximum(starts, [s.onset for s in spans])
    return float(shared.clip(0).sum())


class Copies:
    """Takes each file while it is open, and compares them at the end."""

    def __init__(self, reopen: Callable[[Path], Recording]) -> None:
        self.reopen = reopen
        self.files: list[Path] = []
        self.landmarks = [np.empty((0, 3), np.int64)]

    def add(self, file: Path, recording: Recording | None = None) -> None:
        """Without a recording, as for an array of features, only a file with the same bytes is found."""
        if recording and recording.names:
            self.landmarks.append(np.insert(_landmarks(recording), 2, len(self.files), axis=1))
        self.files.append(file)

    def review(self, spans: list[Span]) -> tuple[list[str], list[str]]:
        """Return the problems and the cautions. `spans` are measured."""
        by_file = defaultdict(list)
        for span in spans:
            by_file[span.file].append(span)
        exact = dict(self._exact())
        problems = [f"{file}: is an exact copy of {first}. List each recording once." for file, first in exact.items()]
        cautions = []
        for file, original, shift in self._alike(set(exact)):
            own, others = by_file[file], by_file[original]
            shared = _shared_seconds(own, others, shift)
            shorter = min(sum(span.duration or 0 for span in group) for group in (own, others))
            where = f", from {shift:g} s into that" if shift > 0 else f", from {-shift:g} s on" if shift else ""
            # One person's files may be cut from one recording, as long as their spans are different parts of it.
            if own[0].participant != others[0].participant or 2 * shared > shorter:
                problems.append(f"{file}: is a copy of the samples of {original}{where}. List each signal once.")
            elif shared > 0.01:
                cautions.append(
                    f"{file}: its spans share {shared:.3g} s of signal with those of {original}. That inflates the "
                    "scores of splits within a person. Shorten the spans."
                )
        return problems, cautions

    def _exact(self) -> Iterator[tuple[Path, Path]]:
        alike = defaultdict(list)
        for file in self.files:
            samples = sample_file(file)
            with samples.open("rb") as stream:
                size = samples.stat().st_size
                stream.seek(size // 2)
                alike[size, stream.read(4096)].append((file, samples))
        for group in (group for group in alike.values() if len(group) > 1):
            first: dict[str, Path] = {}
            for file, samples in group:
                if (original := first.setdefault(file_digest(samples), file)) != file:
                    yield file, original

    def _matches(self) -> dict[tuple[int, int, int], list[int]]:
        """For a file, an earlier one and a shift in samples, the indices in the former of the landmarks they share."""
        table = np.vstack(self.landmarks)
        table = table[np.argsort(table[:, 0], kind="stable")]
        matches = defaultdict(list)
        for apart in range(1, MOST_CANDIDATES + 1):
            same = np.flatnonzero(table[apart:, 0] == table[:-apart, 0])
            for (_, index, file), (_, there, earlier) in zip(
                table[same + apart].tolist(), table[same].tolist(), strict=True
            ):
                matches[file, earlier, there - index].append(index)
        return {key: indices for key, indices in matches.items() if len(indices) >= LEAST_LANDMARKS}

    def _alike(self, known: set[Path]) -> Iterator[tuple[Path, Path, float]]:
        """Yield a file, an earlier one with the same samples, and how many seconds later these lie in that one."""
        misses, found = Counter[int](), set()
        for (number, earlier, shift), indices in sorted(self._matches().items(), key=lambda item: -len(item[1])):
            file, original = self.files[number], self.files[earlier]
            if known & {file, original} or (file, original) in found or misses[number] >= MOST_CANDIDATES:
                continue
            one, other = self.reopen(file), self.reopen(original)
            first = min(indices)
            last = min(max(indices) + PEAKS * REACH, first + MOST_COMPARED)
            pairs = zip(_read(one, first, last), _read(other, first + shift, last + shift), strict=True)
            if any(_are_equal(*pair, one.sfreq) for pair in pairs):
                found.add((file, original))
                here, there = (times_of(np.array(first + by), r.runs, r.sfreq) for r, by in ((one, 0), (other, shift)))
                yield file, original, round(float(there - here), 3)
            else:
                misses[number] += 1
