"""Tell whether a file states its sampling rate. Planning asks this, so no samples are read where that can be helped."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from eeg_workload.recordings.companions import format_of
from eeg_workload.recordings.settings import Reading

IN_TEXT = re.compile(
    r"(?:sampl\w*?[ _]?(?:rate|freq\w*?)|\b(?:sampling|fs|srate|sfreq))[ _]*(?:[(\[]hz[)\]])?[ \"]*[=:,;\t][ ,;\t\"]*"
    r"(?:eeg_)?(?P<rate>\d+(?:\.\d+)?)(?P<kilo> ?khz)?|\btime:(?P<openvibe>\d+)hz",
    re.IGNORECASE,
)
AS_VARIABLE = re.compile(r"fs|sf|sr|s_?rate|s_?freq|fsample|(sampl(e|ing)_?)?(rate|freq(uency)?)", re.IGNORECASE)


def rate_in_text(text: str) -> float | None:
    if match := IN_TEXT.search(text):
        return float(match["rate"] or match["openvibe"]) * (1000 if match["kilo"] else 1)
    return None


def flattened(struct: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each variable of a MATLAB file, and each field of a struct, under the name that MATLAB gives it."""
    for key, value in struct.items():
        if isinstance(value, dict):
            yield from flattened(value, f"{prefix}{key}.")
        elif not key.startswith("__"):
            yield prefix + key, value


def rate_in_variables(variables: dict[str, Any]) -> float | None:
    named = [value for key, value in variables.items() if AS_VARIABLE.fullmatch(key.rpartition(".")[2])]
    rates = {float(value) for value in named if isinstance(value, int | float) and value > 0}
    return rates.pop() if len(rates) == 1 else None


def states_a_rate(path: Path, reading: Reading) -> bool:
    """Only text, MATLAB and XDF files can lack one. Timestamps do not count as a statement."""
    try:
        match format_of(path).reader:
            case "text":
                return bool(rate_in_text(_beginning(path, 1 << 16)))
            case "matlab":
                return bool(rate_in_variables(_small_variables(path)))
            case "xdf":
                which = f"<name>{re.escape(reading.stream)}<" if reading.stream else "<type>EEG<"
                headers = (text.partition("<desc")[0] for text in _beginning(path, 1 << 20).split("<info>"))
                header = next(text for text in headers if re.search(which, text, re.IGNORECASE))
                return bool(re.search(r"<nominal_srate>[\s0.]*[1-9]", header))
    except Exception:  # opening the recording will say what is wrong with it
        return True
    return True


def _beginning(path: Path, size: int) -> str:
    with path.open("rb") as stream:
        return stream.read(size).replace(b"\0", b"").decode(errors="replace")  # UTF-16 pads ASCII with zeros


def _small_variables(path: Path) -> dict[str, Any]:
    from pymatreader import read_mat
    from scipy.io import whosmat

    try:
        small = [name for name, shape, _ in whosmat(path) if max(shape) == 1]
    except NotImplementedError:  # MATLAB 7.3
        return dict(flattened(read_mat(path)))
    return dict(flattened(read_mat(path, variable_names=small))) if small else {}
