"""Hand a file to the reader of its format, and say in plain words what goes wrong."""

import importlib
import re
import warnings
from pathlib import Path

import mne

from eeg_workload.errors import UserError, listed
from eeg_workload.recordings.companions import SUFFIXES, UNKNOWN, format_of, header_of, reader_of, recording_files
from eeg_workload.recordings.contents import Contents
from eeg_workload.recordings.failures import failure
from eeg_workload.recordings.formats import sidecars
from eeg_workload.recordings.settings import Reading


def read_contents(path: Path, reading: Reading, montage: str | None) -> Contents:
    _require_recording(path)
    reader = importlib.import_module(reader_of(path))
    try:
        _refuse_lfs_pointer(path)
        # MNE reports the annotations that it leaves out only in a warning.
        with warnings.catch_warnings(record=True) as caught, mne.use_log_level("warning"):
            warnings.simplefilter("always")
            contents: Contents = reader.read(path, reading, montage)
    except (UserError, MemoryError):
        raise
    except Exception as error:  # the readers raise many kinds of error
        raise failure(path, error) from error
    said = "\n".join(str(warning.message) for warning in caught)
    contents.outside = sum(map(int, re.findall(r"Omitted (\d+) annotation", said)))
    if not contents.raw.n_times:
        raise UserError("holds no samples. Copy or export it again.")
    known = {file.resolve() for file in [path, *recording_files(path)]}
    if strays := [Path(name) for name in contents.raw.filenames if name and Path(name).resolve() not in known]:
        raise UserError(f"takes its samples from {strays[0].name}. Save it again under its present name.")
    sidecars.add(path, contents)
    return contents


def _require_recording(path: Path) -> None:
    try:
        status = path.stat()
    except OSError:
        if path.is_symlink():
            raise UserError("is a link to a file that is not here. In a DataLad data set, `datalad get` it.") from None
        raise UserError("there is no such file. Check the path.") from None
    if path.is_dir() and not format_of(path).is_folder:
        raise UserError("is a folder. Name one recording in it.")
    if header := header_of(path):
        raise UserError(f"is only a part of a recording. Name {header.name} instead.")
    if format_of(path) is UNKNOWN:
        raise UserError(f"has no known format. Use one of {listed(SUFFIXES, most=30)}.")
    if not path.is_dir() and status.st_size == 0:
        raise UserError("is empty. Copy or export it again.")


def _refuse_lfs_pointer(path: Path) -> None:
    if path.is_file() and path.stat().st_size < 200 and b"git-lfs" in path.read_bytes():
        raise UserError("is only a pointer of Git LFS. Run `git lfs pull` in its repository.")
