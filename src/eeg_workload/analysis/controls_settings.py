"""What the job that scores the controls is told, and what it notes in its record."""

from dataclasses import dataclass

from typing_extensions import TypedDict

from eeg_workload.features.timeline import Place
from eeg_workload.methods.parts import Part
from eeg_workload.store import Ref

MOST_FOLDS = 40
"""With more participants, several are left out at a time."""


@dataclass
class ControlCubes:
    """Every participant's cube under one kind of calibration."""

    calibration: str
    cubes: dict[str, Ref]
    spectra: bool
    """True if the cubes are spectra made for the controls. The study's own features have no bands to cut out."""


@dataclass(frozen=True)
class ControlRound:
    """Some of a participant's frames, and the data on which a method trains to predict them."""

    test: Part
    train: tuple[Part, ...]
    everyone_else: bool
    """True if all frames of all other participants train too. They are not listed, to keep the settings small."""


@dataclass
class ControlsSettings:
    sets: list[ControlCubes]
    lengths: list[int]
    """Each control is scored on windows of each of these numbers of frames."""
    orders: dict[str, list[Place]]
    """Each participant's rows of the sheet in their order in time."""
    splits: dict[str, list[ControlRound]]
    """The rounds of each method that does more than leave a whole person out."""
    order_known: bool = True


class ControlsInfo(TypedDict):
    not_run: dict[str, str]
    """For each control that could not be scored everywhere, the reason."""
    sham_class: str
    """The class whose earlier and later halves the sham control tries to tell apart."""
