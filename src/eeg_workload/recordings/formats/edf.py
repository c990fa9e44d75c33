"""EDF and BDF. MNE reads the samples; the header tells what it would pass over in silence."""

import re
from collections.abc import Callable
from pathlib import Path

import mne
import numpy as np

from eeg_workload.recordings.contents import Contents, Event, runs_from, volts

FIELDS = {"label": (0, 16), "unit": (96, 8), "samples": (216, 8)}
"""Where each list of the signal header starts, in bytes for one signal, and the width of its entries."""
MNE_SCALES = {"uV": 1e-6, "µV": 1e-6, "μV": 1e-6, "\x83\xcaV": 1e-6, "mV": 1e-3}
ANNOTATION = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14(.*?)\x14?\x00", re.DOTALL)


def read(path: Path, choose: Callable[[list[str]], list[str]]) -> Contents:
    """`choose` picks the EEG among the channel names: a faster channel would have MNE upsample them."""
    with path.open("rb") as stream:
        head = stream.read(256)
        count = int(head[252:256].strip(b" \0"))
        block = stream.read(256 * count).decode("latin-1")
    labels, units, samples = (
        [block[at * count + n * width :][:width].strip(" \0") for n in range(count)] for at, width in FIELDS.values()
    )
    width, seconds = (3 if head[0] == 255 else 2), float(head[244:252].strip(b" \0"))
    edges = np.cumsum([0, *(int(n) * width for n in samples)])
    promised, records = int(head[236:244].strip(b" \0")), (path.stat().st_size - 256 * (count + 1)) // edges[-1]

    reader = mne.io.read_raw_bdf if width == 3 else mne.io.read_raw_edf
    raw = reader(path, encoding="latin1")
    is_notes = [label in ("EDF Annotations", "BDF Annotations") for label in labels]
    number = dict(zip(raw.ch_names, (n for n in range(count) if not is_notes[n]), strict=True))
    rates = {name: int(samples[n]) / seconds for name, n in number.items()}
    fastest = max((rates[name] for name in choose(raw.ch_names)), default=raw.info["sfreq"])
    triggers = [name for name, kind in zip(number, raw.get_channel_types(), strict=True) if kind == "stim"]
    skipped = [name for name in number if rates[name] > fastest]
    extra = []
    if fast_triggers := [name for name in triggers if name in skipped]:
        raw = raw.pick(fast_triggers).load_data()
        extra = [Event(at / raw.info["sfreq"], 0, str(code)) for at, _, code in mne.find_events(raw, shortest_event=1)]
    if skipped:
        raw = reader(path, encoding="latin1", exclude=skipped, exclude_after_unique=True)
    if any(rates[name] < fastest for name in choose(raw.ch_names)):
        raw.load_data()  # MNE upsamples whatever it reads by itself, so pieces would have edges

    starts = [(0, 0.0)]
    events: list[Event] = []
    if any(is_notes):
        table = np.memmap(path, np.uint8, "r", 256 * (count + 1), (records, edges[-1]))
        times, events = _annotations([table[:, edges[n] : edges[n + 1]] for n in np.flatnonzero(is_notes)])
        if head[192:197].endswith(b"+D"):
            after_gap = np.flatnonzero(np.abs(np.diff(times) - seconds) > 0.5 / fastest) + 1
            starts += [(round(n * seconds * fastest), times[n]) for n in after_gap]
    return Contents(
        raw,
        applied={name: MNE_SCALES.get(units[n], 1.0) for name, n in number.items()},
        stated={name: volts(units[n]) for name, n in number.items()},
        runs=runs_from(starts, raw.n_times) if len(starts) > 1 else None,
        events=events + extra,
        skipped=skipped,
        rates={name: rate for name, rate in rates.items() if rate < fastest},
        truncated=f"it has {records} of the {promised} records that its header promises" * bool(records < promised),
    )


def _annotations(signals: list[np.ndarray]) -> tuple[np.ndarray, list[Event]]:
    """The time of each record, and the events. MNE would drop those that a gap pushes past the last sample."""
    records = [ANNOTATION.findall(b"\0".join(map(bytes, row)) + b"\0") for row in zip(*signals, strict=True)]
    zero = float(records[0][0][0]) if records[0] else 0.0
    events = [
        Event(float(onset) - zero, float(duration or 0), _decoded(text))
        for record in records
        for onset, duration, texts in record
        for text in filter(None, texts.split(b"\x14"))
    ]
    return np.array([float(record[0][0]) - zero if record else np.nan for record in records]), events


def _decoded(text: bytes) -> str:
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")
