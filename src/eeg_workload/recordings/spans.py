"""A labelled stretch of one recording: one row of the sheet."""

from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

LONGEST_SPAN = 7 * 24 * 3600


@dataclass(frozen=True)
class Span:
    participant: str
    file: Path
    label: str
    """Empty if the recording's own events label this stretch."""
    session: str = "1"
    block: str = "1"
    onset: float = 0.0
    duration: float | None = None
    """None runs to the end of the recording, less `padding` seconds."""
    padding: float = 0.0
    pieces: tuple[tuple[float, float], ...] = ()
    """The onset and duration of each stretch between gaps, once the header has been read."""
    order: float | None = None
    """Its place in time among the person's spans, if the source states one."""
    task: str = ""
    """Empty for a span that goes with every task, such as rest."""
    origin: str = field(default="", compare=False)
    """Where the span was stated, for messages."""
    started: datetime | None = field(default=None, compare=False)
    """When its recording began, once the header has been read and if it says so."""

    @property
    def stop(self) -> float | None:
        return None if self.duration is None else self.onset + self.duration
