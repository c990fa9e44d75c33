"""Where the frames of a span lie."""

import math

import numpy as np


def frame_onsets(onset: float, duration: float, window: float, step: float) -> np.ndarray:
    """The start of every frame that lies wholly within the span. All in seconds."""
    return onset + step * np.arange(max(0, math.floor((duration - window) / step + 1e-6) + 1))
