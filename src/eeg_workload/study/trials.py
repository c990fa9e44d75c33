"""Where every trial has a marker of its own, the spans are too short. Say so once, with the setting that helps."""

import math
from itertools import pairwise
from pathlib import Path

from eeg_workload.study.study import Study

LONGEST_PAUSE = 10
"""Spans that lie more seconds apart than this are not trials of one block."""


def from_bids(study: Study) -> bool:
    return isinstance(study.settings.recordings, Path) and study.settings.recordings.is_dir()


def advice_to_join(study: Study, too_short: list[str]) -> list[str]:
    """If `join_trials` would mend the spans that are `too_short`, replace those problems with that advice."""
    if not too_short or study.settings.join_trials is not None:
        return too_short
    spans = sorted(study.spans, key=lambda span: (span.file, span.onset))
    pauses = [
        later.onset - earlier.stop
        for earlier, later in pairwise(spans)
        if (earlier.file, earlier.label) == (later.file, later.label) and earlier.stop
    ]
    pauses = [pause for pause in pauses if pause <= LONGEST_PAUSE]
    if 2 * len(pauses) < len(spans):
        return too_short
    return [
        f"{study.path}: events: each trial has its own marker, and so makes a span too short for `sequence_lengths`. "
        f"Set `join_trials: {max(1, math.ceil(max(pauses)))}` to join the trials of one class."
    ]
