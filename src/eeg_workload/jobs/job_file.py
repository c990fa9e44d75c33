"""A job file holds all that one job needs, so that the job never reads the study file or the sheet."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from eeg_workload.errors import UserError
from eeg_workload.store import RecordingVersion, Ref, Store, read_json, write_json


@dataclass(frozen=True)
class JobFile:
    ref: Ref
    """The name and the key of the result to make."""
    root: str
    """The study's output folder."""
    outputs: list[str]
    script: str
    settings_class: str
    settings: dict[str, Any]
    needs: list[Ref]
    """The results that must exist first."""
    files: list[str]
    """The recording that the job reads, with its companion files."""
    recording: RecordingVersion | None
    checksums: list[str]
    """The checksums of any other files that it reads, such as pretrained weights."""
    data: str
    """A digest of the three fields above, as the key has it."""
    sources: list[str]
    """The modules and classes that the job loads by name."""
    code: dict[str, str]
    """The checksum of each source file when the job was planned."""
    study_folder: str
    """A user's own modules may lie here."""
    unkeyed: dict[str, str]
    """Further values for the script that change no result, such as the device to train on."""
    slow_imports: list[str]
    kinds: dict[str, str]
    """The lines of the registry that led to the classes among `sources`."""
    borrowed_key: bool
    """True if the key rests on other code than the present. The result then counts only without the `code` trigger."""

    # The rest describes the run that planned the job.
    run: str = ""
    forced: bool = False
    on_cluster: bool = False
    progress_bar: bool = False
    threads: int = 1
    after: dict[str, dict[str, str]] = field(default_factory=dict)
    """The outputs of the jobs of the same stage that this one needs, each with that job's wildcards."""

    @property
    def store(self) -> Store:
        return Store(Path(self.root))

    def write(self, path: Path) -> None:
        write_json(path, vars(self))

    @classmethod
    def read(cls, path: Path) -> Self:
        try:
            return cls(**read_json(path))
        except TypeError:
            raise UserError(f"The job file {path} is missing or of another version. Run the study again.") from None
