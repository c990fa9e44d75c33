"""Run a bundle on a Lab Streaming Layer stream, or on a replayed file, and publish its estimates."""

import sys
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from eeg_workload.deploy.amplifier import Chunk, load_lsl
from eeg_workload.deploy.bundle import Bundle
from eeg_workload.deploy.monitor import Estimate, Monitor, require_causal
from eeg_workload.features.calibrate import Running
from eeg_workload.preprocessing.bridging import find_pieces


@dataclass(frozen=True, kw_only=True)
class Stamped(Estimate):
    stamp: float
    """The end of its window on the clock of the stream that it comes from."""


def replay(bundle: Bundle, paths: Sequence[Path], speed: float = 1.0) -> Iterator[Estimate]:
    """Yield the estimates for files as if they were live. The calibration carries over from file to file.

    They play at `speed` times real time, or as fast as possible if that is 0.
    """
    calibration: list[Running | None] = []
    for recording in list(map(bundle.open, paths)):
        print(f"Replaying {recording.path}", file=sys.stderr)
        channels = [*recording.channels, *recording.others.values()]
        monitor, began = Monitor(bundle, recording.sfreq, channels), time.monotonic()
        monitor.running = calibration = calibration or monitor.running
        size = round(recording.sfreq / (4 if speed else 0.1))
        for run in find_pieces(recording, recording.bridge_gaps):
            monitor.dropout(run.time - monitor.time)
            if run.filled is None:  # it may be a border, however short
                monitor.dropout(0)
            for first in range(run.first, run.first + run.size, size):
                last = min(first + size, run.first + run.size)
                yield from monitor.push(recording.samples(first, last, with_others=True))
                if speed:
                    time.sleep(max(0, began + monitor.time / speed - time.monotonic()))


def listen(bundle: Bundle, chunks: Iterator[Chunk]) -> Iterator[Estimate]:
    monitor, layout = None, None
    for chunk in chunks:
        if monitor is None or layout != (chunk.sfreq, chunk.channels):
            monitor, layout = Monitor(bundle, chunk.sfreq, chunk.channels), (chunk.sfreq, chunk.channels)
        elif chunk.lost is not None:
            monitor.dropout(chunk.lost)
        for estimate in monitor.push(chunk.samples):
            yield Stamped(**vars(estimate), stamp=chunk.end - (monitor.time - estimate.end))


def show(bundle: Bundle, estimates: Iterator[Estimate], outlet_name: str | None) -> None:
    """Print each estimate, and publish its probabilities, its number of bad frames and any load as an LSL sample.

    The outlet opens before the first estimate is asked for, so that a recorder can select it from the start.
    """
    require_causal(bundle)
    outlet = None
    if outlet_name:
        lsl = load_lsl()
        names = [*(f"p_{name}" for name in bundle.classes), "bad_frames", *(["load"] if bundle.graded else [])]
        info = lsl.StreamInfo(outlet_name, "Workload", len(names), 0, "float32", f"eeg-workload {outlet_name}")
        info.set_channel_names(names)
        outlet = lsl.StreamOutlet(info)
    for estimate in estimates:
        shares, load = estimate.probabilities, estimate.load
        if outlet:
            values = [*shares.values(), estimate.bad_frames, *([] if load is None else [load])]
            stamp = {"timestamp": estimate.stamp} if isinstance(estimate, Stamped) else {}
            outlet.push_sample(np.array(values, dtype=np.float32), **stamp)
        text = "  ".join(f"{name} {share:.3f}" for name, share in shares.items())
        if load is None:  # the bar then shows the expected class
            load = float(np.dot(list(shares.values()), np.linspace(0, 1, len(shares))))
        else:
            text = f"load {load:.3f}  {text}"
        if estimate.bad_frames:
            text += f"  bad frames: {estimate.bad_frames}"
        if bundle.simulated:
            text += "  (simulated)"
        print(f"{estimate.end:8.1f} s  [{'#' * round(20 * load):20}]  {text}", flush=True)
