"""The keys of a study file."""

from itertools import product
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    NonNegativeInt,
    PlainValidator,
    ValidationInfo,
    field_validator,
)

from eeg_workload.analysis.settings import Statistics
from eeg_workload.deploy.settings import Deploy
from eeg_workload.errors import suggest
from eeg_workload.features.settings import BASELINE, AnyFeatureSet
from eeg_workload.methods.settings import Method
from eeg_workload.models.settings import OPTIMIZATION_DEFAULTS, AnyArchitecture, Architecture
from eeg_workload.preprocessing.settings import Preprocessing
from eeg_workload.recordings.events import Labelling
from eeg_workload.recordings.settings import Reading
from eeg_workload.recordings.sources import Source
from eeg_workload.report.settings import Report
from eeg_workload.settings import Distinct, Kind, Name, OneOrMore, Settings, added
from eeg_workload.training.settings import Training


def _entries(value: Any) -> Any:
    """Accept a name, a list of names or a mapping. A name is its own kind unless it gives one."""
    entries: dict[Any, Any] = {}
    for item in value if isinstance(value, list) else [value]:
        for name, entry in item.items() if isinstance(item, dict) else [(item, None)]:
            if not isinstance(name, str):
                raise ValueError("expected names, or names with their settings.")
            if name.casefold() in map(str.casefold, entries):
                raise ValueError(f"'{name}' is listed twice. Rename or remove one.")
            entries[name] = {"kind": name} | (entry or {}) if isinstance(entry, dict | None) else entry
    return entries


def _in_fixed_order(entries: dict[str, Kind]) -> dict[str, Kind]:
    """Sort the entries by the registry and then by name, so that their order in the file changes nothing."""

    def place(name: str) -> tuple[int, str]:
        kinds = [*entries[name].registry, entries[name].kind]
        return kinds.index(entries[name].kind), name

    return {name: entries[name] for name in sorted(entries, key=place)}


def _recordings(value: Any) -> Path | Source:
    if isinstance(value, str | Path) and str(value).strip():
        return Path(str(value).strip())
    if isinstance(value, dict | Source):
        return Source.load(value)
    raise ValueError("give the path of the recording sheet, or {kind: simulated}.")


def _pause(value: Any) -> Any:
    return {"true": 5, "false": None}.get(str(value).casefold(), value)


def _default(as_in_a_file: Any) -> Any:
    return Field(as_in_a_file)


Entries, Ordered, NotEmpty = BeforeValidator(_entries), AfterValidator(_in_fixed_order), Field(min_length=1)
Length = Annotated[int, Field(gt=0, le=100_000)]
FeatureSets = dict[Name, AnyFeatureSet]
Architectures = dict[Name, AnyArchitecture]
Methods = dict[Name, Annotated[Method, PlainValidator(lambda value: Method.load(value))]]


