"""Find where the frames of a span lie. All times are in seconds."""

import math
from typing import TYPE_CHECKING

import numpy as np

from eeg_workload.features.settings import FeatureSet

if TYPE_CHECKING:
    import xarray as xr

SHORTEST_SPAN = 0.25
VALUES_AT_ONCE = 1 << 20


def frame_onsets(onset: float, duration: float, settings: FeatureSet) -> tuple[np.ndarray, float]:
    """The start of every frame that lies wholly within a stretch, and the length of one."""
    if settings.per_span:
        return np.array([onset] if duration >= SHORTEST_SPAN else []), duration
    count = max(0, math.floor((duration - settings.window) / settings.step + 1e-6) + 1)
    return onset + settings.step * np.arange(count), settings.window


def seconds_needed(length: int, settings: FeatureSet) -> float:
    """The shortest span that holds a window of `length` frames."""
    return 2 * settings.trim + (SHORTEST_SPAN if settings.per_span else settings.window + (length - 1) * settings.step)


def frame_by_frame(
    settings: FeatureSet, signal: np.ndarray, firsts: np.ndarray, samples: int, sfreq: float, channels: list[str]
) -> "xr.DataArray":
    """Call `compute` on a few frames at a time. Evenly spaced frames are views on the signal, not copies."""
    import xarray as xr

    views = np.lib.stride_tricks.sliding_window_view(signal, samples, axis=1).swapaxes(0, 1)
    size, parts = max(1, VALUES_AT_ONCE // views[0].size), []
    for batch in np.split(firsts, range(size, len(firsts), size)):
        hops = np.unique(np.diff(batch))
        frames = views[batch[0] : batch[-1] + 1 : hops[0]] if len(hops) == 1 and hops[0] else views[batch]
        parts.append(settings.compute(frames, sfreq, channels))
    return xr.DataArray(np.concatenate([part.values for part in parts]), parts[0].coords, parts[0].dims)
