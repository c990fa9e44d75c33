"""The formats of recordings, and the files that make up one recording. Nothing here reads samples.

To add a format, give it a line in `FORMATS`, and a module in formats/ with a function `read`.
"""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import count, takewhile
from pathlib import Path


@dataclass(frozen=True)
class Format:
    name: str
    reader: str
    """The module in formats/ whose `read(path, reading, montage)` returns the file's `Contents`."""
    is_folder: bool = False
    """True if a recording is a folder and not a file."""
    beside: tuple[str, ...] = ()
    """The suffixes of the companion files that have the recording's own name."""
    find_companions: Callable[[Path], Iterable[Path]] | None = None
    """Finds the companion files that have other names, such as those that a header lists."""


def header_value(header: Path, key: str) -> str:
    """What follows `key=` in a header of text, or ''. The key may be a regular expression."""
    with header.open("rb") as stream:
        text = stream.read(1 << 20)
    entry = re.search(rb"^\s*" + key.encode() + rb"\s*=(.*)$", text, re.MULTILINE | re.IGNORECASE)
    utf8 = re.search(rb"codepage\s*=\s*utf-8", text, re.IGNORECASE)
    return entry[1].strip().decode("utf-8" if utf8 else "latin-1", "replace") if entry else ""


def brainvision_files(header: Path) -> tuple[Path, Path]:
    """The data file and the marker file that belong to a header.

    Files with the header's own name come first, because a renamed header still lists the old names.
    """

    def find(key: str, suffixes: list[str]) -> Path:
        beside = [path for suffix in suffixes if (path := header.with_suffix(suffix)).is_file()]
        if len(beside) == 1:
            return beside[0]
        named = header.parent / (header_value(header, key) or header.stem + suffixes[0])
        return next((path for path in beside if path.suffix == named.suffix), named)

    return find("DataFile", [".eeg", ".dat"]), find("MarkerFile", [".vmrk", ".amrk"])


def _persyst_files(header: Path) -> list[Path]:
    """The data file that the header names, which is looked for beside the header."""
    return [header.parent / re.split(r"[\\/]", header_value(header, "File"))[-1]]


def _fif_parts(file: Path) -> Iterable[Path]:
    """The later parts of a long recording. MNE calls them name-1.fif, name-2.fif ..., or in BIDS split-02 and so on."""
    if "_split-01_" in file.name:
        parts = (file.with_name(file.name.replace("_split-01_", f"_split-{n:02}_")) for n in count(2))
    else:
        parts = (file.with_stem(f"{file.stem}-{n}") for n in count(1))
    return takewhile(Path.is_file, parts)


CURRY_HEADERS = (".dap", ".rs3", ".cef", ".ceo")
FORMATS = {
    ".edf": Format("EDF", "edf"),
    ".bdf": Format("BDF", "edf"),
    ".vhdr": Format("BrainVision", "brainvision", find_companions=brainvision_files),
    ".set": Format("EEGLAB", "eeglab", beside=(".fdt",)),
    ".fif": Format("FIF", "fif", find_companions=_fif_parts),
    ".xdf": Format("XDF", "xdf"),
    ".csv": Format("text", "text"),
    ".tsv": Format("text", "text"),
    ".txt": Format("text", "text"),
    ".mat": Format("MATLAB", "matlab"),
    ".cnt": Format("CNT", "vendors", beside=(".evt", ".seg", ".trg")),
    ".gdf": Format("GDF", "vendors"),
    ".mff": Format("EGI MFF", "vendors", is_folder=True),
    ".raw": Format("EGI simple binary", "vendors"),
    ".cdt": Format("Curry", "vendors", beside=(".cdt.dpa", ".cdt.dpo", ".cdt.cef", ".cdt.ceo", *CURRY_HEADERS)),
    ".dat": Format("Curry 7 or BCI2000", "vendors", beside=CURRY_HEADERS),
    ".eeg": Format("Nihon Kohden", "vendors", beside=(".PNT", ".pnt", ".21E", ".LOG")),
    ".nedf": Format("NEDF", "vendors"),
    ".data": Format("Nicolet", "vendors", beside=(".head",)),
    ".lay": Format("Persyst", "vendors", find_companions=_persyst_files),
    ".nxe": Format("eXimia", "vendors"),
    ".mefd": Format("MEF3", "vendors", is_folder=True),
    ".ns3": Format("Blackrock NSx", "vendors"),
    ".ahdr": Format("BrainVision", "brainvision", find_companions=brainvision_files),
    ".fif.gz": Format("FIF", "fif"),
}
SUFFIXES = tuple(FORMATS)
UNKNOWN = Format("unknown", "any_format")
"""This stands for every other suffix. any_format.py refuses such a file before it looks for a reader."""


