"""The header of a bundle is everything in it but the arrays. It is stored as JSON."""

from typing import Any, NotRequired, cast

from pydantic import TypeAdapter, ValidationError
from typing_extensions import TypedDict

from eeg_workload.deploy.pack_settings import DeployedPoint
from eeg_workload.features.calibration import Threshold
from eeg_workload.training.fit_settings import Layout


class WorstCase(TypedDict):
    condition: str
    balanced_accuracy: float


class Score(TypedDict):
    """The study's cross-validated score at the grid point that the bundle holds."""

    balanced_accuracy: float
    interval: list[float]
    participants: int
    leaky: NotRequired[bool]
    """True if the reference frames inflate the score. Release 0.1.0 did not check this."""
    worst: NotRequired[WorstCase]
    """The worst stress condition, if the score is clearly lower under it."""
    concerns: NotRequired[dict[str, str]]
    """The sentence of each check of the verdict that raises a concern. Releases up to 0.2.0 had no verdict."""
    not_run: NotRequired[list[str]]
    """The checks of the verdict that were not run."""
    fixed_order: NotRequired[str]
    """The sentence that says that the classes go with the time, if they do and the check `time` was not run."""
    fixed_threshold: NotRequired[float]
    """If Otsu's threshold is used, the balanced accuracy without it."""


class ComponentHeader(TypedDict):
    """Describes one architecture on one feature set."""

    architecture: dict[str, Any]
    features: dict[str, Any]
    layout: Layout
    candidates: list[int]
    """For each stored set of weights, the number of its candidate of `grid`."""


class CombinationHeader(TypedDict):
    """Holds the fields of a `Combination`."""

    rule: str
    used: list[int]
    weights: list[Any]


class PersonalisingHeader(TypedDict):
    """Holds the fields of `Personalising`."""

    weight: float
    seconds: float | None


class Header(TypedDict):
    point: DeployedPoint
    classes: list[str]
    channels: list[str]
    sfreq: float
    """The sampling rate of the training recordings, before any resampling."""
    reading: dict[str, Any]
    if_unstated: dict[str, Any]
    """Keys of `reading` that apply only to files which cannot be read without them."""
    preprocessing: dict[str, Any]
    components: list[ComponentHeader]
    combination: CombinationHeader
    threshold: Threshold
    personalising: PersonalisingHeader | None
    score: Score
    spreads: list[float]
    """The standard deviation of each test participant's decision values."""
    simulated: bool
    versions: dict[str, str]
    thresholds: NotRequired[list[float]]
    """Otsu's thresholds, once a person's calibration run has set them."""
    graded: NotRequired[bool]
    """True if it gives the index `load`. The thresholds and the spreads are then those of that index."""
    participants: NotRequired[list[str]]
    """The names of those whom it was trained on. Releases up to 0.2.0 stored neither this key nor those below."""
    events: NotRequired[dict[str, str | None] | None]
    join_trials: NotRequired[float | None]
    events_until_next: NotRequired[bool]
    all_features: NotRequired[list[dict[str, Any]]]
    """The feature set of every member of an ensemble, even of one that dropped out."""


def checked_header(stored: dict[str, Any]) -> Header:
    """Bring a header of any release up to date, and raise ValueError if a key is missing or has the wrong type.

    Keys that `Header` does not list are kept as they are, so that saving the bundle again loses nothing.
    """
    header = _up_to_date(stored)
    try:
        TypeAdapter(Header).validate_python(header, strict=True)
    except ValidationError as error:
        place = ".".join(map(str, error.errors()[0]["loc"]))
        raise ValueError(f"`{place}` in its header is missing or has a wrong value") from None
    return cast(Header, header)


def _up_to_date(header: dict[str, Any]) -> dict[str, Any]:
    """Add the keys that release 0.1.0 did not write. In that release a file's own rate overruled `reading.sfreq`."""
    if "if_unstated" in header:
        return header
    reading = dict(header["reading"])
    lacking: dict[str, Any] = {"threshold": "fixed", "personalising": None, "spreads": []}
    return lacking | header | {"if_unstated": {"sfreq": reading.pop("sfreq")}, "reading": reading}
