"""Read one amplifier's Lab Streaming Layer stream."""

import sys
import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from eeg_workload.deploy.arrivals import Arrivals, Arrived
from eeg_workload.errors import UserError, listed
from eeg_workload.preprocessing.bridging import SHORT_GAP
from eeg_workload.recordings.contents import volts
from eeg_workload.recordings.settings import Reading

SILENCE = 5.0
"""After this many seconds without a sample, the source is looked for again."""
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
    end: float = 0.0
    """When its samples end, by the source's timestamps."""


def load_lsl() -> Any:
    try:
        from mne_lsl import lsl
    except (ImportError, RuntimeError) as error:
        raise UserError(f"mne-lsl cannot be loaded ({error}). Install the extra: pip install '.[stream]'") from None
    return lsl


def _identity(stream: Any) -> str:
    return stream.source_id or f"{stream.name} on {stream.hostname}"


def _find(lsl: Any, source: str | None, deadline: float, same_as: Any) -> Any:
    """Find the stream to read, or return None once the `deadline` has passed.

    `source` is its name or source id. If `same_as` is a stream that was lost, only that one is looked for.
    """

    def meant(stream: Any) -> bool:
        if same_as is not None:
            return (stream.name, _identity(stream)) == (same_as.name, _identity(same_as))
        return source in (stream.name, stream.source_id) if source else stream.stype.casefold() == "eeg"

    # Asked for a name or type, LSL would return at the first answer, and a second amplifier would go unseen.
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


def _connections(source: str | None, wait: float) -> Iterator[tuple[Any, Any]]:
    """Yield an open inlet and the stream's description, each time that the source is found."""
    lsl, stream, opened, deadline = load_lsl(), None, None, time.monotonic() + wait
    while (found := _find(lsl, source, deadline, stream)) is not None:
        try:
            # A source that was only silent keeps its inlet, in which its late samples arrive.
            inlet = opened[0] if opened and opened[1].uid == found.uid else _open(lsl, found)
            opened = inlet, inlet.get_sinfo(timeout=SILENCE)
        except (RuntimeError, TimeoutError):  # an outlet that is closing can still answer a look
            opened = None
            if time.monotonic() > deadline:
                break
            continue
        stream = found
        yield opened
        print(f"No signal from {stream.name}; looking for it for {wait:g} s.", file=sys.stderr)
        deadline = time.monotonic() + wait
    if stream is None and found is not None:
        raise UserError(f"The LSL stream {found.name} was found, but cannot be opened. Check the firewall.")
    if stream is None:
        what = f"named {source}" if source else "of type EEG"
        raise UserError(f"No LSL stream {what} appeared in {wait:g} s. Start the amplifier, or raise --wait.")


def _open(lsl: Any, stream: Any) -> Any:
    inlet = lsl.StreamInlet(stream, recover=False, processing_flags=["clocksync"])
    inlet.open_stream(timeout=SILENCE)
    return inlet


def read_amplifier(reading: Reading, source: str | None, wait: float) -> Iterator[Chunk]:
    """Yield the stream's chunks until it has been gone for `wait` seconds. It may vanish and come back before then."""
    layout, doubted = None, None
    for inlet, info in _connections(source, wait):
        names = info.get_channel_names() or reading.names
        if not names or not info.sfreq:
            raise UserError(f"The stream {info.name} states no channel names or no rate. Set them in its source.")
        gains = np.array([_gain(reading.unit or unit or "") for unit in info.get_channel_units() or [""] * len(names)])
        print(f"Reading {info.name} at {info.sfreq:g} Hz, in units of {np.median(gains):g} V.", file=sys.stderr)
        if layout != (names, info.sfreq):
            layout, arrivals = (names, info.sfreq), Arrivals(info.sfreq, len(names), reading.bridge_gaps)
        for samples, lost, end in _pulled(inlet, arrivals):
            if lost is not None and not 0 < lost <= reading.bridge_gaps + 1e-9:
                hint = f" `--set reading.bridge_gaps={SHORT_GAP:g}` fills such gaps." if 0 < lost <= SHORT_GAP else ""
                print(f"Dropout of {round(lost, 2)} s; waiting for a whole window.{hint}", file=sys.stderr)
            if doubted != layout and (rate := arrivals.stamped_rate()):
                doubted = layout
                warnings.warn(
                    f"{info.name} states {info.sfreq:g} Hz, but its timestamps give {rate:.1f} Hz. If they are right, "
                    "its estimates are wrong. Correct the rate in its source, or see whether it loses samples.",
                    stacklevel=2,
                )
            yield Chunk(samples * gains[:, None], list(names), info.sfreq, lost, end)


def _pulled(inlet: Any, arrivals: Arrivals) -> Iterator[Arrived]:
    """Yield the samples until the source is lost or falls silent."""
    heard = time.monotonic()
    while time.monotonic() - heard < SILENCE:
        try:
            samples, stamps = inlet.pull_chunk(timeout=0.05, max_samples=MOST_SAMPLES)
        except (RuntimeError, TimeoutError):
            break
        if len(stamps):
            yield from arrivals.add(samples.T, stamps)
            heard = time.monotonic()
    yield from arrivals.release()
