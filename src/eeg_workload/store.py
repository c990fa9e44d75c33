"""The output folder: every result appears whole, with a record of what made it.

A result is current when its record carries the key that the study now asks for and its files are
as recorded. Neither file times nor Snakemake's metadata take part, so that holds on any machine.
A result that has to make way for another is kept under its key, and can be put back.
"""

import hashlib
import io
import json
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, NotRequired, TypeVar, cast

from typing_extensions import TypedDict  # pydantic cannot check typing's before Python 3.12

from eeg_workload.errors import UserError
from eeg_workload.naming import digest

FORMAT = 1
KEY = re.compile("[0-9a-f]{20}")
Info = TypeVar("Info")
LIBRARIES = {
    "eeg_workload": "eeg-workload",
    "sklearn": "scikit-learn",
    **{name: name for name in ("mne", "pyprep", "numpy", "scipy", "torch", "xarray", "zarr")},
    **{name: name for name in ("statsmodels", "pingouin", "matplotlib", "pyriemann", "braindecode")},
}


class Ref(TypedDict):
    """Names a result and the key that it must have."""

    name: str
    key: str


def is_ref(value: Any) -> bool:
    """True if this part of some stored settings is a `Ref`."""
    return isinstance(value, dict) and value.keys() == {"name", "key"} and bool(KEY.fullmatch(str(value["key"])))


class RecordingVersion(TypedDict):
    """Identifies the contents of a user's recording and its companion files."""

    version: str
    stamps: list[list[int]] | None
    """Each file's size and times, or None if the files are yet to be downloaded."""
    checksums: NotRequired[list[str]]


Files = dict[str, tuple[int, str]]
"""The size and the checksum of each file of a result, by its path within the output folder."""


class Record(TypedDict):
    """What is stored beside each result. Earlier releases lack the fields that are not required."""

    format: int
    key: str
    outputs: list[str]
    files: Files
    versions: dict[str, str]
    info: Any
    """What the job noted. Each stage has a type for it, such as `FitInfo`."""
    recording: RecordingVersion | None
    settings: dict[str, Any]
    data: NotRequired[str]
    code: NotRequired[dict[str, str]]
    run: NotRequired[str]
    made_from: NotRequired[str]
    """A digest of the job's settings and code, and of the `content` of its inputs."""
    borrowed_key: NotRequired[bool]
    """True if it was made without the `code` trigger, under a key that rests on other code than the one that ran."""
    taken_over_in: NotRequired[str]
    """The run in which a job took this result over, since its inputs held the same as those that made it."""
    content: NotRequired[str]
    """A digest of what the result holds, apart from library versions and timings."""


def file_digest(path: Path | str) -> str:
    """Each fit checks some thirty small files of each cube, for which `Path` and a buffer would triple the time."""
    checksum = hashlib.sha256()
    with io.FileIO(path) as stream:
        while block := stream.read(1 << 16):
            checksum.update(block)
    return checksum.hexdigest()


def describe_files(folder: Path, outputs: Sequence[str]) -> Files:
    return {
        path.relative_to(folder).as_posix(): (path.stat().st_size, file_digest(path))
        for output in outputs
        for path in sorted([folder / output, *(folder / output).rglob("*")])
        if not path.is_dir()
    }


library_version = cache(metadata.version)


def versions() -> dict[str, str]:
    """The versions of Python and of the libraries that this process has loaded."""
    loaded = {name: library_version(name) for module, name in LIBRARIES.items() if module in sys.modules}
    return {"python": sys.version.split()[0], **loaded}


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Write to the yielded path; `path` then changes in one step, or not at all."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{os.urandom(4).hex()}.{path.name}")
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_json(path: Path, value: Any) -> None:
    with replacing(path) as draft:
        draft.write_text(json.dumps(value, ensure_ascii=False) + "\n", encoding="utf-8")


def read_json(path: Path) -> Any:
    """Returns None if the file is missing or cut short."""
    try:
        return json.loads(path.read_bytes())
    except (FileNotFoundError, ValueError):
        return None


