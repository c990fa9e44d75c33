"""One set of bad channels for a person's session.

Where each recording has its own, the interpolation differs between recordings, and so between their classes.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from eeg_workload.errors import UserError
from eeg_workload.preprocessing import bad_channels
from eeg_workload.preprocessing.preparing import end_of, join_runs, prepare, working_on
from eeg_workload.preprocessing.settings import Preprocessing
from eeg_workload.recordings.read import Recording, open_recording
from eeg_workload.recordings.settings import Reading
from eeg_workload.settings import typed
from eeg_workload.store import Work, write_json


@dataclass(frozen=True)
class Extent:
    """The part of a recording that is cleaned."""

    start: float = 0
    stop: float | None = None
    padding: float = 0


def session_bad_channels(recordings: Iterable[tuple[Recording, Extent]], settings: Preprocessing) -> list[str] | None:
    """Those that are unusable in any recording, or that PREP flags in most. None if each recording finds its own."""
    if settings.bad_channel_unit == "recording":
        return None
    unusable: set[str] = set()
    votes: Counter[str] = Counter()
    paths, channels = [], []
    for recording, extent in recordings:
        with working_on(recording):
            raw, _ = join_runs(recording, extent.start, end_of(recording, extent.stop, extent.padding))
            method, _ = prepare(raw, settings)
            its_unusable = bad_channels.find_sparse(raw)
            bad_channels.limit_bad(its_unusable, raw.ch_names, settings.max_bad_fraction)
            unusable.update(its_unusable)
            if method == "prep":
                votes.update(bad_channels.find_by_prep(raw, settings.lines(raw.info["sfreq"])))
        paths.append(recording.path)
        channels = recording.channels
    bad = sorted(unusable | {name for name, count in votes.items() if 2 * count > len(paths)})
    try:
        bad_channels.limit_bad(bad, channels, settings.max_bad_fraction)
    except UserError as error:
        raise UserError(f"{paths[0]}: in its session as a whole, {error}") from None
    return bad


@typed
def screen_session(
    work: Work, *, reading: Reading, preprocessing: Preprocessing, recordings: list[tuple[int, Extent]]
) -> dict[str, Any]:
    """Each recording is given by its place among `work.files`, which also holds its companions."""
    opened = (
        (open_recording(work.files[place], reading, preprocessing.montage, preprocessing.channels), extent)
        for place, extent in recordings
    )
    result = {"bad": session_bad_channels(opened, preprocessing)}
    write_json(work.outputs[0], result)
    return result
