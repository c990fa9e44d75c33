"""The files that make up one recording. Finding them reads no samples and imports no library."""

import re
from pathlib import Path

FORMATS = {
    ".edf": "EDF",
    ".bdf": "BDF",
    ".vhdr": "BrainVision",
    ".set": "EEGLAB",
    ".fif": "FIF",
    ".xdf": "XDF",
    ".csv": "text",
    ".tsv": "text",
    ".txt": "text",
    ".mat": "MATLAB",
    ".cnt": "CNT",
    ".gdf": "GDF",
    ".mff": "EGI MFF",
    ".raw": "EGI simple binary",
    ".cdt": "Curry",
    ".dat": "Curry 7 or BCI2000",
    ".eeg": "Nihon Kohden",
    ".nedf": "NEDF",
    ".data": "Nicolet",
    ".lay": "Persyst",
    ".nxe": "eXimia",
    ".mefd": "MEF3",
    ".ns3": "Blackrock NSx",
    ".ahdr": "BrainVision",
    ".fif.gz": "FIF",
}
SUFFIXES = tuple(FORMATS)
FOLDERS = (".mff", ".mefd")
"""Formats in which a recording is a folder."""
BESIDE = {
    ".set": (".fdt",),
    ".cnt": (".evt", ".seg", ".trg"),
    ".cdt": (".cdt.dpa", ".cdt.dpo", ".cdt.cef", ".cdt.ceo", ".dap", ".rs3", ".cef", ".ceo"),
    ".dat": (".dap", ".rs3", ".cef", ".ceo"),
    ".eeg": (".PNT", ".pnt", ".21E", ".LOG"),
    ".data": (".head",),
}
"""The suffixes of companions that share the recording's name."""


def suffix_of(path: Path) -> str:
    return ".fif.gz" if path.name.lower().endswith(".fif.gz") else path.suffix.lower()


def header_of(file: Path) -> Path | None:
    """The file to name instead, if this one holds only the samples or markers of a recording."""
    if suffix_of(file) not in (".eeg", ".dat", ".vmrk", ".fdt", ".dap", ".rs3"):
        return None
    headers = {".fdt": [".set"], ".dap": [".dat"], ".rs3": [".dat"]}.get(suffix_of(file), [".vhdr", ".ahdr", ".lay"])
    return next(filter(Path.is_file, map(file.with_suffix, headers)), None)


def whole_recording(path: Path) -> Path:
    """A file inside a recording that is a folder stands for that folder."""
    return next((folder for folder in path.parents[:4] if suffix_of(folder) in FOLDERS), path)


def is_recording(path: Path) -> bool:
    """Whether it exists, has the suffix of a known format, and is not a part of another recording."""
    suffix = suffix_of(path)
    exists = path.is_dir() if suffix in FOLDERS else path.is_file()
    return suffix in FORMATS and exists and header_of(path) is None and whole_recording(path) == path


def header_value(header: Path, key: str) -> str:
    """What follows `key=` in a header of text, or ''. The key may be a regular expression."""
    with header.open("rb") as stream:
        text = stream.read(1 << 20)
    entry = re.search(rb"^\s*" + key.encode() + rb"\s*=(.*)$", text, re.MULTILINE | re.IGNORECASE)
    utf8 = re.search(rb"codepage\s*=\s*utf-8", text, re.IGNORECASE)
    return entry[1].strip().decode("utf-8" if utf8 else "latin-1", "replace") if entry else ""


def brainvision_files(header: Path) -> tuple[Path, Path]:
    """The data and marker files. Those of the header's own name win: after renaming, it names the old ones."""

    def find(key: str, suffixes: list[str]) -> Path:
        beside = [path for suffix in suffixes if (path := header.with_suffix(suffix)).is_file()]
        if len(beside) == 1:
            return beside[0]
        named = header.parent / (header_value(header, key) or header.stem + suffixes[0])
        return next((path for path in beside if path.suffix == named.suffix), named)

    return find("DataFile", [".eeg", ".dat"]), find("MarkerFile", [".vmrk", ".amrk"])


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
    """Every file that the reading depends on. `open_recording` takes the first for the whole."""
    suffix = suffix_of(file)
    beside = [file.with_suffix(ending) for ending in BESIDE.get(suffix, ())]
    if suffix in FOLDERS and file.is_dir():
        # Finder and Net Station leave files of their own in a folder that is merely opened.
        inside = [path for path in sorted(file.rglob("[!.]*")) if path.is_file() and path.suffix != ".lch"]
        return [*inside, *_sidecar_files(file)] if inside else [file]
    if suffix in (".vhdr", ".ahdr") and file.is_file():
        beside += brainvision_files(file)
    elif suffix == ".lay" and file.is_file():
        beside.append(file.parent / re.split(r"[\\/]", header_value(file, "File"))[-1])
    elif suffix == ".fif":
        while (part := _fif_part(file, len(beside) + 1)).is_file():
            beside.append(part)
    return [file, *filter(Path.is_file, beside), *_sidecar_files(file)]


def _fif_part(file: Path, number: int) -> Path:
    """MNE splits a long recording into name-1.fif, name-2.fif ..., or in BIDS into split-01, split-02 ..."""
    if "_split-01_" in file.name:
        return file.with_name(file.name.replace("_split-01_", f"_split-{number + 1:02}_"))
    return file.with_stem(f"{file.stem}-{number}")


def _sidecar_files(file: Path) -> list[Path]:
    return [*sidecars(file, "channels.tsv"), *sidecars(file, "events.tsv")[:1]]


def sample_file(recording: Path) -> Path:
    """The file that holds the samples."""
    data_suffixes = (".eeg", ".fdt", ".dat", ".cdt", ".bin")
    return max(recording_files(recording), key=lambda path: (suffix_of(path) in data_suffixes, path.stat().st_size))
