"""What the job that simulates one participant is told, and what it notes in its record."""

from dataclasses import dataclass

from typing_extensions import TypedDict


@dataclass
class SimulateSettings:
    """The fields from `seconds` on are the study's settings of the same name under `recordings`."""

    participant: str
    loads: dict[str, list[float]]
    """For each file's name, the load of each of its spans in turn, from 0 (the lowest class) to 1."""
    seconds: int
    sfreq: int
    montage: str | None
    mastoids: bool
    effect: float
    line_frequency: str
    seed: int


class SimulateInfo(TypedDict):
    faulty_channel: str
    """The channel that holds only noise in the participant's first file."""
