"""Turn a recording's events into labelled stretches, and cut those at its gaps. All times are in seconds."""

from bisect import bisect_right
from collections.abc import Collection, Iterable, Mapping, Sequence
from fnmatch import fnmatchcase

from eeg_workload.errors import UserError

Stretch = tuple[float, float, str]
"""A stretch is an onset, a duration, and an event's name or a label."""
INSTANT = 0.1
"""An event of at most this duration is a marker."""


def _plain(name: str) -> str:
    return " ".join(name.casefold().split())


def _fixed_letters(pattern: str) -> tuple[int, int]:
    return len(pattern) - pattern.count("*") - pattern.count("?"), pattern.count("?")


def keys_for(name: str, labels: Collection[str]) -> list[str]:
    """The keys of `events` that stand for an event, the closest first: its name, and then patterns with * or ?."""
    # BrainVision's `Stimulus/S  1` also goes by `S 1`.
    spellings = (_plain(name), _plain(name.rpartition("/")[2]))
    # Of two spellings of one key the later counts, as the classes' own names come first.
    keys = [key for spelling in spellings for key in reversed(list(labels)) if _plain(key) == spelling]
    if keys or spellings[0].startswith("bad"):  # no pattern makes a class of an artifact
        return keys
    patterns = [
        key for key in labels if any(fnmatchcase(spelling, _plain(key).replace("[", "[[]")) for spelling in spellings)
    ]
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


def labelled_stretches(
    events: Iterable[Sequence],
    labels: Mapping[str, str | None],
    start: float,
    stop: float,
    join_trials: float | None = None,
) -> list[Stretch]:
    """An event lasts for its duration or, if it has none, until the next one that `labels` lists.

    With `join_trials`, consecutive events of one class are one stretch, across pauses of up to so many seconds.
    """
    events = list(events)
    label_of = {name: _label_of(name, labels) for name in {name for _, _, name in events}}
    listed = sorted({(onset, length, label) for onset, length, name in events if (label := label_of[name]) is not None})
    onsets = [onset for onset, _, _ in listed] + [stop]
    extents: list[tuple[float, float, str]] = []
    for onset, duration, label in listed:
        end = onset + duration if duration > INSTANT else onsets[bisect_right(onsets, onset, hi=len(listed))]
        if join_trials is not None and extents:
            earlier_onset, earlier_end, earlier_label = extents[-1]
            if label == earlier_label and onset - earlier_end <= join_trials + 1e-6:
                extents[-1] = (earlier_onset, max(end, earlier_end), label)
                continue
        extents.append((onset, end, label))
    inside = [(max(onset, start), min(end, stop), label) for onset, end, label in extents if label]
    return [(first, last - first, label) for first, last, label in inside if last > first]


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
