"""One picture of a recording as it is read, before any cleaning, for `eeg-workload inspect --plot`."""

from collections import Counter
from itertools import pairwise
from pathlib import Path
from typing import Any

import matplotlib as mpl
import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from scipy.signal import periodogram

from eeg_workload.errors import UserError
from eeg_workload.recordings.channels import flattened
from eeg_workload.recordings.read import Recording
from eeg_workload.store import replacing

SUFFIXES = (".png", ".pdf", ".svg")
TRACE_SECONDS, SPECTRUM_SECONDS = 10, 2
MOST_TRACES, MOST_EVENT_NAMES, MOST_COLUMNS, MOST_HERTZ = 40, 12, 1200, 100
INK, MARK, ALARM, GAP = "#1f3a5f", "#0b8a6f", "#c0392b", "#d9d9d9"


def draw(recording: Recording, path: Path, start: float = 0.0) -> None:
    """Save the picture to `path`. Its traces begin at the second `start`."""
    if path.suffix.lower() not in SUFFIXES:
        raise UserError(f"{path}: a picture's name must end in {', '.join(SUFFIXES)}.")
    if start >= recording.duration:
        raise UserError(f"--start is {start:g} s, but the recording ends at {recording.duration:g} s. Lower it.")
    with mpl.rc_context({"font.size": 9, "text.parse_math": False, "axes.titlelocation": "left"}):
        figure = figure_of(recording, start)
        with replacing(path) as draft:
            figure.savefig(draft, format=path.suffix[1:].lower(), dpi=110)


def figure_of(recording: Recording, start: float) -> Figure:
    figure = Figure(figsize=(14, 10), layout="constrained")
    layout: Any = [["traces", "positions"], ["traces", "spectrum"], ["amplitude", "amplitude"], ["events", "events"]]
    axes = figure.subplot_mosaic(layout, width_ratios=[2.3, 1], height_ratios=[3, 2.4, 2, 1.5])
    facts = f"{len(recording.channels)} channels, {recording.sfreq:g} Hz, {recording.duration:.1f} s, not cleaned"
    figure.suptitle(f"{recording.path.name}: {facts}", fontsize=12)
    _traces(axes["traces"], recording, start)
    _positions(axes["positions"], recording)
    _spectrum(axes["spectrum"], recording)
    _amplitude(axes["amplitude"], recording)
    _events(axes["events"], recording)
    return figure


def _gaps(recording: Recording) -> list[tuple[float, float]]:
    runs = recording.runs
    return [(run.time + run.size / recording.sfreq, after.time) for run, after in pairwise(runs)]


def _shade_gaps(axis: Axes, recording: Recording) -> None:
    spans = [(start, stop - start) for start, stop in _gaps(recording)]
    axis.broken_barh(spans, (0, 1), transform=axis.get_xaxis_transform(), facecolor=GAP, edgecolor="grey", lw=0.6)


def _label_channels(axis: Axes, recording: Recording, rows: np.ndarray, size: float) -> None:
    axis.set_yticks(rows, [recording.channels[row] for row in rows], fontsize=size)
    for label in axis.get_yticklabels():
        label.set_color(ALARM if label.get_text() in recording.marked_bad else "black")


