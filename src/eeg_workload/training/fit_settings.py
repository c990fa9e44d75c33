"""What the job that trains one fit is told, and what it notes in its record."""

from dataclasses import dataclass
from typing import Any, NotRequired

from typing_extensions import TypedDict

from eeg_workload.methods.parts import Part
from eeg_workload.models.settings import AnyArchitecture
from eeg_workload.store import Ref

Layout = dict[str, list[Any]]
"""The labels along each axis of a frame, such as its channels and its frequencies."""


class TrainingSettings(TypedDict):
    """The keys of `training` as they apply to one fit. A model without epochs has only the first two."""

    epochs: int
    resample: float
    learning_rate: NotRequired[float]
    batch_size: NotRequired[int]
    optimizer: NotRequired[str]
    schedule: NotRequired[str]
    patience: NotRequired[int]


@dataclass
class StoredCheck:
    """Names the validation curves of one stored fit on some of its validation parts."""

    fit: Ref
    on: list[str]


@dataclass
class FitSettings:
    architecture: AnyArchitecture
    length: int
    """The frames in one window."""
    optimization: TrainingSettings
    seed: str
    """The study's seed, the length and the names of the training parts. Every random draw follows from it."""
    cubes: dict[str, Ref]
    """The cube of each participant who trains or validates."""
    train_on: list[Part]
    validate_on: list[Part]
    keep_best: bool
    """True if the weights of the best epoch are stored for each validation part."""
    tuned_by: list[StoredCheck]
    """The validation curves of other fits that choose this one's epochs and its candidate of `grid`."""
    mixed_precision: bool
    repeatable: bool = False
    last_weight: float | None = None
    """If given, the last part of `train_on` has this share of all the weight."""
    ordinal: bool = False
    """True if the study is graded and the architecture has an ordinal form. Other fits serve with or without it."""


class FitInfo(TypedDict):
    epochs: int
    loss: list[float]
    validation: dict[str, list[list[float]]]
    """For each validation part, the balanced accuracy and the loss after each epoch."""
    seconds: float
    chosen: dict[str, tuple[int, int]]
    """For each stored set of weights, its candidate of `grid` and its epoch."""
    parameters: int
    n_windows: int
    layout: Layout
    device: str
    mixed_precision: NotRequired[bool]
    """True if it really trained in bfloat16. Releases 0.1.0 and 0.2.0 did not note this, and did so only on a GPU."""
    gradient_check: NotRequired[dict[str, float]]
