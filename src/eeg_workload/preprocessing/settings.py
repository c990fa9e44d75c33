"""Settings of the cleaning stage."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from eeg_workload.errors import UserError
from eeg_workload.settings import OneOrMore, Settings, added

PREP_FROM = 32
"""With `bad_channels: auto`, a cap of this many channels is cleaned by PREP."""


class Preprocessing(Settings):
    """Each recording is cleaned once, from the start of its first span to the end of its last."""

    montage: str | None = None
    """The MNE montage that names the channels, such as `biosemi128`. By default they are 10-05 names."""
    channels: Annotated[list[str], Field(min_length=1)] | str | None = None
    """The channels to keep, or a montage such as `biosemi64` to keep the nearest to its sites. By default, all EEG."""
    resample: float | None = Field(None, ge=1, le=50_000)
    """The new sampling rate in Hz. By default each file keeps its own."""
    line_frequency: float | None = Field(None, ge=10, le=1000)
    """The mains frequency to remove, with its harmonics. By default none is removed."""
    bad_channels: Literal["auto", "prep", "sparse", "none"] = "auto"
    """How bad channels are found. `auto` is `prep` from 32 channels up and `sparse` below."""
    bad_channel_unit: Literal["recording", "session"] = added("recording")
    """With `session`, all recordings of a person's session have the same channels interpolated: those that are bad in
    most of them, or marked, flat or grossly deviating in any. Use it where each class has its own short recording."""
    max_bad_fraction: float = Field(0.3, ge=0, le=1)
    """A recording with a larger share of bad channels fails."""
    highpass: float | None = Field(1.0, ge=0.001, le=25_000)
    """Cut-off of the high-pass filter in Hz, or `null` for none."""
    lowpass: float | None = Field(None, ge=0.1, le=25_000)
    """Cut-off of a low-pass filter in Hz."""
    reference: Literal["average", "recorded"] | Annotated[list[str], OneOrMore, Field(min_length=1)] = "average"
    """`average`, `recorded` to keep the file's, or channels such as `[M1, M2]`, which are then dropped."""
    eye_channels: Annotated[list[str], OneOrMore] = []
    """Channels near the eyes, such as `[Fp1, Fp2]`. ICA components that follow them are removed."""
    causal: bool = False
    """Use only the past, as a live monitor must: forward filters, and no resampling, interpolation or ICA."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.lowpass and self.lowpass <= (self.highpass or 0):
            raise ValueError("`lowpass` must lie above `highpass`.")
        if self.causal and (self.resample or self.eye_channels or self.bad_channels in ("prep", "sparse")):
            raise ValueError("`resample`, `eye_channels` and `bad_channels` look ahead. Remove them or `causal`.")
        if self.bad_channel_unit == "session" and (self.causal or self.bad_channels == "none"):
            raise ValueError("no channel is interpolated, so `bad_channel_unit` has no effect. Remove it.")
        if self.reference == "recorded" and self.bad_channels == "prep":
            raise ValueError("PREP sets its own reference. Set `bad_channels: sparse`.")
        return self

    def check_rate(self, sfreq: float) -> None:
        highest = min(sfreq, self.resample or sfreq) / 2
        for name, hertz in (("lowpass", self.lowpass), ("highpass", self.highpass)):
            if hertz and hertz >= highest:
                raise UserError(f"its rate holds only frequencies below {highest:g} Hz. Lower `preprocessing.{name}`.")

    def choose_method(self, channels: int, sfreq: float, placed: bool) -> str:
        """Choose the method by which a recording's bad channels will be found."""
        self.check_rate(sfreq)
        if self.causal:
            return "none"
        possible = self.reference != "recorded" and placed and channels >= 16 and (self.resample or sfreq) >= 90
        if self.bad_channels == "auto":
            return "prep" if possible and channels >= PREP_FROM else "sparse"
        if self.bad_channels == "prep" and not possible:
            raise UserError(
                "PREP needs 16 channels with positions, and 90 Hz. Set `preprocessing.montage` to the cap, "
                "or `preprocessing.bad_channels` to `sparse`."
            )
        return self.bad_channels

    def lines(self, sfreq: float) -> list[float]:
        """The mains frequency and those of its harmonics whose notch fits below the Nyquist frequency."""
        mains = self.line_frequency or sfreq
        return [mains * n for n in range(1, int((0.99 * sfreq / 2 - 1) / mains) + 1)]

    def reference_among(self, channels: list[str]) -> list[str]:
        """The channels whose mean is subtracted."""
        from eeg_workload.recordings.channels import pick_sites

        if isinstance(self.reference, list):
            return pick_sites(self.reference, channels)
        return channels if self.reference == "average" and len(channels) > 1 else []

    def kept(self, channels: list[str]) -> list[str]:
        gone = self.reference_among(channels) if isinstance(self.reference, list) else []
        return [name for name in channels if name not in gone]

    @field_validator("channels")
    @classmethod
    def _in_any_order(cls, channels: Any) -> Any:
        return sorted(set(channels)) if isinstance(channels, list) else channels
