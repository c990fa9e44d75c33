"""Turn a channel or column of codes into events."""

import re
from collections.abc import Callable

import numpy as np

from eeg_workload.recordings.contents import Event
from eeg_workload.recordings.settings import Reading

TRIGGER = re.compile(
    r"(?<![a-z])(mark(er)?|d?trig(ger)?|trg|stim(ulus)?|sti|event|annotation)s?(?![a-z])|^(status|elements|comments?)$"
)
ABOUT_TRIGGERS = re.compile(r"index|date|time|duration|count|onset|latency|marker type")
"""Emotiv numbers its markers in `MarkerIndex`, and OpenViBE dates them in `Event Date`: such numbers are no codes."""


def is_trigger(name: str, reading: Reading) -> bool:
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", name).lower()
    return name in reading.triggers or bool(TRIGGER.search(words) and not ABOUT_TRIGGERS.search(words))


def trigger_events(
    name: str, values: np.ndarray, time_of: Callable[[np.ndarray], np.ndarray], reading: Reading, notes: list[str]
) -> list[Event]:
    """An event wherever the channel takes a new value. `time_of` gives the seconds of its indices.

    0 is the resting level and no event, except in the channels of `reading.triggers`, where it may be a class.
    """
    values = np.nan_to_num(values) + 0.0  # no negative zero
    firsts = np.flatnonzero(np.diff(values, prepend=np.nan) != 0)
    if 2 * len(firsts) > len(values) > 100 and name not in reading.triggers:
        notes.append(f"{name} changes at most samples, so it is taken for an analogue signal and gives no events.")
        return []
    glitch = _glitches(values[firsts], np.diff(firsts, append=len(values)))
    if glitch.any():
        notes.append(f"One-sample glitches in {name}, which are no events: {glitch.sum()}.")
    firsts = firsts[~glitch]
    firsts = firsts[np.diff(values[firsts], prepend=np.nan) != 0]
    if name not in reading.triggers:
        firsts = firsts[values[firsts] != 0]
    return [Event(float(time), 0.0, f"{code:.10g}") for time, code in zip(time_of(firsts), values[firsts], strict=True)]


def _glitches(codes: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Find which of the channel's successive values are glitches and not codes that were sent.

    The lines of a port do not switch at once, so a code may be entered or left through another for one sample. And
    among pulses that are all longer, a rare one of one sample is a spike. Where pulses last one sample, they count.
    """
    resting = 0 if (codes == 0).any() else codes[widths.argmax()]
    is_pulse = codes != resting
    single, held = is_pulse & (widths == 1), is_pulse & (widths > 1)
    single[[0, -1]] = False  # the recording's ends may have cut them short
    if held.any() and widths[held].min() > 2 and 2 * single.sum() <= held.sum():
        return single
    return single & (np.roll(held, 1) | np.roll(held, -1))
