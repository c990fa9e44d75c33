"""The files that make up one recording. Finding them reads no samples."""

import re
from pathlib import Path

SUFFIXES = (".edf", ".bdf", ".vhdr", ".set", ".fif", ".xdf", ".mat", ".csv", ".tsv", ".txt")


def header_value(header: Path, key: str) -> str:
    """An entry of a BrainVision header, or ''."""
    raw = header.read_bytes()[: 1 << 20]
    found = re.search(rb"^\s*" + key.encode() + rb"\s*=(.*)$", raw, re.MULTILINE | re.IGNORECASE)
    utf8 = re.search(rb"codepage\s*=\s*utf-8", raw, re.IGNORECASE)
    return found[1].strip().decode("utf-8" if utf8 else "latin-1", "replace") if found else ""


def brainvision_files(header: Path) -> tuple[Path, Path]:
    """The data and marker files. Those of the header's own name win: after renaming, it names the old ones."""

    def find(key: str, suffixes: list[str]) -> Path:
        beside = [path for suffix in suffixes if (path := header.with_suffix(suffix)).is_file()]
        if len(beside) == 1:
            return beside[0]
        named = header.parent / (header_value(header, key) or header.stem + suffixes[0])
        return next((path for path in beside if path.suffix == named.suffix), named)

    return find("DataFile", [".eeg", ".dat"]), find("MarkerFile", [".vmrk"])


def bids_root(file: Path) -> Path | None:
    """The BIDS folder that a recording belongs to, if any."""
    if not (file.name.startswith("sub-") and file.stem.endswith("_eeg")):
        return None
    return next((f for f in file.absolute().parents[2:4] if (f / "dataset_description.json").is_file()), None)


def sidecars(file: Path, ending: str) -> list[Path]:
    """The BIDS files with this ending that apply to a recording, nearest first."""
    root, entities = bids_root(file), set(file.stem.split("_"))
    depth = len(file.absolute().relative_to(root).parts) if root else 0
    found = [path for folder in file.absolute().parents[:depth] for path in sorted(folder.glob(f"*{ending}"))]
    return [path for path in found if set(path.name.split("_")[:-1]) <= entities]


def recording_files(file: Path) -> list[Path]:
    suffix = file.suffix.lower()
    beside: list[Path] = []
    if suffix == ".vhdr" and file.is_file():
        beside += brainvision_files(file)
    elif suffix == ".set":
        beside.append(file.with_suffix(".fdt"))
    elif suffix == ".fif":  # MNE splits a long recording into name-1.fif, name-2.fif ...
        while (part := file.with_stem(f"{file.stem}-{len(beside) + 1}")).is_file():
            beside.append(part)
    return [file, *filter(Path.is_file, beside), *sidecars(file, "channels.tsv")]
