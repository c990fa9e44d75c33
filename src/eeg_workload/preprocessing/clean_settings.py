"""What the jobs that screen a session and clean a recording are told, and what they note in their records."""

from dataclasses import dataclass
from typing import Any, NotRequired

from typing_extensions import TypedDict

from eeg_workload.preprocessing.settings import Preprocessing
from eeg_workload.recordings.settings import Reading
from eeg_workload.store import Ref


@dataclass(frozen=True)
class Extent:
    """The part of a recording that is cleaned, in seconds."""

    start: float = 0
    stop: float | None = None
    """If None, the part ends `padding` seconds before the recording does."""
    padding: float = 0


@dataclass
class ScreenSettings:
    reading: Reading
    preprocessing: Preprocessing
    recordings: list[tuple[int, Extent]]
    """Each recording's index among the job's files, which include companion files, and the part that is used."""
    own_rate: tuple[int, ...] = ()
    """The indices of the recordings that keep their own rate, whatever `reading.sfreq` says."""


class ScreenInfo(TypedDict):
    bad: list[str] | None
    """The channels to interpolate in every recording of the session, or None if each recording finds its own."""


@dataclass
class CleanSettings:
    """`start`, `stop` and `padding` mean what they do in `Extent`."""

    reading: Reading
    preprocessing: Preprocessing
    start: float
    stop: float | None
    padding: float
    screened: Ref | None = None
    """With `bad_channel_unit: session`, the result that lists the bad channels of this recording's session."""


class CleanInfo(TypedDict):
    """The cleaned signal is stored without its gaps, so its seconds differ from those of the recording."""

    stop: float
    """The second of the recording at which the cleaned part ends."""
    runs: list[list[float]]
    """For each stretch between gaps: its start in the recording, its duration, and its start in the cleaned signal."""
    events: list[tuple[float, float, str]]
    """The onset in the recording, the duration and the name of each event."""
    dead: NotRequired[list[list[float]]]
    """The start and end in the cleaned signal of each flat or stuck stretch."""
    bridged: NotRequired[list[list[float]]]
    """The start and end in the cleaned signal of each gap that was filled. Only `reading.bridge_gaps` adds it."""
    quality: dict[str, Any]
    """What was found and done, such as the interpolated channels. The report shows it."""
