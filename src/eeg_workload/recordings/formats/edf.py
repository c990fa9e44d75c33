"""Read EDF and BDF files. MNE reads the EEG, and this module reads what MNE would pass over in silence."""

import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne
import numpy as np

from eeg_workload.errors import UserError
from eeg_workload.recordings.contents import Contents, Event, runs_from, volts
from eeg_workload.recordings.selection import by_name, other_channels
from eeg_workload.recordings.settings import Reading
from eeg_workload.recordings.timestamps import LEAST_RATE
from eeg_workload.recordings.triggers import is_trigger, trigger_events

FIELD_WIDTHS = (16, 80, 8, 8, 8, 8, 8, 80, 8)
"""The bytes of each field in the header: label, transducer, unit, four limits, filters, and samples in a record.

The header gives one field for all signals before it goes on to the next.
"""
MNE_SCALES = {"uV": 1e-6, "µV": 1e-6, "μV": 1e-6, "\x83\xcaV": 1e-6, "mV": 1e-3}
ANNOTATION = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14(.*?)\x14?\x00", re.DOTALL)
RESUMED = 1 << 16
"""BioSemi raises this bit of Status when saving starts again. The bits below it are the trigger's."""


@dataclass
class Signal:
    label: str
    unit: str
    limits: list[str]
    """The lowest and highest physical value, and the digital ones that stand for them."""
    samples: int
    """The number of samples in one record, which is the block of time in which the file is written."""
    stored: np.ndarray
    """The signal's bytes as (records, bytes). They are mapped from the file, not loaded."""

    @property
    def is_annotations(self) -> bool:
        return self.label in ("EDF Annotations", "BDF Annotations")

    def codes(self) -> np.ndarray:
        """Read the exact values of a trigger channel. MNE would round them down, or resample them."""
        width = self.stored.shape[1] // self.samples
        parts = np.array(self.stored).reshape(-1, width)
        digital = parts[:, :-1] @ 256 ** np.arange(width - 1) + parts[:, -1].view(np.int8).astype(int) * 256 ** (
            width - 1
        )
        low, high, digital_low, digital_high = (float(limit.replace(",", ".")) for limit in self.limits)
        # Some amplifiers give their word of status bits the limits of the EEG channels.
        if digital_high == digital_low or (width == 3 and low < -RESUMED):
            return digital
        return np.round(low + (digital - digital_low) * (high - low) / (digital_high - digital_low)).astype(int)


def read(path: Path, reading: Reading, montage: str | None) -> Contents:
    with path.open("rb") as stream:
        head = stream.read(256)
    if re.match(rb"0 |\xffBIOSEMI", head) and path.stat().st_size < 256 * (1 + int(head[252:].strip(b" \0") or 1)):
        raise EOFError("the file ends inside its header")
    is_bdf, seconds, promised = head[0] == 255, float(head[244:252].strip(b" \0")), int(head[236:244].strip(b" \0"))
    signals = _signals(path, count=int(head[252:256].strip(b" \0")), width=3 if is_bdf else 2)
    if all(signal.is_annotations for signal in signals):
        raise UserError("holds only annotations. Name the file with the signal that they belong to.")
    if is_bdf != (path.suffix.lower() == ".bdf"):
        raise UserError(f"has the wrong suffix for its format. Call it {path.stem}.{'bdf' if is_bdf else 'edf'}.")

    raw = _open(path, is_bdf)
    channels = dict(zip(raw.ch_names, (signal for signal in signals if not signal.is_annotations), strict=True))
    rates = {name: signal.samples / (seconds or 1) for name, signal in channels.items()}
    # MNE upsamples all that it reads to the fastest channel, so other channels are read only at the EEG's rate.
    eeg = by_name([name for name in rates if rates[name] >= LEAST_RATE], reading, montage)[0]
    sfreq = max(rates[name] for name in eeg or rates)
    slower = other_channels([name for name in rates if rates[name] < sfreq], reading)
    if skipped := [name for name in rates if rates[name] != sfreq and name not in (*eeg, *slower)]:
        raw = _open(path, is_bdf, exclude=skipped, exclude_after_unique=True)
    if any(rates[name] < sfreq for name in eeg):
        raw.load_data()  # upsampled piece by piece, they would have edges
    contents = Contents(
        raw,
        applied={name: MNE_SCALES.get(signal.unit, 1.0) for name, signal in channels.items()},
        stated={name: volts(signal.unit) for name, signal in channels.items()},
        skipped=skipped,
        triggers_read=True,
        rates={name: rates[name] for name in eeg if rates[name] < sfreq},
    )
    records = len(signals[0].stored)
    if records < promised:
        contents.truncated = f"it has {records} of the {promised} records that its header promises"

    record_times = np.arange(records) * (seconds or 1)
    if annotations := [signal.stored for signal in signals if signal.is_annotations]:
        times, contents.events = _annotations(annotations)
        after_gap = np.flatnonzero(np.abs(np.diff(times) - seconds) > 0.5 / sfreq) + 1
        if head[192:197].endswith(b"+D") and len(after_gap):
            starts = [(round(n * seconds * sfreq), times[n]) for n in after_gap]
            contents.runs, record_times = runs_from([(0, 0.0), *starts], raw.n_times), times
    for name, signal in channels.items():
        if is_trigger(name, reading):
            _add_triggers(contents, name, signal, record_times, rates[name], reading)
    return contents


def _open(path: Path, is_bdf: bool, **options: Any) -> mne.io.BaseRaw:
    with warnings.catch_warnings():
        # This module reads the annotations itself, so those that MNE leaves out are not lost.
        warnings.filterwarnings("ignore", r"Omitted \d+ annotation")
        return (mne.io.read_raw_bdf if is_bdf else mne.io.read_raw_edf)(path, encoding="latin1", **options)


def _signals(path: Path, count: int, width: int) -> list[Signal]:
    with path.open("rb") as stream:
        stream.seek(256)
        fields = [[stream.read(size).decode("latin-1").strip(" \0") for _ in range(count)] for size in FIELD_WIDTHS]
    labels, _, units, *limits, _, samples = fields
    edges, header = np.cumsum([0, *(int(number) * width for number in samples)]), 256 * (count + 1)
    records = (path.stat().st_size - header) // edges[-1]
    if records < 1:
        raise UserError("holds a header but no samples. Copy or export it again.")
    table = np.memmap(path, np.uint8, "r", header, (records, edges[-1]))
    return [
        Signal(labels[n], units[n], [limit[n] for limit in limits], int(samples[n]), table[:, edges[n] : edges[n + 1]])
        for n in range(count)
    ]


def _add_triggers(
    contents: Contents, name: str, signal: Signal, record_times: np.ndarray, rate: float, reading: Reading
) -> None:
    def time_of(indices: np.ndarray) -> np.ndarray:
        return record_times[indices // signal.samples] + indices % signal.samples / rate

    codes = signal.codes()
    if signal.stored.shape[1] == 3 * signal.samples and name.lower() in ("status", "trigger"):
        resumed = np.flatnonzero(np.diff(codes & RESUMED) > 0) + 1
        if name.lower() == "status" and len(resumed) < len(codes) / rate / 2:  # otherwise the bit has another meaning
            contents.events += [Event(float(time), 0.0, "boundary") for time in time_of(resumed)]
        codes = codes & (RESUMED - 1)
    contents.events += trigger_events(name, codes, time_of, reading, contents.notes)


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
