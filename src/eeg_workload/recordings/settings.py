"""The `reading` section of a study, which says how its files are read."""

from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from eeg_workload.settings import Distinct, OneOrMore, Settings, added

MOST_CHANNELS = 2048


class Reading(Settings):
    """What the files do not say themselves. `eeg-workload inspect` shows the effect."""

    sfreq: float | None = Field(None, ge=1, le=100_000)
    """The sampling rate in Hz of the files that state none. If all of a study's files state one, it overrules them.
    By default each file has its own, or that of its timestamps."""
    unit: Literal["uV", "mV", "V", "nV"] | None = None
    """The unit of the stored numbers, whatever the files say."""
    names: Annotated[list[str], Field(max_length=MOST_CHANNELS), Distinct] | None = None
    """The names of all columns, for text files without a header, or of the channels of a MATLAB matrix."""
    rename: dict[str, str] = Field({}, max_length=MOST_CHANNELS)
    """New names for channels, such as `{EXG Channel 0: Fp1}`."""
    drop: Annotated[list[str], OneOrMore] = Field([], max_length=MOST_CHANNELS)
    """Channels to leave out, by their name in the file or their site."""
    triggers: Annotated[list[str], OneOrMore] = added([], max_length=MOST_CHANNELS)
    """Channels, columns or XDF streams whose values are events, besides those named like `Marker` or `Trigger`."""
    other_channels: Annotated[list[str], OneOrMore, Distinct] = added([], max_length=MOST_CHANNELS)
    """Channels that are not EEG but join the features, such as `[ECG, VEOG]`, by their names after `rename`. They are
    filtered like the EEG, and have no part in its reference, its bad channels, its artifact tests or its maps."""
    stream: str | None = None
    """The name of the EEG stream in XDF files that have several."""
    variable: str | None = added(None)
    """The matrix that holds the EEG in MATLAB files that have several, such as `data.eeg`."""
    encoding: str | None = None
    """The code page, such as `cp1251`, of a sheet or text export that is neither Unicode nor Western European."""
    allow_truncated: bool = False
    """Use what there is of a file that was cut short."""
    bridge_gaps: float = added(0.0, ge=0, le=60)
    """Gaps of up to this many seconds, such as lost packets, are filled with a straight line and the mains hum, so
    that windows may cross them. A frame of which over a fifth is filling is bad."""

    @field_validator("unit", mode="before")
    @classmethod
    def _any_spelling(cls, unit: Any) -> Any:
        spellings = {"uv": "uV", "µv": "uV", "μv": "uV", "mv": "mV", "v": "V", "nv": "nV"}
        return spellings.get(str(unit).lower(), unit)

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, encoding: str | None) -> str | None:
        try:
            "a".encode(encoding or "ascii")
        except LookupError:
            raise ValueError(f"there is no encoding '{encoding}'. Use a name such as cp1250 or shift_jis.") from None
        return encoding
