"""Read XDF files, in which Lab Streaming Layer stores several streams with their timestamps."""

import re
from pathlib import Path
from typing import Any

import mne
import numpy as np

from eeg_workload.errors import UserError, listed
from eeg_workload.recordings.contents import Contents, Event, Run, times_of, volts
from eeg_workload.recordings.counters import follow_counter
from eeg_workload.recordings.settings import Reading
from eeg_workload.recordings.timestamps import clock
from eeg_workload.recordings.triggers import is_trigger, trigger_events

Stream = dict[str, Any]
"""One stream, in the form in which pyxdf returns it."""


def read(path: Path, reading: Reading, montage: str | None) -> Contents:
    import pyxdf

    streams = [s for s in pyxdf.load_xdf(str(path), dejitter_timestamps=False)[0] if len(s["time_stamps"])]
    eeg = _eeg_stream(streams, reading.stream)
    data, stamps = eeg["time_series"].T, eeg["time_stamps"]
    cautions: list[str] = []
    sfreq, runs, notes = clock(stamps, reading.sfreq or _rate(eeg), follow_counter(data), cautions, reading.bridge_gaps)
    if reading.sfreq and _rate(eeg) not in (0, reading.sfreq):
        notes.append(f"It states {_rate(eeg):g} Hz, but is read at {sfreq:g} Hz, as `reading.sfreq` says.")
    names, types, units = (_described(eeg, key) for key in ("label", "type", "unit"))
    names = [name or f"Ch{n}" for n, name in enumerate(names, start=1)]
    info = mne.create_info(names, sfreq, [_channel_type(kind, reading) for kind in types])

    events, ignored = [], []
    for stream in (stream for stream in streams if stream is not eeg):
        markers = _markers(stream, _placed(stream["time_stamps"], stamps, runs, sfreq), reading, notes)
        events += markers
        if not markers:
            ignored.append(_said(stream, "name"))
    if ignored:
        notes.append(f"Streams that are not read: {listed(ignored)}.")
    return Contents(
        mne.io.RawArray(data, info),
        events,
        stated=dict(zip(info.ch_names, map(volts, units), strict=True)),
        runs=runs,
        notes=notes,
        cautions=cautions,
        truncated="" if "footer" in eeg else "it has no footer",
    )


def _said(stream: Stream, key: str) -> str:
    return str((stream["info"].get(key) or [""])[0] or "")


def _rate(stream: Stream) -> float:
    return float(_said(stream, "nominal_srate") or 0)


def _is_text(stream: Stream) -> bool:
    return _said(stream, "channel_format") == "string"


def _described(stream: Stream, key: str) -> list[str]:
    """What the header says of each channel; '' where it says nothing."""
    count = len(stream["time_series"][0])
    try:
        channels = stream["info"]["desc"][0]["channels"][0]["channel"]
    except (TypeError, LookupError):
        channels = []
    values = [((channel or {}).get(key) or [""])[0] or "" for channel in channels]
    return (values + [""] * count)[:count]


def _channel_type(kind: str, reading: Reading) -> str:
    if not kind or re.search("eeg|exg", kind, re.IGNORECASE):
        return "eeg"
    return "stim" if is_trigger(kind, reading) else "misc"


def _eeg_stream(streams: list[Stream], name: str | None) -> Stream:
    signals = [stream for stream in streams if not _is_text(stream)]
    if not signals:
        raise UserError("it holds no stream of samples. Record again, with the amplifier's stream selected.")
    key, wanted = ("name", name) if name else ("type", "EEG")
    matching = [stream for stream in signals if _said(stream, key).casefold() == wanted.casefold()]
    if len(matching) == 1:
        return matching[0]
    if len({_said(stream, "name") for stream in matching}) == 1:
        raise UserError(
            f"it has {len(matching)} streams named {_said(matching[0], 'name')}, as after a restart of the amplifier. "
            "Export each to a file of its own."
        )
    raise UserError(
        f"it has {len(matching)} streams of {key} {wanted}. Set `reading.stream` to one of: "
        f"{listed(_said(stream, 'name') for stream in signals)}."
    )


def _placed(moments: np.ndarray, stamps: np.ndarray, runs: list[Run], sfreq: float) -> np.ndarray:
    """Convert another stream's timestamps to seconds of the recording. Each goes by the nearest EEG samples."""
    stamps = np.maximum.accumulate(stamps)
    beyond = moments - np.clip(moments, stamps[0], stamps[-1])
    return np.interp(moments, stamps, times_of(np.arange(len(stamps)), runs, sfreq)) + beyond


def _markers(stream: Stream, times: np.ndarray, reading: Reading, notes: list[str]) -> list[Event]:
    """Read a stream's events. It either sends a sample for each marker, or holds a level as a trigger channel does."""
    name, rows = _said(stream, "name"), stream["time_series"]
    is_markers = is_trigger(name, reading) or is_trigger(_said(stream, "type"), reading)
    is_steady = len(times) > 20 and len(times) > 0.5 * _rate(stream) * np.ptp(times) > 0
    if _is_text(stream):
        texts = [next(filter(None, row), "") for row in rows]
        return [
            Event(float(times[n]), 0.0, text)
            for n, text in enumerate(texts)
            if text and not (is_steady and n and text == texts[n - 1])
        ]
    if not is_steady and (is_markers or not _rate(stream)):
        return [Event(float(time), 0.0, f"{row[0]:.10g}") for time, row in zip(times, rows, strict=True)]
    channels = zip(_described(stream, "label"), _described(stream, "type"), rows.T, strict=True)
    return [
        event
        for label, kind, values in channels
        if is_markers or is_trigger(label, reading) or is_trigger(kind, reading)
        for event in trigger_events(label or name, values.astype(float), times.take, reading, notes)
    ]
