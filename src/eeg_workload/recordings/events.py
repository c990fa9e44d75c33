"""From a recording's events to labelled stretches, and from those to pieces without gaps. All in seconds."""

from collections.abc import Iterable, Sequence

Stretch = tuple[float, float, str]
"""Onset, duration and a name or label."""


def _plain(name: str) -> str:
    return " ".join(name.casefold().split())


def labelled_stretches(
    events: Iterable[Sequence], labels: dict[str, str | None], start: float, stop: float
) -> list[Stretch]:
    """An event lasts for its duration or, if it has none, until the next one that `labels` lists."""
    known, found = {_plain(name): label for name, label in labels.items()}, set()
    for onset, duration, name in events:
        # BrainVision's `Stimulus/S  1` also goes by `S 1`.
        if keys := [key for key in (_plain(name), _plain(name.rpartition("/")[2])) if key in known]:
            found.add((onset, duration, known[keys[0]] or ""))
    ordered = sorted(found)
    stretches = []
    for number, (onset, duration, label) in enumerate(ordered):
        following = next((later[0] for later in ordered[number + 1 : number + 9] if later[0] > onset), stop)
        first, last = max(onset, start), min(onset + duration if duration > 0.1 else following, stop)
        if label and last > first:
            stretches.append((first, last - first, label))
    return stretches


def pieces(onset: float, duration: float, runs: Iterable[Sequence[float]]) -> list[tuple[float, float, int]]:
    """Where a span meets each run (time, duration): the onset, the duration and the run's number."""
    met = [(max(onset, run[0]), min(onset + duration, run[0] + run[1]), n) for n, run in enumerate(runs)]
    return [(first, last - first, number) for first, last, number in met if last > first + 1e-9]
