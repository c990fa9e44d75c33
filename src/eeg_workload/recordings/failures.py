"""Get round a library's failure to read a file, or else say why it failed."""

import re
import struct
from pathlib import Path
from typing import Any

import mne
import numpy as np

from eeg_workload.errors import UserError
from eeg_workload.recordings.companions import format_of, suffix_of

SIGNATURES = {
    ".edf": rb"0|\xffBIOSEMI",
    ".bdf": rb"0|\xffBIOSEMI",
    ".vhdr": rb".{0,3}Brain",
    ".set": rb"MATLAB",
    ".mat": rb"MATLAB",
    ".fif": rb"\0\0\0d",
    ".xdf": rb"XDF:",
    ".gdf": rb"GDF",
    ".cnt": rb"Version|RIFF|RF64",
}
"""How a file of each format begins."""
ENDS_EARLY = re.compile(r"truncated|could not read bytes|end of (file|data)|incorrect number of samples", re.IGNORECASE)


def failure(path: Path, error: Exception) -> UserError:
    """Pass on a library's reason. The file is called damaged only if it ends early or begins like no such file."""
    if isinstance(error, PermissionError):
        return UserError("you have no permission to read it. Ask its owner for that.")
    reason = " ".join(str(error).split())[:300].rstrip(".")
    said = f"cannot be read as {format_of(path).name}. The reader says: '{type(error).__name__}: {reason}'."
    if isinstance(error, ImportError):
        return UserError(f"{said} Install the package that it names.")
    if isinstance(error, OSError) and error.errno:
        return UserError(f"{said} Check that all the files that belong to it are there and can be opened.")
    if isinstance(error, EOFError | struct.error) or ENDS_EARLY.search(reason):
        return UserError(f"{said} It is truncated or damaged. Copy it again, with all the files that belong to it.")
    if signature := SIGNATURES.get(suffix_of(path)):
        with path.open("rb") as stream:
            if not re.match(signature, stream.read(16)):
                return UserError(f"{said} It is damaged or in another format. Copy or export it again.")
    return UserError(f"{said} If the program that wrote it can open it, export it from there as EDF.")


def read_samples(raw: mne.io.BaseRaw, picks: Any, first: int = 0, last: int | None = None) -> np.ndarray:
    """Read a part of a recording. Some readers fail on parts of a sound file, which is then loaded whole."""
    try:
        return raw.get_data(picks, first, last)
    except MemoryError:
        raise
    except Exception:  # the readers raise many kinds of error
        return raw.load_data().get_data(picks, first, last)
