"""How much of the labelled signal is left between the gaps, and whether bridging them would help."""

import contextlib
import math
import random
from bisect import bisect
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from eeg_workload.errors import UserError, listed
from eeg_workload.features.frames import frame_onsets, seconds_needed
from eeg_workload.features.settings import FeatureSet
from eeg_workload.preprocessing.bridging import SHORT_GAP, bridged_runs, enough_for, find_pieces, missing_values
from eeg_workload.recordings.events import pieces
from eeg_workload.recordings.read import Recording, open_recording
from eeg_workload.recordings.spans import Span
from eeg_workload.study.study import Gaps, Study

MUCH_OF_A_CLASS, MUCH_OF_A_PERSON, UNEVEN, UNEVEN_FILLING = 0.2, 0.5, 0.1, 0.01
"""The shares of lost windows that draw a caution, and the differences between classes that do."""
FIRST_VALUES = 5_000_000
"""A file on disk is searched for missing values only if there is one among its first so many. That keeps it quick."""
MOST_PEOPLE, MOST_FILES = 40, 60


def gaps_of(recording: Recording) -> Gaps:
    sfreq, raw, first, lacking = recording.sfreq, recording.contents.raw, recording.runs[0].first, None
    is_likely = raw.preload or bool(recording.contents.padding)
    if not is_likely and raw.orig_format not in ("short", "int"):  # integers have no missing value
        last = min(first + FIRST_VALUES // len(recording.channels), raw.n_times)
        is_likely = not np.isfinite(recording.samples(first, last)).all()
    if is_likely:
        lacking = missing_values(recording.samples(first))[1]
    found = find_pieces(recording, recording.bridge_gaps, lacking=lacking)
    short = [
        later.time - earlier.time - earlier.size / sfreq
        for earlier, later in pairwise(find_pieces(recording, SHORT_GAP, lacking=lacking))
        if later.filled
    ]
    return Gaps(
        runs=[(time, seconds) for time, seconds, _ in bridged_runs(found, sfreq)[0]],
        filled=[(piece.time - piece.filled / sfreq, piece.filled / sfreq) for piece in found if piece.filled],
        short=[seconds for seconds in short if seconds > recording.bridge_gaps + 1e-9],
    )


def bridge_to_draft(files: list[Path]) -> float:
    """The value of `reading.bridge_gaps` for recordings that lose a packet a minute or more. It is 0 if none does."""
    short = []
    for file in random.Random(0).sample(files, min(len(files), MOST_FILES)):
        with contextlib.suppress(UserError):  # `check` says why
            recording = open_recording(file)
            if len(gaps := gaps_of(recording).short) >= recording.duration / 60:
                short += gaps
    return enough_for(short) if short else 0


class Amount(NamedTuple):
    labelled: float
    usable: float
    """The seconds that windows cover."""
    filled: float
    windows: float
    unbroken_windows: float
    """The windows that there would be without any gap."""
    filled_windows: float
    """The windows that hold some filling."""

    @property
    def lost(self) -> float:
        return 1 - self.windows / self.unbroken_windows if self.unbroken_windows else 0


Amounts = dict[str | None, dict[str, Amount]]
"""For each participant, and under None for all of them, the amount of each class."""


def _longest_window(study: Study) -> tuple[FeatureSet, int]:
    length = max(study.settings.sequence_lengths)
    return max(study.settings.features.values(), key=lambda kind: seconds_needed(length, kind)), length


def _near(span: Span, stretches: list[tuple[float, float]]) -> list[tuple[float, float]]:
    """Those of the sorted stretches that can meet the span. A file of epochs has thousands of both."""
    return stretches[max(bisect(stretches, (span.onset,)) - 1, 0) : bisect(stretches, (span.stop or math.inf,))]


def _amount(span: Span, gaps: Gaps, features: FeatureSet, length: int) -> Amount:
    def covered(runs: list[tuple[float, float]]) -> tuple[float, np.ndarray]:
        """The seconds that windows cover, and the start and end of each window."""
        parts = pieces(span.onset + features.trim, (span.duration or 0) - 2 * features.trim, runs)
        if features.per_span:  # only the longest piece becomes a frame
            parts = sorted(parts, key=lambda part: part[1])[-1:]
        framed = [frame_onsets(onset, seconds, features) for onset, seconds, _ in parts]
        framed = [(onsets, window) for onsets, window in framed if len(onsets) >= length]
        seconds = sum(window + np.minimum(np.diff(onsets), window).sum() for onsets, window in framed)
        edges = [sliding_window_view(onsets, length)[:, [0, -1]] + [0, window] for onsets, window in framed]
        return seconds, np.vstack([np.empty((0, 2)), *edges])

    fillings = np.reshape(pieces(span.onset, span.duration or 0, _near(span, gaps.filled)), (-1, 3))
    onsets, seconds = fillings[:, 0], fillings[:, 1]
    usable, windows = covered(_near(span, gaps.runs))
    holds_one = np.searchsorted(onsets, windows[:, 1]) > np.searchsorted(onsets + seconds, windows[:, 0], "right")
    unbroken = covered([(0, math.inf)])[1]
    return Amount(span.duration or 0, usable, seconds.sum(), len(windows), len(unbroken), holds_one.sum())


def amounts_of(study: Study) -> Amounts:
    """Count what gaps leave of each class, for a study whose headers have been read."""
    found: dict[str | None, dict[str, list[Amount]]] = defaultdict(lambda: defaultdict(list))
    window, classes = _longest_window(study), study.settings.classes
    for person, spans in replace(study, spans=study.spans + study.left_out).people.items():
        for span in (span for span in spans if span.label in classes and span.file in study.gaps):
            amount = _amount(span, study.gaps[span.file], *window)
            found[None][span.label].append(amount)
            found[person][span.label].append(amount)
    return {
        who: {label: Amount(*np.sum(amounts[label], axis=0)) for label in classes if label in amounts}
        for who, amounts in found.items()
    }


def describe_usable(study: Study, amounts: Amounts) -> list[str]:
    """The lines that `check` prints."""
    if not amounts:
        return []
    length = max(study.settings.sequence_lengths)
    lines = [f"Usable seconds, which windows of {length} frames cover, of those labelled:"]
    worst = sorted(amounts, key=lambda who: (who is not None, -max(one.lost for one in amounts[who].values())))
    for who in (who for who in amounts if who in worst[: MOST_PEOPLE + 1]):
        cells = [
            f"{label} {one.usable:.0f} of {one.labelled:.0f}" + (f" ({one.filled:.1f} filled)" if one.filled else "")
            for label, one in amounts[who].items()
        ]
        lines.append(f"  {'All participants' if who is None else who}: {', '.join(cells)}")
    if len(worst) > MOST_PEOPLE + 1:
        lines.append(f"  ... and {len(worst) - MOST_PEOPLE - 1} more participants, who lose no more than these")
    return lines


def loss_cautions(study: Study, amounts: Amounts) -> Iterator[str]:
    if not amounts:
        return
    classes = amounts[None]
    lost = [one.lost for one in classes.values()]
    worst = {who: max(one.lost for one in its.values()) for who, its in amounts.items() if who is not None}
    people = [who for who, share in worst.items() if share > MUCH_OF_A_PERSON]
    if max(lost) > MUCH_OF_A_CLASS or np.ptp(lost) > UNEVEN or people:
        shares = listed(f"{one.lost:.0%} of {label}" for label, one in classes.items())
        sentences = [f"Windows are lost to gaps in the recordings, as none may cross one: {shares}."]
        if np.ptp(lost) > UNEVEN:
            sentences.append("The loss differs by class, which can bias the scores.")
        if people:
            sentences.append(f"Over half of a class is lost for {listed(people)}.")
        yield " ".join([*sentences, _advice(study)])


def filling_cautions(amounts: Amounts) -> Iterator[str]:
    """A little filling can mark a whole window, so windows are compared. Where all hold some, the seconds tell more."""
    classes = {label: one for label, one in amounts.get(None, {}).items() if one.windows}
    windows = {label: one.filled_windows / one.windows for label, one in classes.items()}
    seconds = {label: one.filled / one.labelled for label, one in classes.items()}
    if classes and (np.ptp(list(windows.values())) > UNEVEN or np.ptp(list(seconds.values())) > UNEVEN_FILLING):
        yield (
            "The filling of gaps differs by class, so a model could learn it in place of the load. The windows that "
            f"hold some are {listed(f'{share:.0%} of {label}' for label, share in windows.items())}. "
            f"The filled seconds are {listed(f'{share:.1%} of {label}' for label, share in seconds.items())}."
        )


def _advice(study: Study) -> str:
    if short := [seconds for gaps in study.gaps.values() for seconds in gaps.short]:
        value = enough_for(short)
        count = sum(seconds <= value + 1e-9 for seconds in short)
        return f"Set `reading.bridge_gaps` to {value:g}, which fills {count} of the gaps."
    return "They are too long for `reading.bridge_gaps`, or of unknown length. Shorter `sequence_lengths` lose less."
