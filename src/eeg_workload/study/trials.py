"""Spans that come from events may be too short for a window. A few are left out; many get the setting that helps."""

import math
from collections import Counter
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

from eeg_workload.errors import listed
from eeg_workload.features.frames import seconds_needed
from eeg_workload.recordings.spans import Span
from eeg_workload.study.study import Study

LONGEST_PAUSE = 10
"""Spans that lie more seconds apart than this are not trials of one block."""
UNTIL_NEXT = "If an event only marks where its condition begins, set `events_until_next: true`."


def from_bids(study: Study) -> bool:
    return isinstance(study.settings.recordings, Path) and study.settings.recordings.is_dir()


def _advice_to_join(study: Study) -> str:
    """If most spans are trials that `join_trials` would join, return that advice."""
    spans = sorted((span for span in study.spans if span.by_event), key=lambda span: (span.file, span.onset))
    pauses = [
        later.onset - earlier.stop
        for earlier, later in pairwise(spans)
        if (earlier.file, earlier.label) == (later.file, later.label) and earlier.stop
    ]
    pauses = [pause for pause in pauses if pause <= LONGEST_PAUSE]
    if study.settings.join_trials is not None or 2 * len(pauses) < len(spans):
        return ""
    return (
        f"Each trial has its own marker. Set `join_trials: {max(1, math.ceil(max(pauses)))}` to join the trials of "
        "one class."
    )


def _seconds(spans: list[Span]) -> Counter[str]:
    seconds = Counter[str]()
    for span in spans:
        seconds[span.label] += span.duration or 0  # type: ignore[assignment]
    return seconds


def without_short_events(study: Study) -> tuple[Study, list[str]]:
    """Return the study without the spans of events that hold no window, and with a note on them, or else a problem."""
    settings, length = study.settings, max(study.settings.sequence_lengths)
    needed, name = max((seconds_needed(length, kind), name) for name, kind in settings.features.items())
    scored = [span for span in study.spans if span.label in settings.classes]
    short = [span for span in scored if span.by_event and span.duration is not None and span.longest < needed - 1e-6]
    if not short:
        return study, []
    gone = set(map(id, short))
    kept = [span for span in study.spans if id(span) not in gone]
    lost, whole, to_join = _seconds(short), _seconds(scored), _advice_to_join(study)
    mostly = any(2 * lost[label] > whole[label] for label in lost)
    advice = to_join or ("" if settings.events_until_next else UNTIL_NEXT)
    what = (
        f"{len(short)} of {len(scored)} spans {'is' if len(short) == 1 else 'are'} too short for {length} frames of "
        f"'{name}', which take {needed:g} s"
    )
    where = f"{short[0].origin}, which has {short[0].longest:g} s{' between gaps' * (len(short[0].pieces) > 1)}"

    remaining = {(span.participant, span.label) for span in kept}
    frame = max(seconds_needed(1, kind) for kind in settings.features.values())
    framed = {span.file for span in study.spans if span.duration is None or span.longest > frame - 1e-6}
    why = "That is most of a class." if mostly and to_join else ""
    for span in reversed(short):
        if (span.participant, span.label) not in remaining:
            why = f"That leaves participant '{span.participant}' without '{span.label}'."
        elif span.file not in framed:
            why = why or f"That leaves nothing of {span.file.name}, so take that recording out of the study."
    if why:
        otherwise = "Or shorten `sequence_lengths`." if advice else "Shorten `sequence_lengths`."
        sentences = (f"{study.path}: events: {what}. The first is {where}.", why, advice, otherwise)
        return study, [" ".join(filter(None, sentences))]
    amounts = listed(f"{lost[label]:g} of {whole[label]:g} s of {label}" for label in lost)
    note = f"events: {what}, and so left out at that length: {amounts}. The first is {where}. {advice * mostly}"
    return replace(study, spans=kept, left_out=short, notes=[*study.notes, note.strip()]), []
