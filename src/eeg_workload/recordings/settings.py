"""Recordings that need no sheet: the simulated cohort and public data sets."""

import random
from pathlib import Path
from typing import Annotated, ClassVar, Literal

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveInt

from eeg_workload.errors import UserError, listed
from eeg_workload.recordings.spans import Span
from eeg_workload.settings import Distinct, Kind, OneOrMore


class Source(Kind):
    registry: ClassVar[dict[str, str]] = {
        "simulated": "eeg_workload.recordings.settings:Simulated",
        "eegmat": "eeg_workload.recordings.settings:Eegmat",
    }
    credit: ClassVar[str] = ""

    def spans(self, classes: list[str], output: Path) -> list[Span]:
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
    effect: NonNegativeFloat = Field(0.5, le=5)
    """Rise of frontal theta and fall of parietal alpha from the lowest class to the highest, in log amplitude."""
    line_frequency: Literal["50", "60"] = "50"
    """Frequency of the simulated mains hum."""
    format: Literal["edf", "bdf"] = "edf"
    """File format."""
    seed: NonNegativeInt = 0
    """Seed of the cohort. The study's own seed leaves the recordings alone."""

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


class Eegmat(Source):
    """EEG During Mental Arithmetic Tasks 1.0.0, from PhysioNet. Its classes are `rest` and `task`."""

    credit: ClassVar[str] = (
        "EEG During Mental Arithmetic Tasks 1.0.0: Zyma, Tukaev, Seleznov, Kiyono, Popov, Chernykh and "
        "Shpenkov 2019, Data 4(1):14. PhysioNet, doi:10.13026/C2JQ1P, Open Data Commons Attribution License 1.0."
    )

    folder: Path = Path("data/eegmat")
    """Holds `Subject00_1.edf` and the rest. Relative to the working directory."""
    participants: Annotated[list[Annotated[int, Field(ge=0, le=35)]], OneOrMore, Distinct] = list(range(36))
    """The numbers of the participants to use."""

    def spans(self, classes: list[str], output: Path) -> list[Span]:
        folder = self.folder.expanduser()
        spans = [
            Span(f"{n:02}", folder / f"Subject{n:02}_{part}.edf", label, padding=2.0, origin="recordings")
            for n in self.participants
            for part, label in ((1, "rest"), (2, "task"))
        ]
        if missing := [span.file.name for span in spans if not span.file.is_file()]:
            raise UserError(
                f"recordings.folder: {folder} lacks {listed(missing, most=3)}. "
                "Download them from https://physionet.org/files/eegmat/1.0.0/ or name the folder that has them."
            )
        return spans