def suffix_of(path: Path) -> str:
    return ".fif.gz" if path.name.lower().endswith(".fif.gz") else path.suffix.lower()


def format_of(path: Path) -> Format:
    return FORMATS.get(suffix_of(path), UNKNOWN)


def reader_of(path: Path) -> str:
    """The name of the module that reads this recording. Only the path decides, so the file need not exist.

    Readers are imported by name, so that a job's key can hold the reader of its own format and no other.
    """
    return f"eeg_workload.recordings.formats.{format_of(whole_recording(path)).reader}"


def header_of(file: Path) -> Path | None:
    """If this file holds only a recording's samples or markers, return the header that should be named in its place."""
    if suffix_of(file) not in (".eeg", ".dat", ".vmrk", ".fdt", ".dap", ".rs3"):
        return None
    headers = {".fdt": [".set"], ".dap": [".dat"], ".rs3": [".dat"]}.get(suffix_of(file), [".vhdr", ".ahdr", ".lay"])
    return next(filter(Path.is_file, map(file.with_suffix, headers)), None)


def whole_recording(path: Path) -> Path:
    """The recording that a path stands for.

    That is the enclosing folder where the format is a folder, else the path.
    """
    return next((folder for folder in path.parents[:4] if format_of(folder).is_folder), path)


def is_recording(path: Path) -> bool:
    """True if the path exists, has the suffix of a known format, and is not a part of another recording."""
    exists = path.is_dir() if format_of(path).is_folder else path.is_file()
    return suffix_of(path) in FORMATS and exists and header_of(path) is None and whole_recording(path) == path


def bids_root(file: Path) -> Path | None:
    """The BIDS folder that a recording belongs to, if any."""
    if not (file.name.startswith("sub-") and file.stem.endswith("_eeg")):
        return None
    return next((f for f in file.absolute().parents[2:4] if (f / "dataset_description.json").is_file()), None)


def sidecars(file: Path, ending: str) -> list[Path]:
    """The BIDS files with this ending that apply to a recording, the nearest and most specific first."""
    root, entities = bids_root(file), set(file.stem.split("_"))
    if root is None:  # copied out of its data set, perhaps with the sidecars of its own name
        beside = file.with_name(file.stem.removesuffix("eeg") + ending)
        return [beside] if file.stem.endswith("_eeg") and beside.is_file() else []
    folders = file.absolute().parents[: len(file.absolute().relative_to(root).parts)]
    paths = [
        path
        for folder in folders
        for path in sorted(folder.glob(f"*{ending}"), key=lambda path: (-path.name.count("_"), path.name))
    ]
    return [path for path in paths if set(path.name.split("_")[:-1]) <= entities]


def recording_files(file: Path) -> list[Path]:
    """List every file that is read for this recording. `open_recording` accepts the first in place of the recording."""
    its_format = format_of(file)
    beside = [file.with_suffix(ending) for ending in its_format.beside]
    if its_format.is_folder and file.is_dir():
        # Finder and Net Station leave files of their own in a folder that is merely opened.
        inside = [path for path in sorted(file.rglob("[!.]*")) if path.is_file() and path.suffix != ".lch"]
        return [*inside, *_sidecar_files(file)] if inside else [file]
    if its_format.find_companions and file.is_file():
        beside += its_format.find_companions(file)
    return [file, *filter(Path.is_file, beside), *_sidecar_files(file)]


def _sidecar_files(file: Path) -> list[Path]:
    return [*sidecars(file, "channels.tsv"), *sidecars(file, "events.tsv")[:1]]


def sample_file(recording: Path) -> Path:
    """The file that holds the samples."""
    data_suffixes = (".eeg", ".fdt", ".dat", ".cdt", ".bin")
    return max(recording_files(recording), key=lambda path: (suffix_of(path) in data_suffixes, path.stat().st_size))
