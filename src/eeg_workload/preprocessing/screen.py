"""Find one set of bad channels for all the recordings of a person's session.

Where each recording has its own, the interpolation differs between recordings, and so between their classes.
"""

from collections import Counter
from collections.abc import Iterable
from pathlib import Path

from eeg_workload.errors import UserError
from eeg_workload.preprocessing import bad_channels
from eeg_workload.preprocessing.clean_settings import Extent, ScreenInfo, ScreenSettings
from eeg_workload.preprocessing.preparing import end_of, join_runs, prepare, working_on
from eeg_workload.preprocessing.settings import Preprocessing
from eeg_workload.preprocessing.zero_reference import zero_reference
from eeg_workload.recordings.read import Recording, open_recording
from eeg_workload.store import write_json


def session_bad_channels(recordings: Iterable[tuple[Recording, Extent]], settings: Preprocessing) -> list[str] | None:
    """Find the channels that are unusable in any recording, or that PREP flags in most of them.

    Returns None if the settings let each recording find its own.
    """
    if settings.bad_channel_unit == "recording":
        return None
    unusable: set[str] = set()
    votes: Counter[str] = Counter()
    paths, channels, references = [], [], set()
    for recording, extent in recordings:
        with working_on(recording):
            stop = end_of(recording, extent.stop, extent.padding)
            raw, _ = join_runs(recording, extent.start, stop, settings.lines(recording.sfreq))
            references.add(zero_reference(raw, settings))
            method, _ = prepare(raw, settings)
            its_unusable = bad_channels.find_sparse(raw)
            bad_channels.limit_bad(its_unusable, raw.ch_names, settings.max_bad_fraction)
            unusable.update(its_unusable)
            if method == "prep":
                votes.update(bad_channels.find_by_prep(raw, settings.lines(raw.info["sfreq"])))
        paths.append(recording.path)
        channels = recording.channels
    if len(references) > 1:  # a true reference is zero in every recording
        unusable.update(filter(None, references))
    bad = sorted(unusable | {name for name, count in votes.items() if 2 * count > len(paths)})
    try:
        bad_channels.limit_bad(bad, channels, settings.max_bad_fraction)
    except UserError as error:
        raise UserError(f"{paths[0]}: in its session as a whole, {error}") from None
    return bad


def find_bad_channels(settings: ScreenSettings, *, files: list[Path], output: Path) -> ScreenInfo:
    """Find the bad channels of one session, and write them to `output` as JSON."""
    preprocessing = settings.preprocessing

    def open_one(index: int) -> Recording:
        reading = settings.reading.model_copy(update={"sfreq": None} if index in settings.own_rate else {})
        return open_recording(files[index], reading, preprocessing.montage, preprocessing.channels)

    opened = ((open_one(index), extent) for index, extent in settings.recordings)
    info = ScreenInfo(bad=session_bad_channels(opened, preprocessing))
    write_json(output, info)
    return info
