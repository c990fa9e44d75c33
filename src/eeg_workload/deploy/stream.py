"""Run a bundle on a Lab Streaming Layer stream, or on a replayed file, and publish its estimates."""

import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from eeg_workload.deploy.bundle import Bundle
from eeg_workload.deploy.monitor import Estimate, Monitor, require_causal
from eeg_workload.errors import UserError, listed
from eeg_workload.recordings.contents import volts

DROPOUT_SECONDS = 0.25
"""A longer jump in the timestamps is lost signal."""


def _lsl() -> Any:
    try:
        from mne_lsl import lsl
    except (ImportError, RuntimeError) as error:
        raise UserError(f"mne-lsl cannot be loaded ({error}). Install the extra: pip install '.[stream]'") from None
    return lsl


def replay(bundle: Bundle, paths: Sequence[Path], speed: float = 1.0) -> Iterator[Estimate]:
    """At `speed` times real time; 0 is as fast as possible. The calibration carries over from file to file."""
    calibration: list[Any] = []
    for recording in list(map(bundle.open, paths)):
        print(f"Replaying {recording.path}", file=sys.stderr)
        monitor, began = Monitor(bundle, recording.sfreq, recording.channels), time.monotonic()
        monitor.running = calibration = calibration or monitor.running
        size = round(recording.sfreq / (4 if speed else 0.1))
        for run in recording.runs:
            monitor.dropout(run.time - monitor.time)
            for first in range(run.first, run.first + run.size, size):
                yield from monitor.push(recording.samples(first, min(first + size, run.first + run.size)))
                time.sleep(max(0, began + monitor.time / speed - time.monotonic()) if speed else 0)


def listen(bundle: Bundle, name: str | None, wait: float) -> Iterator[Estimate]:
    """Until the stream has been silent for `wait` seconds. It may vanish and come back meanwhile."""
    lsl, monitor, last = _lsl(), None, None
    while True:
        found = lsl.resolve_streams(wait, **({"name": name} if name else {"stype": "EEG"}))
        if not found and monitor:
            return
        if not found:
            what = f"named {name}" if name else "of type EEG"
            raise UserError(f"No LSL stream {what} appeared in {wait:g} s. Start the amplifier, or raise --wait.")
        if len(found) > 1:
            raise UserError(f"Found {len(found)} streams: {listed(s.name for s in found)}. Name one with --source.")
        inlet = lsl.StreamInlet(found[0], recover=False, processing_flags=["clocksync"])
        inlet.open_stream(timeout=wait)
        info, name = inlet.get_sinfo(), found[0].name
        names = info.get_channel_names() or bundle.reading.names
        if not names or not info.sfreq:
            raise UserError(f"The stream {name} states no channel names or no rate. Set them in its source.")
        units = [bundle.reading.unit or unit or "" for unit in info.get_channel_units() or [""] * len(names)]
        gains = np.array(
            [volts(unit) or (10.0 ** int(unit) if unit.lstrip("-").isdecimal() else 1e-6) for unit in units]
        )
        fresh = Monitor(bundle, info.sfreq, names)
        if monitor is None or (monitor.rows, monitor.sfreq) != (fresh.rows, fresh.sfreq):
            monitor, last = fresh, None
        print(f"Reading {name} at {info.sfreq:g} Hz, in units of {gains[monitor.rows[0]]:g} V.", file=sys.stderr)
        for samples, stamps in _chunks(inlet):
            steps = np.diff(stamps, prepend=stamps[0] if last is None else last) - 1 / info.sfreq
            edges = [0, *np.flatnonzero(np.abs(steps[1:]) > DROPOUT_SECONDS) + 1, len(stamps)]
            for piece in map(slice, edges, edges[1:]):
                if abs(lost := steps[piece.start]) > DROPOUT_SECONDS:
                    print(f"Dropout of {lost:.1f} s; waiting for a whole window.", file=sys.stderr)
                    monitor.dropout(max(lost, 0))
                yield from monitor.push((samples[piece] * gains).T)
            last = stamps[-1]
        print(f"No signal from {name}; looking for it for {wait:g} s.", file=sys.stderr)
        del inlet


def _chunks(inlet: Any) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Until the source is lost or has been silent for two seconds."""
    heard = time.monotonic()
    while time.monotonic() - heard < 2:
        try:
            samples, stamps = inlet.pull_chunk(timeout=0.05)
        except (RuntimeError, TimeoutError):
            return
        if len(stamps):
            yield samples.copy(), stamps.copy()
            heard = time.monotonic()


def show(bundle: Bundle, estimates: Iterator[Estimate], outlet_name: str | None) -> None:
    """Print each estimate, and publish it as one LSL sample: a probability a class, then the bad frames."""
    require_causal(bundle)
    outlet = None
    if outlet_name:
        lsl = _lsl()
        info = lsl.StreamInfo(
            outlet_name, "Workload", len(bundle.classes) + 1, 0, "float32", f"eeg-workload {outlet_name}"
        )
        info.set_channel_names([*(f"p_{name}" for name in bundle.classes), "bad_frames"])
        outlet = lsl.StreamOutlet(info)
    for estimate in estimates:
        shares = estimate.probabilities
        if outlet:
            outlet.push_sample(np.array([*shares.values(), estimate.bad_frames], dtype=np.float32))
        load = np.dot(list(shares.values()), np.linspace(0, 1, len(shares)))
        text = "  ".join(f"{name} {share:.3f}" for name, share in shares.items())
        flags = f"  bad frames: {estimate.bad_frames}" * bool(estimate.bad_frames) + "  (simulated)" * bundle.simulated
        print(f"{estimate.end:8.1f} s  [{'#' * round(20 * load):20}]  {text}{flags}", flush=True)
