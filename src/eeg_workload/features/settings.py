"""What every kind of feature has in common. A new kind needs one module and one line in the registry."""

from collections.abc import Callable
from functools import lru_cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self, cast

from pydantic import (
    AfterValidator,
    Field,
    NonNegativeFloat,
    PlainSerializer,
    PlainValidator,
    PositiveFloat,
    model_validator,
)

from eeg_workload.errors import UserError
from eeg_workload.features.calibration import Calibration
from eeg_workload.phrases import KindInWords, Wording
from eeg_workload.registry import FEATURES
from eeg_workload.settings import Distinct, OneOrMore, Settings, added

if TYPE_CHECKING:
    import xarray as xr
    from numpy import ndarray

BASELINE = "baseline"
"""The label of spans that calibrate and are not scored, unless a class has this name."""
SHORTEST_SECONDS, LONGEST_SECONDS = 0.001, 86_400
Normalization = Literal["ecdf", "zscore", "log", "none"]


def _in_order(bands: dict[str, tuple[float, float]]) -> dict[str, tuple[float, float]]:
    if wrong := [name for name, (low, high) in bands.items() if not 0 < low < high]:
        raise ValueError(f"give '{wrong[0]}' as [low, high] in Hz, above 0.")
    return dict(sorted(bands.items(), key=lambda band: band[1]))


Bands = Annotated[dict[str, tuple[float, float]], Field(min_length=1), AfterValidator(_in_order)]


def require_below_nyquist(hertz: float, sfreq: float, setting: str) -> None:
    if hertz >= sfreq / 2:
        raise UserError(f"a rate of {sfreq:g} Hz holds only frequencies below {sfreq / 2:g} Hz. Lower `{setting}`.")


class Maps(Settings):
    """Turns band power into images of the scalp, inside each fit. The cube keeps the band power."""

    size: int = Field(32, ge=4, le=512)
    """Pixels on each side."""
    enhanced: bool = True
    """Add an enhanced map for each band."""
    slope: PositiveFloat = 0.15
    """The slope of the logistic function that enhances a map, per unit of the features (µV² for `band_power`)."""


