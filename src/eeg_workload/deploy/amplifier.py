"""Read one amplifier's Lab Streaming Layer stream."""

import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from eeg_workload.errors import UserError, listed
from eeg_workload.recordings.contents import volts
from eeg_workload.recordings.settings import Reading

DROPOUT_SECONDS = 0.25
"""A jump in the timestamps that is longer than this counts as lost signal."""
MOST_SAMPLES = 1 << 14
"""The most samples taken at once. It is large, as samples left in the inlet are lost if the source vanishes."""
LOOK = 2.0
"""The seconds that one search for streams lasts. LSL asks known peers only after half a second."""


@dataclass
class Chunk:
    samples: np.ndarray
    """The signal in volts, of the shape (channels, samples)."""
    channels: list[str]
    sfreq: float
    lost: float | None = None
    """The seconds of signal that were lost just before this chunk, or None if there was no dropout."""


def load_lsl() -> Any:
    try:
        from mne_lsl import lsl
    except (ImportError, RuntimeError) as error:
        raise UserError(f"mne-lsl cannot be loaded ({error}). Install the extra: pip install '.[stream]'") from None
    return lsl


def _identity(stream: Any) -> str:
    return stream.source_id or f"{stream.name} on {stream.hostname}"


def _find(lsl: Any, source: str | None, wait: float, same_as: Any) -> Any:
    """Find the stream to read, or return None after `wait` seconds.

    `source` is its name or source id. If `same_as` is a stream that was lost, only that one is looked for.
    """

    def meant(stream: Any) -> bool:
        if same_as is not None:
            return (stream.name, _identity(stream)) == (same_as.name, _identity(same_as))
        return source in (stream.name, stream.source_id) if source else stream.stype.casefold() == "eeg"

    # Asked for a name or type, LSL would return at the first answer, and a second amplifier would go unseen.
    deadline = time.monotonic() + wait
    while not (streams := list(filter(meant, lsl.resolve_streams(LOOK)))):
        if time.monotonic() > deadline:
            return None
    if same_as is None:  # another may have started during that look
        streams = list(filter(meant, lsl.resolve_streams(LOOK)))
    if len(streams) > 1:
        names = listed(f"{stream.name} (source id '{stream.source_id}')" for stream in streams)
        raise UserError(f"Found {len(streams)} streams: {names}. Give the name or source id of one as --source.")
    return streams[0] if streams else None


def _gain(unit: str) -> float:
    """Return the factor from this unit to volts. mne-lsl writes a unit as its power of ten."""
    return volts(unit) or (10.0 ** int(unit) if unit.lstrip("-").isdecimal() else 1e-6)


def read_amplifier(reading: Reading, source: str | None, wait: float) -> Iterator[Chunk]:
    """Yield the stream's chunks until it has been gone for `wait` seconds. It may vanish and come back before then."""
    lsl, stream, last = load_lsl(), None, None
    while (again := _find(lsl, source, wait, stream)) is not None:
        stream = again
        inlet = lsl.StreamInlet(stream, recover=False, processing_flags=["clocksync"])
        inlet.open_stream(timeout=max(wait, 5))
        info = inlet.get_sinfo()
        names = info.get_channel_names() or reading.names
        if not names or not info.sfreq:
            raise UserError(f"The stream {stream.name} states no channel names or no rate. Set them in its source.")
        gains = np.array([_gain(reading.unit or unit or "") for unit in info.get_channel_units() or [""] * len(names)])
        print(f"Reading {stream.name} at {info.sfreq:g} Hz, in units of {np.median(gains):g} V.", file=sys.stderr)
        for samples, stamps in _pulled(inlet):
            steps = np.diff(stamps, prepend=stamps[0] - 1 / info.sfreq if last is None else last) - 1 / info.sfreq
            edges = [0, *np.flatnonzero(np.abs(steps[1:]) > DROPOUT_SECONDS) + 1, len(stamps)]
            for piece in map(slice, edges, edges[1:]):
                chunk = Chunk((samples[piece] * gains).T, list(names), info.sfreq)
                if abs(steps[piece.start]) > DROPOUT_SECONDS:
                    print(f"Dropout of {steps[piece.start]:.1f} s; waiting for a whole window.", file=sys.stderr)
                    chunk.lost = max(steps[piece.start], 0)
                yield chunk
            last = stamps[-1]
        print(f"No signal from {stream.name}; looking for it for {wait:g} s.", file=sys.stderr)
        del inlet
    if stream is None:
        what = f"named {source}" if source else "of type EEG"
        raise UserError(f"No LSL stream {what} appeared in {wait:g} s. Start the amplifier, or raise --wait.")


def _pulled(inlet: Any) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield samples and their timestamps until the source is lost or has been silent for two seconds."""
    heard = time.monotonic()
    while time.monotonic() - heard < 2:
        try:
            samples, stamps = inlet.pull_chunk(timeout=0.05, max_samples=MOST_SAMPLES)
        except (RuntimeError, TimeoutError):
            return
        if len(stamps):
            yield samples.copy(), stamps.copy()
            heard = time.monotonic()
