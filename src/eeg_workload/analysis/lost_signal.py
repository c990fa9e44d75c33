"""How much of a person's signal in each class was bad, filled in or lost to gaps."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from eeg_workload.features.timeline import Timeline

if TYPE_CHECKING:
    import xarray as xr


def labelled_spans(cube: "xr.Dataset") -> np.ndarray:
    """Number each frame's span, counting its pieces between gaps as one. Cubes of release 0.1.0 do not know that."""
    return cube["sheet_span" if "sheet_span" in cube else "span"].values


def bridged_shares(cube: "xr.Dataset") -> np.ndarray:
    """The share of each frame's samples that were filled in."""
    return cube["bridged"].values if "bridged" in cube else np.zeros(cube.sizes["time"])


def signal_by_class(cube: "xr.Dataset", length: int, intact: dict[str, float]) -> pd.DataFrame:
    """Return a row for each class, with its `seconds`, the `usable_seconds` that windows cover, and three shares.

    `intact` has the seconds that each class's frames would cover without gaps, where the cube's record knows them.
    `bad` and `bridged` are shares of the frames, since a little filling can mark a whole frame. `missing` is the share
    of the seconds that gaps took. A span that is merely too short for a window does not count towards it.
    """
    times = Timeline.of(cube)
    frames = pd.DataFrame({name: getattr(times, name) for name in ("label", "span", "onset", "end")})
    frames = frames.assign(labelled=labelled_spans(cube), bad=cube["bad"].values, bridged=bridged_shares(cube) > 0)
    by_piece = frames.groupby(["label", "labelled", "span"])
    pieces = pd.DataFrame({"onset": by_piece["onset"].min(), "end": by_piece["end"].max()})
    pieces["usable"] = np.where(by_piece.size() >= length, pieces["end"] - pieces["onset"], 0)
    by_span = pieces.groupby(["label", "labelled"])
    spans = pd.DataFrame({"seconds": by_span["end"].max() - by_span["onset"].min(), "usable": by_span["usable"].sum()})
    spans["too_short"] = np.where((by_span.size() == 1) & (spans["usable"] == 0), spans["seconds"], 0)

    totals = spans.groupby("label").sum()
    seconds = pd.Series(intact, dtype=float).reindex(totals.index).fillna(totals["seconds"])
    missing = ((seconds - totals["usable"] - totals["too_short"]) / seconds).clip(lower=0).round(9)
    shares = frames.groupby("label")[["bad", "bridged"]].mean()
    return shares.assign(missing=missing, seconds=seconds, usable_seconds=totals["usable"]).reset_index()


def clean_windows(cube: "xr.Dataset", starts: np.ndarray, length: int) -> np.ndarray:
    """Mark the windows in which no frame is bad or partly filled in."""
    marked = np.cumsum([0, *(cube["bad"].values | (bridged_shares(cube) > 0))])
    return marked[starts + length] == marked[starts]


def first_frames(cube: "xr.Dataset", predictions: pd.DataFrame) -> np.ndarray:
    """Find each predicted window's first frame in the cube."""
    frames = pd.MultiIndex.from_arrays([cube["span"].values, cube["onset"].values.round(6)])
    return frames.get_indexer(pd.MultiIndex.from_arrays([predictions["span"], predictions["onset"].round(6)]))
