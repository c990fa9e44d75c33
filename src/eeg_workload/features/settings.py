"""What every kind of feature has in common. A kind is one module and one line in the registry."""

from typing import TYPE_CHECKING, ClassVar, Literal

from pydantic import NonNegativeFloat, PositiveFloat

from eeg_workload.settings import Kind

if TYPE_CHECKING:
    import xarray as xr
    from numpy import ndarray


class FeatureSet(Kind):
    registry: ClassVar[dict[str, str]] = {"stft": "eeg_workload.features.stft:Stft"}

    window: PositiveFloat = 2.0
    """Seconds of signal in one frame."""
    step: PositiveFloat = 1.0
    """Seconds from one frame to the next."""
    normalization: Literal["ecdf", "log"] = "ecdf"
    """`ecdf` ranks each value within the person's own data. `log` uses nothing of the test person."""
    normalization_unit: Literal["block", "session", "participant"] = "block"
    """The stretch of one person's data that `ecdf` ranks within."""
    artifact_threshold: PositiveFloat | None = 5.0
    """A second is an artifact if its log variance has a higher robust z-score. `null` leaves only annotations."""
    artifact_margin: NonNegativeFloat = 1.0
    """Seconds on each side of an artifact that are marked with it."""

    @property
    def calibration(self) -> str:
        """What these features know of the test participant."""
        return "none" if self.normalization == "log" else "unlabelled"

    def frame_shape(self, n_channels: int) -> tuple[int, ...]:
        """Used only to estimate memory and time."""
        return (n_channels, 50)

    def check_rate(self, sfreq: float) -> None:
        """Raise UserError if these features cannot be computed at this sampling rate."""

    def compute(self, frames: "ndarray", sfreq: float, channels: list[str]) -> "xr.DataArray":
        """From signal (frames, channels, samples) in µV to an array whose first dimension is `time`."""
        raise NotImplementedError
