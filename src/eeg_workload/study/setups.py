"""Caution where the classes were recorded in different ways, since a model can tell those apart without any load."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

from eeg_workload.errors import listed
from eeg_workload.recordings.channels import STANDARD, site_of
from eeg_workload.recordings.read import Recording
from eeg_workload.recordings.spans import Span

Setup = dict[str, str]
"""A recording's sampling rate and montage, in words."""


def setup_of(recording: Recording) -> Setup:
    """The montage has all of the file's electrodes, whichever the study keeps, and the reference that they name."""
    sites = {recording.names.get(name) or site_of(name, STANDARD) for name in recording.all_channels} - {None}
    suffixes = (re.search(r"\w[-:]([A-Z]\w*)$", name.upper()) for name in recording.names)
    named = Counter(found[1] for found in suffixes if found)
    references = sorted(name for name, count in named.items() if count > 1 and name not in ("REF", "EEG"))
    against = f" against {listed(references)}" if references else ""
    montage = f"{len(sites)} electrodes{against} ({listed(sorted(map(str, sites)), most=len(sites))})"
    return {"sampling rate": f"{recording.lowest_sfreq:.0f} Hz", "montage": montage}


def setups_by_class(spans: list[Span], setups: dict[Path, Setup], classes: list[str]) -> Iterator[str]:
    """Caution if, for over a third of the people, most of one class has another setup than most of another."""
    for aspect in next(iter(setups.values()), ()):
        seconds: dict[str, dict[str, Counter[str]]] = defaultdict(lambda: defaultdict(Counter))
        for span in spans:
            if span.label in classes and span.file in setups:
                seconds[span.participant][span.label][setups[span.file][aspect]] += round(span.duration or 0)
        unequal = [person for person, labels in seconds.items() if _differ(list(labels.values()))]
        if 3 * len(unequal) > len(seconds):
            usual = (f"{label} has {count.most_common(1)[0][0]}" for label, count in seconds[unequal[0]].items())
            yield (
                f"The {aspect} differs by class for {len(unequal)} of {len(seconds)} participants. For {unequal[0]}, "
                f"{'; '.join(usual)}. A model can tell the classes apart by that alone, even after resampling or with "
                "common channels, so its score may say nothing about load."
            )


def _differ(classes: list[Counter[str]]) -> bool:
    shares = ([its[setup] / max(its.total(), 1) for its in classes] for setup in set().union(*classes))
    return any(max(share) - min(share) > 0.5 for share in shares)
