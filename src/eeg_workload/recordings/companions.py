"""The files that make up one recording, found by name alone."""

from pathlib import Path

SUFFIXES = {".edf": (), ".bdf": (), ".fif": (), ".vhdr": (".eeg", ".dat", ".vmrk"), ".set": (".fdt",)}


def recording_files(file: Path) -> list[Path]:
    beside = [file.with_suffix(suffix) for suffix in SUFFIXES.get(file.suffix.lower(), ())]
    if file.suffix.lower() == ".fif":  # MNE splits a long recording into name-1.fif, name-2.fif ...
        while (part := file.with_stem(f"{file.stem}-{len(beside) + 1}")).is_file():
            beside.append(part)
    return [file, *filter(Path.is_file, beside)]