def _some_rows(recording: Recording, most: int) -> np.ndarray:
    count = len(recording.channels)
    return np.arange(0, count, -(-count // most))


def _traces(axis: Axes, recording: Recording, start: float) -> None:
    sfreq, rows = recording.sfreq, _some_rows(recording, MOST_TRACES)
    stop, pieces = min(start + TRACE_SECONDS, recording.duration), []
    for run in recording.runs:
        first, last = (min(max(round((time - run.time) * sfreq), 0), run.size) for time in (start, stop))
        if last > first + 1:
            data = np.ma.masked_invalid(recording.samples(run.first + first, run.first + last)[rows] * 1e6)
            pieces.append((run.time + np.arange(first, last) / sfreq, data - np.ma.median(data, axis=1)[:, None]))
    spreads = [spread for _, data in pieces for spread in np.ma.median(abs(data), axis=1).compressed() if spread > 0]
    spacing = float(f"{8 * np.median(spreads):.1g}") if spreads else 100.0
    row_height = rows[1] if len(rows) > 1 else 1
    for times, data in pieces:
        axis.plot(times, (rows[:, None] - np.ma.clip(data / spacing, -2, 2) * row_height).T, color=INK, lw=0.5)
    for event in recording.events():
        if start <= event.onset < stop:
            axis.axvline(event.onset, color=MARK, lw=0.7, alpha=0.7)
    _shade_gaps(axis, recording)
    _label_channels(axis, recording, rows, 8)
    which = "Traces" if len(rows) == len(recording.channels) else f"Traces of {len(rows)} of the channels"
    axis.set(xlim=(start, stop), ylim=(rows[-1] + row_height, -row_height), xlabel="Time (s)")
    axis.set_title(f"{which}, {spacing:g} µV apart, positive up")


def _positions(axis: Axes, recording: Recording) -> None:
    axis.set_axis_off()
    info = mne.create_info(list(dict.fromkeys(recording.channels)), recording.sfreq, "eeg")
    info.set_montage(recording.montage, verbose="error")
    places = flattened(np.array([channel["loc"][:3] for channel in info["chs"]]), head=True)
    if places is None:
        axis.text(0.5, 0.5, "No electrode positions", ha="center", transform=axis.transAxes)
        return
    axis.add_patch(Circle((0, 0), 1, fill=False, color="grey"))
    axis.plot([-0.12, 0, 0.12], [0.99, 1.13, 0.99], color="grey", lw=1)
    colours = [ALARM if name in recording.marked_bad else INK for name in info.ch_names]
    axis.scatter(places[:, 0], places[:, 1], s=10, c=colours)
    if len(places) <= 70:
        for name, place in zip(info.ch_names, places, strict=True):
            axis.annotate(name, place, (0, 3), textcoords="offset points", ha="center", fontsize=6.5)
    axis.set(aspect="equal", title="Electrodes from above, nose up")


def _pieces(recording: Recording, size: int, most: int) -> list[tuple[float, int]]:
    """The time and first index of up to `most` evenly spread stretches of `size` samples that cross no gap."""
    starts = [
        (run.time + offset / recording.sfreq, run.first + offset)
        for run in recording.runs
        for offset in range(0, run.size - size + 1, size)
    ]
    return starts[:: -(-len(starts) // most) or 1]


def _spectrum(axis: Axes, recording: Recording) -> None:
    size = min(round(SPECTRUM_SECONDS * recording.sfreq), max(run.size for run in recording.runs))
    data = np.array([recording.samples(first, first + size) * 1e6 for _, first in _pieces(recording, size, 60)])
    hertz, power = periodogram(np.nan_to_num(data), recording.sfreq, "hann", detrend="linear")
    shown = (hertz > 0) & (hertz <= MOST_HERTZ) & (hertz < recording.sfreq / 2)
    power = np.median(power[..., shown], axis=0)
    decibels = 10 * np.log10(power[(power > 1e-12).all(axis=1)])  # flat channels have none
    if decibels.size:
        axis.plot(hertz[shown], decibels.T, color=INK, lw=0.4, alpha=0.3)
        axis.plot(hertz[shown], np.median(decibels, axis=0), color=ALARM, lw=1.2)
    axis.set(title="Spectrum of each channel, and their median", xlabel="Frequency (Hz)", ylabel="dB re 1 µV²/Hz")
    axis.margins(x=0)


def _amplitude(axis: Axes, recording: Recording) -> None:
    """Draw each channel's amplitude over time, which shows which channel was flat or wild, and when."""
    sfreq = recording.sfreq
    size = min(round(max(1, recording.duration / MOST_COLUMNS) * sfreq), max(run.size for run in recording.runs))
    columns = np.full((len(recording.channels), int(np.ceil(recording.duration * sfreq / size))), np.nan)
    for run in recording.runs:
        for first in range(0, run.size - size // 2, size):
            data = recording.samples(run.first + first, run.first + min(first + size, run.size))
            column = min(round((run.time * sfreq + first) / size), columns.shape[1] - 1)
            columns[:, column] = np.maximum(data.std(axis=1) * 1e6, 1e-3)
    extent = (0, columns.shape[1] * size / sfreq, len(columns) - 0.5, -0.5)
    image = axis.imshow(
        columns, "magma", "log", aspect="auto", interpolation="nearest", vmin=1, vmax=1000, extent=extent
    )
    axis.figure.colorbar(image, cax=axis.inset_axes((1.005, 0, 0.01, 1))).set_ticks(
        [1, 10, 100, 1000], labels=["1 µV", "10", "100", "1000"]
    )
    _shade_gaps(axis, recording)
    _label_channels(axis, recording, _some_rows(recording, 16), 7)
    axis.set(xlim=(0, recording.duration), title="Standard deviation over the whole recording; black is flat")


def _events(axis: Axes, recording: Recording) -> None:
    events = recording.events()
    counts = Counter(event.name for event in events)
    names = [name for name, _ in counts.most_common(MOST_EVENT_NAMES)]
    for row, name in enumerate(names):
        spans = [(event.onset, event.duration) for event in events if event.name == name]
        colour = ALARM if name.lower().startswith("bad") else MARK
        axis.broken_barh(spans, (row - 0.35, 0.7), facecolor=(colour, 0.3), edgecolor=colour, lw=1)
    _shade_gaps(axis, recording)
    axis.set_yticks(range(len(names)), [f"{name[:16]} ({counts[name]})" for name in names], fontsize=7)
    which = f" (the {len(names)} commonest of {len(counts)} names)" if len(names) < len(counts) else ""
    axis.set(xlim=(0, recording.duration), ylim=(max(len(names), 1) - 0.5, -0.5), xlabel="Time (s)")
    axis.set_title(f"Events: {len(events)}{which}. Gaps, in grey: {len(recording.runs) - 1}")
