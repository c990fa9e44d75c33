"""Turn a recording's events into labelled stretches, and cut those at its gaps. All times are in seconds."""

import fnmatch
import re
from bisect import bisect_right
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from eeg_workload.errors import UserError

INSTANT = 0.1
"""An event of at most this duration is a marker."""
SMALL_OVERLAP = 0.25
"""An event that runs at most this far into the next is cut short. Such overlaps come from jitter and rounding."""


@dataclass
class EventSpan:
    onset: float
    end: float
    label: str
    event: str
    """The name of the event that begins it."""
    trimmed: float = 0.0
    """The seconds that were cut off because they ran into the next span."""

    @property
    def duration(self) -> float:
        return self.end - self.onset


@dataclass(frozen=True)
class Labelling:
    """How a recording's events label the rows that have no label."""

    labels: Mapping[str, str | None] = field(default_factory=dict)
    join_trials: float | None = None
    """Consecutive events of one class are one span, across pauses of up to so many seconds."""
    until_next: bool = False
    """If true, the events' own durations do not count."""

    def spans(self, events: Iterable[Sequence], start: float, stop: float) -> list[EventSpan]:
        """An event lasts for its duration or, if it has none, until the next one that `labels` lists."""
        events = list(events)
        label_of = {name: _label_of(name, self.labels) for name in {name for _, _, name in events}}
        names = {
            (onset, 0 if self.until_next else length, label): name
            for onset, length, name in reversed(events)
            if (label := label_of[name]) is not None
        }
        onsets = [*sorted(onset for onset, _, _ in names), stop]
        spans: list[EventSpan] = []
        for (onset, duration, label), name in sorted(names.items()):
            end = onset + duration if duration > INSTANT else onsets[bisect_right(onsets, onset, hi=len(names))]
            joins = self.join_trials is not None and spans and label == spans[-1].label
            if joins and onset - spans[-1].end <= (self.join_trials or 0) + 1e-6:
                spans[-1].end = max(end, spans[-1].end)
            else:
                spans.append(EventSpan(onset, end, label, as_integer(name)))
        spans = [span for span in spans if span.label]
        for span, later in pairwise(spans):
            if 1e-6 < (overlap := span.end - later.onset) <= SMALL_OVERLAP + 1e-6 and span.onset < later.onset:
                span.end, span.trimmed = later.onset, overlap
        for span in spans:
            span.onset, span.end = max(span.onset, start), min(span.end, stop)
        return [span for span in spans if span.duration > 0]


def as_integer(name: str) -> str:
    """Spell the event type 1.0 as 1. MATLAB and pandas store whole numbers with decimals."""
    return re.sub(r"^(-?\d+)\.0+$", r"\1", name)


def _plain(name: str) -> str:
    return " ".join(name.casefold().split())


def _fixed_letters(pattern: str) -> tuple[int, int]:
    return len(pattern) - pattern.count("*") - pattern.count("?"), pattern.count("?")


def keys_for(name: str, labels: Collection[str]) -> list[str]:
    """The keys of `events` that stand for an event, the closest first: its name, and then patterns with * or ?."""
    # BrainVision's `Stimulus/S  1` also goes by `S 1`.
    stored = (_plain(name), _plain(name.rpartition("/")[2]))
    integers = tuple(map(as_integer, stored))
    # Of two spellings of one key the later counts, as the classes' own names come first.
    keys = [key for spelling in integers for key in reversed(list(labels)) if as_integer(_plain(key)) == spelling]
    if keys or stored[0].startswith("bad"):  # no pattern makes a class of an artifact
        return sorted(keys, key=lambda key: _plain(key) not in stored)
    patterns = [key for key in labels if fnmatch.filter(stored + integers, _plain(key).replace("[", "[[]"))]
    return sorted(patterns, key=_fixed_letters, reverse=True)


def _label_of(name: str, labels: Mapping[str, str | None]) -> str | None:
    """The class of an event. It is empty if the event only ends a span, and None if `labels` does not list it."""
    if not (keys := keys_for(name, labels)):
        return None
    closest = keys[0]
    rivals = [key for key in keys if _fixed_letters(key) == _fixed_letters(closest) and labels[key] != labels[closest]]
    if rivals and _plain(rivals[0]) != _plain(closest):
        raise UserError(f"events: '{name}' fits both '{closest}' and '{rivals[0]}'. List it by its name.")
    return labels[closest] or ""


def unused_keys(events: Iterable[str], names: Iterable[str]) -> list[str]:
    """The keys of `events` that stand for none of these events."""
    keys = list(events)
    used = {key for name in names for key in keys_for(name, keys)}
    return [key for key in keys if key not in used]


def pieces(onset: float, duration: float, runs: Iterable[Sequence[float]]) -> list[tuple[float, float, int]]:
    """Cut a span at the gaps between `runs`, each of which is a start and a duration.

    Returns the onset and duration of each piece, and the number of the run that it lies in.
    """
    met = [(max(onset, run[0]), min(onset + duration, run[0] + run[1]), n) for n, run in enumerate(runs)]
    return [(first, last - first, number) for first, last, number in met if last > first + 1e-9]