class StudySettings(Settings):
    recordings: Annotated[Path | Source, PlainValidator(_recordings)]
    """The recording sheet or a BIDS folder, relative to the study file, or a source such as `{kind: simulated}`."""
    classes: Annotated[list[Annotated[str, NotEmpty]], Field(min_length=2), Distinct]
    """Two or more labels, in order of load."""
    graded: bool = added(False)
    """The classes are levels of one load. `ridge` and `logistic` are then ordinal, every model gives the index `load`
    from 0 to 1, and the scores gain its rank correlation with the level."""
    output: Path = Path("results")
    """The folder for all results, relative to the working directory. One for each study."""
    seed: Annotated[list[NonNegativeInt], NotEmpty, OneOrMore, Distinct, AfterValidator(sorted)] = [0]
    """With a fit's training set, it fixes every random draw of that fit. A list repeats the grid."""
    events: dict[str, str | None] | None = None
    """Labels for events or BIDS tasks, such as `{S 1: low, S 2: high, S 9: null}`. `null` only ends a span.
    In a name, `*` stands for any text and `?` for one character."""
    join_trials: Annotated[float | None, BeforeValidator(_pause)] = added(None, ge=0, le=3600)
    """Join consecutive events of one class into one span, across pauses of up to so many seconds. `true` is 5."""
    order: Literal["sheet", "unknown"] = added("sheet")
    """With `unknown`, the sheet does not say in which order a person's recordings were made, and nothing is concluded
    from that order."""
    events_until_next: bool = added(False)
    """Each event lasts until the next one that `events` or `classes` lists, whatever duration its file gives it."""
    reading: Reading = Reading()
    """What the files do not say themselves."""
    preprocessing: Preprocessing = Preprocessing()
    """How the recordings are cleaned."""
    features: Annotated[FeatureSets, NotEmpty, Entries, Ordered] = _default({"spectra": {"kind": "stft"}})
    """Named feature sets."""
    sequence_lengths: Annotated[list[Length], NotEmpty, OneOrMore, Distinct, AfterValidator(sorted)] = [5]
    """Frames in one window."""
    architectures: Annotated[Architectures, NotEmpty, Entries, Ordered] = _default(["lstm2"])
    """Named architectures, or a list of kinds."""
    methods: Annotated[Methods, NotEmpty, Entries, Ordered] = _default(["group_holdout"])
    """Named training methods, or a list of kinds."""
    training: Training = Training()
    """Optimisation and device."""
    stress: bool = True
    """Predict each person again as if they had other class shares or another order, wherever that can matter."""
    controls: bool = False
    """Show what a simple model makes of the time alone, bad frames, muscle, eyes, theta and alpha, and a sham."""
    statistics: Statistics = Statistics()
    """The score and its statistical tests."""
    report: Report = Report()
    """Appearance of the report."""
    deploy: Deploy | None = None
    """The model to bundle."""

    @field_validator("output")
    @classmethod
    def _usable_folder(cls, output: Path) -> Path:
        if set("{}") & set(str(output)):
            raise ValueError("Snakemake reads braces as wildcards. Choose a folder without them.")
        return output.expanduser()

    @field_validator("events")
    @classmethod
    def _to_classes(cls, events: dict[str, str | None] | None, info: ValidationInfo) -> dict[str, str | None] | None:
        classes = info.data.get("classes")
        for name, label in (events or {}).items():
            if classes and label and label not in (*classes, BASELINE):
                raise ValueError(f"'{name}' leads to '{label}', which is not in `classes`. {suggest(label, classes)}")
        return events

    @property
    def event_labels(self) -> dict[str, str | None]:
        """The label of each event. One that has the name of a class needs no entry in `events`."""
        return {name: name for name in self.classes} | (self.events or {})

    @property
    def labelling(self) -> Labelling:
        return Labelling(self.event_labels, self.join_trials, self.events_until_next)

    @property
    def effective_reading(self) -> Reading:
        defaults = self.recordings.reading if isinstance(self.recordings, Source) else {}
        return Reading.model_validate(defaults | self.reading.model_dump(exclude_defaults=True))

    def optimization(self, architecture: Architecture, method: Method, by_method: bool = True) -> dict[str, Any]:
        """Take each training setting from the method, else the architecture, else `training`, else the defaults."""
        base = OPTIMIZATION_DEFAULTS | {"epochs": method.default_epochs} | self.training.overrides()
        base |= architecture.overrides() | (method.overrides() if by_method else {})
        return base if architecture.has_epochs else {"epochs": 1, "resample": base["resample"]}

    def grid(self) -> list[tuple[str, int, str, str]]:
        """List the combinations of features, length, architecture and method that the architectures allow."""
        points = product(self.features, self.sequence_lengths, self.architectures, self.methods)
        return [point for point in points if point[0] in (self.architectures[point[2]].features or self.features)]

    def components(self, features: str, name: str) -> list[tuple[str, str]]:
        """List the pairs of feature set and architecture that predict: the given pair, or an ensemble's members."""
        if not (members := self.architectures[name].member_names()):
            return [(features, name)]
        return [
            (its_features, member)
            for member in members
            for its_features in sorted(self.architectures[member].features or [features])
        ]

    def deployable(self) -> list[tuple[str, int, str, str]]:
        """The grid points that `deploy` matches."""
        wanted = self.deploy.dump().values() if self.deploy else ()
        return [
            point for point in self.grid() if all(w in (None, level) for w, level in zip(wanted, point, strict=False))
        ]