def _link(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        target.hardlink_to(source)
    except OSError:  # a file system without hard links
        shutil.copyfile(source, target)


def _size(path: Path | str) -> int | None:
    try:
        return os.stat(path).st_size  # noqa: PTH116
    except (FileNotFoundError, NotADirectoryError):
        return None


@dataclass
class Store:
    root: Path
    _verified: set[str] = field(default_factory=set)

    def record_path(self, name: str, suffix: str = "json") -> Path:
        return self.root / "records" / f"{name}.{suffix}"

    def _read(self, path: Path) -> Record | None:
        record = read_json(path)
        if not isinstance(record, dict):
            return None
        if record["format"] > FORMAT:
            raise UserError(f"{self.root} was written by a newer eeg-workload. Upgrade, or use another `output`.")
        return cast(Record, record)

    def in_place(self, name: str) -> Record | None:
        """The record of the result that has this name now, whatever its key."""
        return self._read(self.record_path(name))

    def record(self, ref: Ref) -> Record | None:
        """The record of a result, if it has the wanted key."""
        record = self.in_place(ref["name"])
        return record if record and record["key"] == ref["key"] else None

    def records(self, name: str) -> Iterator[Record]:
        """The record of the result in place, and then the records of those that are kept."""
        for path in (self.record_path(name), *sorted(self.kept_folder(name).glob("*/record.json"))):
            if record := self._read(path):
                yield record

    def damage(self, record: Record, thorough: bool = False) -> str | None:
        """Say what is wrong with a result's files, judged by their sizes and, if `thorough`, their checksums."""
        for name, (size, checksum) in record["files"].items():
            path = f"{self.root}/{name}"
            actual = _size(path)
            if actual is None:
                return f"{path} is missing"
            if actual != size:
                return f"{path} has {actual} bytes instead of {size}"
            if thorough and file_digest(path) != checksum:
                return f"{path} has changed since it was written"
        return None

    def is_current(self, ref: Ref) -> bool:
        record = self.record(ref)
        return record is not None and self.damage(record) is None

    def require(self, ref: Ref) -> Record:
        record = self.record(ref)
        if record is None:
            raise UserError(f"{self.root / ref['name']} is missing or out of date. Run the study again.")
        return record

    def verify(self, ref: Ref) -> Record:
        """The record of a result whose files are about to be read."""
        record = self.require(ref)
        if ref["key"] not in self._verified:
            if damage := self.damage(record, thorough=True):
                self.record_path(ref["name"]).unlink(missing_ok=True)  # so that the next run remakes it
                self.drop_kept(ref)
                raise UserError(f"{damage}. Run the study again to remake it.")
            self._verified.add(ref["key"])
        return record

    def open(self, ref: Ref) -> Path:
        """The verified path of a result's first output."""
        return self.root / self.verify(ref)["outputs"][0]

    def info(self, ref: Ref, kind: type[Info]) -> Info:
        """What the job that made a result noted. `kind` is its stage's type for that, such as `FitInfo`."""
        return cast(Info, self.require(ref)["info"])

    def workplace(self, name: str) -> Path:
        """The folder that holds a result's drafts and checkpoint until it is published."""
        return self.root / ".work" / digest(name)

    @contextmanager
    def drafting(self, name: str) -> Iterator[Path]:
        self.workplace(name).mkdir(parents=True, exist_ok=True)
        draft = Path(tempfile.mkdtemp(dir=self.workplace(name)))
        try:
            yield draft
        finally:
            shutil.rmtree(draft, ignore_errors=True)
            with suppress(OSError):  # unless it holds a checkpoint
                self.workplace(name).rmdir()

    def publish(self, name: str, draft: Path, record: Record) -> None:
        """Make the record's outputs in `draft` the result of this name."""
        self._move_into_place(name, draft, record)
        self.drop_kept({"name": name, "key": record["key"]})
        shutil.rmtree(self.workplace(name), ignore_errors=True)

    def _move_into_place(self, name: str, draft: Path, record: Record) -> None:
        """The old record goes first and the new one comes last, so a half-moved result is never current."""
        self.keep(name)
        self.record_path(name).unlink(missing_ok=True)
        for number, output in enumerate(record["outputs"]):
            target = self.root / output
            target.parent.mkdir(parents=True, exist_ok=True)
            if target.is_dir():
                target.rename(draft / f".replaced{number}")
            (draft / output).replace(target)
        write_json(self.record_path(name), record)

    def kept_folder(self, name: str) -> Path:
        """This folder has one folder for each key, with the record and the files, numbered in the record's order."""
        return self.root / ".kept" / digest(name)

    def kept(self, ref: Ref) -> Record | None:
        """The record of a kept result whose files are all there."""
        folder = self.kept_folder(ref["name"]) / ref["key"]
        if record := self._read(folder / "record.json"):
            sizes = [size for size, _ in record["files"].values()]
            if sizes == [_size(folder / str(number)) for number in range(len(sizes))]:
                return record
        return None

    def keep(self, name: str) -> None:
        """Keep the result that has this name now, if it is whole."""
        record = self.in_place(name)
        if not record or self.damage(record):
            return
        kept = self.kept({"name": name, "key": record["key"]})
        if kept and (record.get("borrowed_key") or not kept.get("borrowed_key")):
            return
        folder = self.kept_folder(name) / record["key"]
        shutil.rmtree(folder, ignore_errors=True)
        for number, file in enumerate(record["files"]):
            _link(self.root / file, folder / str(number))
        write_json(folder / "record.json", {**record, "name": name})

    def restore(self, ref: Ref) -> bool:
        """Put a kept result back, if there is one."""
        if record := self.kept(ref):
            self._put_back(ref, record)
        return record is not None

    def take_over(self, ref: Ref, record: Record) -> bool:
        """Put the files of the result `ref` in place under another record, if they are stored and unharmed."""
        self.keep(ref["name"])
        folder, checksums = self.kept_folder(ref["name"]) / ref["key"], [entry[1] for entry in record["files"].values()]
        if not self.kept(ref) or any(file_digest(folder / str(n)) != sum_ for n, sum_ in enumerate(checksums)):
            return False
        self._put_back(ref, record)
        return True

    def _put_back(self, ref: Ref, record: Record) -> None:
        with self.drafting(ref["name"]) as draft:
            for number, file in enumerate(record["files"]):
                _link(self.kept_folder(ref["name"]) / ref["key"] / str(number), draft / file)
            for output in record["outputs"]:
                if output not in record["files"]:
                    (draft / output).mkdir(parents=True, exist_ok=True)
                os.utime(draft / output)  # a user's own rule notices a change by the time
            self._move_into_place(ref["name"], draft, record)

    def drop_kept(self, ref: Ref) -> None:
        shutil.rmtree(self.kept_folder(ref["name"]) / ref["key"], ignore_errors=True)
        with suppress(OSError):  # unless it holds other keys
            self.kept_folder(ref["name"]).rmdir()
