"""Sources of recordings that need no sheet: their base class, and the simulated cohort."""

import random
from pathlib import Path
from typing import Any, ClassVar, Literal, Self

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveInt, model_validator

from eeg_workload.recordings.spans import Span
from eeg_workload.registry import SOURCES
from eeg_workload.settings import Kind

MOST_SIMULATED_FILES, MOST_SIMULATED_SAMPLES = 50_000, 20_000_000


class Source(Kind):
    registry: ClassVar[dict[str, str]] = SOURCES
    credit: ClassVar[str] = ""
    reading: ClassVar[dict[str, Any]] = {}
    """The defaults that this source gives to the study's `reading`."""

    def can_list(self) -> bool:
        """True if `spans` can list the recordings before `fetch` has run."""
        return True

    def fetch(self) -> None:
        """Download what is missing. Runs on the submitting machine, before the first job."""

    def cautions(self) -> list[str]:
        """What a user should know of the fetched data before running a study."""
        return []

    def spans(self, classes: list[str], output: Path) -> list[Span]:
        """List the labelled spans. Each person's must be in their order in time."""
        raise NotImplementedError


class Simulated(Source):
    """A cohort with a planted workload effect, written as EDF or BDF files, one for each block."""

    participants: int = Field(4, ge=1, le=10_000)
    """How many people."""
    sessions: int = Field(1, ge=1, le=50)
    """Sessions for each person."""
    blocks: int = Field(2, ge=1, le=50)
    """Blocks in each session. A block holds every class once, in random order."""
    seconds: int = Field(40, ge=2, le=7200)
    """Length of each class in each block."""
    sfreq: PositiveInt = Field(128, ge=64, le=8192)
    """Sampling rate in Hz."""
    montage: str | None = None
    """An MNE montage whose electrodes are all simulated. By default, the 19 sites of the 10-20 system."""
    mastoids: bool = False
    """Add M1 and M2 to those 19."""
    effect: NonNegativeFloat = Field(0.5, le=5)
    """Rise of frontal theta and fall of parietal alpha from the lowest class to the highest, in log amplitude."""
    line_frequency: Literal["50", "60"] = "50"
    """Frequency of the simulated mains hum."""
    format: Literal["edf", "bdf"] = "edf"
    """File format."""
    seed: NonNegativeInt = Field(0, lt=2**64)
    """Seed of the cohort. The study's own seed leaves the recordings alone."""

    @model_validator(mode="after")
    def _bearable(self) -> Self:
        if (files := self.participants * self.sessions * self.blocks) > MOST_SIMULATED_FILES:
            raise ValueError(
                f"that is {files:,} files, and the limit is {MOST_SIMULATED_FILES:,}. "
                "Lower `participants`, `sessions` or `blocks`."
            )
        if (samples := self.seconds * self.sfreq) > MOST_SIMULATED_SAMPLES:
            raise ValueError(
                f"that is {samples:,} samples a span, and the limit is {MOST_SIMULATED_SAMPLES:,}. "
                "Lower `seconds` or `sfreq`."
            )
        return self

    def spans(self, classes: list[str], output: Path) -> list[Span]:
        spans = []
        for person in (f"sim{n:02}" for n in range(1, self.participants + 1)):
            for session in map(str, range(1, self.sessions + 1)):
                for block in map(str, range(1, self.blocks + 1)):
                    file = output / "simulated" / person / f"session{session}_block{block}.{self.format}"
                    draw = random.Random(f"{self.seed} {person} {session} {block}")
                    for place, label in enumerate(sorted(classes, key=lambda _: draw.random())):
                        onset, seconds = float(place * self.seconds), float(self.seconds)
                        spans.append(Span(person, file, label, session, block, onset, seconds, origin="recordings"))
        return spans
