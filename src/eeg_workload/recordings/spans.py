"""A labelled stretch of one recording: one row of the sheet."""

from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

LONGEST_SPAN = 7 * 24 * 3600
GROSS_OVERRUN = 1.5
"""A recording may be stopped during an event. But an event that reaches this many times its length has wrong times."""


@dataclass(frozen=True)
class Rating:
    """A cell of the column `rating`. It holds from `onset` until the next one, or the end of its span."""

    onset: float
    text: str
    """Only a graded study reads this as a number."""
    origin: str


@dataclass(frozen=True)
class Span:
    participant: str
    file: Path
    label: str
    """The span's class. It is empty if the recording's own events label this stretch."""
    session: str = "1"
    block: str = "1"
    onset: float = 0.0
    duration: float | None = None
    """If None, the span ends `padding` seconds before the recording does."""
    padding: float = 0.0
    pieces: tuple[tuple[float, float], ...] = ()
    """The onset and duration of each stretch between gaps, once the header has been read."""
    order: float | None = None
    """The span's place in time among the person's spans, if the source states one."""
    task: str = ""
    """What the participant did. It is empty for a span that goes with every task, such as rest."""
    origin: str = field(default="", compare=False)
    """Where the span was stated, such as a row of the sheet. Messages name it."""
    started: datetime | None = field(default=None, compare=False)
    """When the span's recording began. It is set once the header has been read, if the header says so."""
    ratings: tuple[Rating, ...] = field(default=(), compare=False)
    """A row of a sheet has at most one. In a table of features, the rating may change within a span."""
    by_event: bool = field(default=False, compare=False)
    """True if an event made the span, so that the user has no row in which to correct it."""
    doubt: tuple[float, str] | None = field(default=None, compare=False)
    """A cell of the row that was taken for a time of day, in seconds, and the problem if the recording is longer."""

    @property
    def longest(self) -> float:
        """The seconds of the longest stretch without a gap."""
        return max((seconds for _, seconds in self.pieces), default=self.duration or 0)

    @property
    def stop(self) -> float | None:
        return None if self.duration is None else self.onset + self.duration

    def misfit(self, end: float, slack: float) -> str | None:
        """Say why the span does not fit a recording of `end` seconds, or return None if it does."""
        reach = self.stop or self.onset
        if self.doubt and self.doubt[0] < end:
            return f"{self.origin}: {self.doubt[1]}"
        if reach > GROSS_OVERRUN * end if self.by_event else (self.onset >= end - self.padding or reach > end + slack):
            return (
                f"{self.origin}: the span reaches {reach:g} s, past the end of {self.file.name} at {end:g} s. "
                "Correct its row, in seconds from the recording's start."
            )
        return None