class FeatureSet(KindInWords):
    registry: ClassVar[dict[str, str]] = FEATURES
    is_power: ClassVar[bool] = False
    """True if the values are positive, so that `normalization: log` can be used."""
    is_signal: ClassVar[bool] = False
    """True if a frame holds the samples themselves, as networks that learn their own filters need."""
    is_log_covariance: ClassVar[bool] = False
    """True if a frame holds the matrix logarithm of a covariance for each band."""
    only_eeg_by_default: ClassVar[bool] = False
    """True if `reading.other_channels` join only where `channels` names them, as they would change the EEG's values."""
    scaled_by_channel: ClassVar[bool] = False
    """True if a fit standardises all values of a channel together, and not each value by itself."""
    reads_arrays: ClassVar[bool] = False
    """True if the sheet lists arrays of finished features, so that no recording is read or cleaned."""
    signal_a_second: ClassVar[float] = 60_000
    """For the cost estimate: how many seconds of one channel a core turns into features in a second."""
    seconds_a_pair: ClassVar[float] = 0
    """For the cost estimate: the further seconds that each pair of channels takes in each frame."""

    window: PositiveFloat = 2.0
    """Seconds of signal in one frame."""
    step: PositiveFloat = 1.0
    """Seconds from one frame to the next."""
    per_span: bool = False
    """One frame for each span, as long as the person's shortest, in place of `window` and `step`. For connectivity."""
    trim: NonNegativeFloat = 0.0
    """Seconds left out at each end of a span."""
    channels: Annotated[list[str], OneOrMore, Distinct, Field(min_length=1)] | None = None
    """The cleaned channels to use, in this order. By default all the EEG, and for a kind that treats each channel by
    itself also `reading.other_channels`."""
    normalization: Normalization = "ecdf"
    """`ecdf` ranks and `zscore` scales each value against the person's reference frames. `log` and `none` only
    subtract their mean, if there are any, and each fit then standardises on its training frames."""
    calibration: Annotated[Calibration, PlainSerializer(str)] = Field(cast(Any, None), validate_default=False)
    """The reference frames: none, all of the person's, their `baseline` spans, their first block (which is then not
    scored), or the past. By default `unlabelled` for `ecdf` and `zscore`, otherwise `none`."""
    calibration_seconds: PositiveFloat | None = added(None)
    """For `first_block`: use only this much from the start of each of its spans. By default all."""
    normalization_unit: Literal["block", "session", "participant"] = "block"
    """The stretch of one person's data that has its own reference frames. `running` carries on from block to block,
    as a monitor does, and `first_block` serves all of a person's data."""
    memory: int = Field(600, gt=0, le=100_000)
    """The most frames that a `running` calibration looks back."""
    artifact_threshold: PositiveFloat | None = 5.0
    """A second is an artifact if its log variance has a higher robust z-score within its recording."""
    artifact_amplitude: PositiveFloat | None = None
    """A frame is an artifact if a channel spans more µV, or all are flat. This test does not look ahead."""
    artifact_margin: NonNegativeFloat = 1.0
    """Seconds that are also marked on each side of an annotation or a high-variance second."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        needs_reference = self.normalization in ("ecdf", "zscore")
        usual = Calibration.UNLABELLED if needs_reference else Calibration.NONE
        object.__setattr__(self, "calibration", Calibration(self.calibration or usual))
        if needs_reference and not self.calibration.uses_the_person:
            raise ValueError(f"`{self.normalization}` needs a calibration. Use `normalization: log` or `none`.")
        if self.normalization == "log" and not self.is_power:
            raise ValueError("`log` is for power. Use `normalization: none`.")
        if not (all(SHORTEST_SECONDS <= seconds <= LONGEST_SECONDS for seconds in (self.window, self.step))):
            raise ValueError(f"give `window` and `step` in seconds, from {SHORTEST_SECONDS} to {LONGEST_SECONDS}.")
        if self.calibration_seconds and (
            not self.calibration.takes_the_first_block or self.calibration_seconds < self.window + self.step
        ):
            raise ValueError("`calibration_seconds` needs `calibration: first_block`, and room for two frames.")
        if self.per_span and not self.any_duration():
            raise ValueError("these features need frames of one length. Remove `per_span`.")
        if self.image() and (self.normalization != "none" or self.calibration.uses_the_person):
            raise ValueError("maps are made from plain power. Set `normalization: none`, without a calibration.")
        return self

    @property
    def reference_unit(self) -> str:
        """The stretch of data that really has its own reference: some calibrations widen `normalization_unit`."""
        if self.calibration.takes_the_first_block:
            return "participant"
        if self.calibration.follows_the_past and self.normalization_unit == "block":
            return "session"
        return self.normalization_unit

    def choose_channels(self, eeg: list[str], others: list[str]) -> list[str]:
        """Choose this feature set's channels among the cleaned EEG and the channels that are not EEG."""
        from eeg_workload.recordings.channels import pick_sites

        if not self.channels:
            return list(eeg) if self.only_eeg_by_default or self.image() else [*eeg, *others]
        if self.image() and (unplaced := [name for name in self.channels if name in others]):
            raise UserError(f"{unplaced[0]} is not EEG, so it has no place on a map. Remove it from `channels`.")
        return pick_sites(self.channels, [*eeg, *others])

    def any_duration(self) -> bool:
        """True if frames of any length give comparable values, as `per_span` needs."""
        return False

    def image(self) -> Maps | None:
        """The settings of the scalp images that the networks see in place of these features, or None."""
        return None

    def whole(self) -> "tuple[FeatureSet, dict[str, list[str]]] | None":
        """If this feature set is cut from a larger one, return that one and the coordinates to keep."""
        return None

    def factors(self) -> dict[str, str]:
        """Columns that an analysis can use in place of the feature set's name."""
        return {}

    def frame_shape(self, n_channels: int) -> tuple[int, ...]:
        """The rough shape of one frame. It is used only to estimate memory and time."""
        return (n_channels, 50)

    def seconds_in(self, path: Path) -> float:
        """How many seconds an array of features covers. Only a kind that `reads_arrays` needs this."""
        raise NotImplementedError

    def unfit_values(self, values: "ndarray") -> str:
        """Say what is wrong with an array or a table's column, or return ''. Only kinds that read them need this."""
        return ""

    def check_rate(self, sfreq: float) -> None:
        """Raise UserError if these features cannot be computed at this sampling rate."""

    def compute(self, frames: "ndarray", sfreq: float, channels: list[str]) -> "xr.DataArray":
        """Turn signal of shape (frames, channels, samples) in µV into an array whose first dimension is `time`."""
        raise NotImplementedError

    def along(
        self, signal: "ndarray", firsts: "ndarray", samples: int, sfreq: float, channels: list[str]
    ) -> "xr.DataArray":
        """Compute the frames of a signal (channels, samples) that begin at the samples `firsts`.

        A kind that overrides this may use signal outside a frame, and so cannot be used on a live stream.
        """
        from eeg_workload.features.frames import frame_by_frame

        return frame_by_frame(self, signal, firsts, samples, sfreq, channels)

    def normalize(self, values: "ndarray", reference: "ndarray | None") -> "ndarray":
        """Normalise frames (n, ...) against the good reference frames (m, ...). No label is ever seen."""
        from eeg_workload.features import normalize

        return normalize.METHODS[self.normalization](values, reference)

    def against(self, reference: "ndarray | None") -> "Callable[[ndarray], ndarray]":
        """Return `normalize` bound to one reference. A kind overrides this to analyse that reference only once."""
        return partial(self.normalize, reference=reference)

    def on_the_scalp(self, features: "xr.DataArray") -> "xr.DataArray | None":
        """Reduce the features to (time, channel, band) for the report's maps, or return None if that cannot be done."""
        return features if features.dims == ("time", "channel", "band") else None

    def describe_settings(self) -> dict[str, Any]:
        return {key: value for key, value in self.dump().items() if key not in FeatureSet.model_fields}

    def describe_further(self, wording: Wording) -> None:
        if "bands" in wording.settings and (limits := self.describe_bands()):
            wording.settings["bands"] = [f"{name} ({hertz})" for name, hertz in limits.items()]

    def describe_bands(self) -> dict[str, str]:
        """The frequencies that each band really holds, as in '4 to 7 Hz'. They also head the maps of the scalp."""
        return {}

    def describe_artifacts(self) -> str:
        """The sentence of the methods text that says which frames were marked as bad."""
        near = "a BAD annotation"
        if self.artifact_threshold:
            near += (
                f" or of a second whose log variance had a robust z-score above {self.artifact_threshold:g} in its "
                "recording (and whose variance was at least twice the median)"
            )
        text = f"A frame was marked as bad within {self.artifact_margin:g} s of {near}"
        if self.artifact_amplitude:
            text += f", and if a channel spanned over {self.artifact_amplitude:g} µV or all were flat"
        return text

    def describe_normalization(self) -> str:
        """The sentence of the methods text that says how the values were scaled."""
        if not self.calibration.uses_the_person:
            start = "Values were log-transformed and" if self.normalization == "log" else "Values were"
            return f"{start} scaled with statistics of the training data only"
        frames = self.calibration.describe_reference(self.reference_unit, self.memory)
        if self.calibration_seconds:
            frames = f"the first {self.calibration_seconds:g} s of each span of {frames}"
        return self.describe_against(frames)

    def describe_against(self, frames: str) -> str:
        """Say what `normalize` does with the reference, which `frames` names."""
        return {
            "ecdf": f"Each value was replaced by its rank, from -1 to 1, among {frames}",
            "zscore": f"Each value was z-scored against {frames}",
            "log": f"The logarithm of each value was centred on {frames}",
            "none": f"Each value was centred on {frames}",
        }[self.normalization]


AnyFeatureSet = Annotated[FeatureSet, PlainValidator(lambda value: FeatureSet.load(value))]
"""The type of a field that holds a feature set. It is loaded as the class that its `kind` names."""


@lru_cache(maxsize=16)
def _template(frames: int, *dimensions: tuple[str, tuple[Any, ...]]) -> "xr.DataArray":
    """Cached, because labelling an array anew would add half to the time that a few frames' spectra take."""
    import numpy as np
    import xarray as xr

    coords = {name: list(labels) for name, labels in dimensions}
    return xr.DataArray(np.broadcast_to(0, (frames, *map(len, coords.values()))), coords, ("time", *coords))


def as_array(values: "ndarray", **coords: Any) -> "xr.DataArray":
    template = _template(len(values), *((name, tuple(labels)) for name, labels in coords.items()))
    return template.copy(deep=False, data=values)
