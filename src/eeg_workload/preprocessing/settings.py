"""Settings of the cleaning stage."""

from typing import Annotated, Any, Literal

from pydantic import Field, PositiveFloat, field_validator

from eeg_workload.settings import Settings


class Preprocessing(Settings):
    """Each recording is cleaned once, from the start of its first span to the end of its last."""

    montage: str | None = None
    """The MNE montage that names the channels, such as `biosemi128`. By default they are 10-05 names."""
    channels: Annotated[list[str], Field(min_length=1)] | str | None = None
    """The channels to keep, or a montage such as `biosemi64` to keep the nearest to its sites. By default, all EEG."""
    resample: PositiveFloat | None = None
    """The new sampling rate in Hz. By default each file keeps its own."""
    line_frequency: PositiveFloat | None = None
    """The mains frequency to remove, with its harmonics. By default none is removed."""
    bad_channels: Literal["auto", "prep", "sparse", "none"] = "auto"
    """How bad channels are found. `auto` is `prep` from 32 channels up and `sparse` below."""
    max_bad_fraction: float = Field(0.3, ge=0, le=1)
    """A recording with a larger share of bad channels fails."""
    highpass: PositiveFloat | None = 1.0
    """Cut-off of the high-pass filter in Hz, or `null` for none."""

    @field_validator("channels")
    @classmethod
    def _in_any_order(cls, channels: Any) -> Any:
        return sorted(set(channels)) if isinstance(channels, list) else channels
