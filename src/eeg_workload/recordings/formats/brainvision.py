"""Read BrainVision recordings, which consist of a header, a data file and a marker file."""

import re
import warnings
from pathlib import Path
from typing import Any

import mne
import numpy as np

from eeg_workload.errors import UserError
from eeg_workload.recordings.channels import STANDARD, site_of
from eeg_workload.recordings.companions import brainvision_files, header_value
from eeg_workload.recordings.contents import Contents, annotations_of, volts
from eeg_workload.recordings.settings import Reading

SAMPLE_BYTES = {"INT_16": 2, "UINT_16": 2, "INT_32": 4, "IEEE_FLOAT_32": 4}


def read(path: Path, reading: Reading, montage: str | None) -> Contents:
    data, markers = brainvision_files(path)
    if not data.is_file():
        raise UserError(f"its data file {data.name} is missing. Put it beside the header, as {path.stem}.eeg.")
    overrides = {"data_fname": data.name, "marker_fname": markers.name if markers.is_file() else False}
    is_text = header_value(path, "DataFormat").upper() == "ASCII"
    raw = (
        _read_text(path, data, markers, overrides)
        if is_text
        else mne.io.read_raw_brainvision(path, overrides=overrides)
    )
    contents = Contents(raw, annotations_of(raw), {entry["ch_name"]: entry["range"] for entry in raw.info["chs"]})
    # MNE takes a channel without coordinates for no EEG, whatever its name.
    for number, (name, kind) in enumerate(zip(raw.ch_names, raw.get_channel_types(), strict=True), start=1):
        if kind == "misc" and site_of(name, montage or STANDARD):
            unit = [*header_value(path, f"Ch{number}").split(","), "", "", ""][3]
            if volts(unit or "µV"):
                raw.set_channel_types({name: "eeg"}, on_unit_change="ignore")
    if (named := header_value(path, "DataFile")) != data.name:
        contents.notes.append(f"The header names {named}; {data.name} is read, as the files were renamed.")
    if not markers.is_file():
        contents.notes.append(f"The marker file {markers.name} is missing, so there are no annotations.")
    promised = header_value(path, "DataPoints")
    if is_text and promised.isdecimal() and raw.n_times < int(promised):
        contents.truncated = f"{data.name} stops short"
    width = None if is_text else SAMPLE_BYTES.get(header_value(path, "BinaryFormat"))
    if width and path.suffix.lower() == ".vhdr":  # the data of an .ahdr has a hidden channel
        samples, remainder = divmod(data.stat().st_size, width * len(raw.ch_names))
        if remainder or (promised.isdecimal() and samples < int(promised)):
            contents.truncated = f"{data.name} stops short"
            if header_value(path, "DataOrientation") == "VECTORIZED":  # every channel but the first would shift
                raise UserError(f"is truncated: {contents.truncated}. Copy it again.")
    return contents


def _read_text(path: Path, data: Path, markers: Path, overrides: dict[str, Any]) -> mne.io.BaseRaw:
    """Read samples that are stored as text. MNE reads only some such layouts, so it is asked for the header alone."""
    with warnings.catch_warnings(action="ignore"):
        as_binary = {"data_format": "BINARY", "binary_format": "IEEE_FLOAT_32"}
        info = mne.io.read_raw_brainvision(path, overrides=overrides | as_binary).info
    skipped_lines, skipped_cells = (int(header_value(path, key) or 0) for key in ("SkipLines", "SkipColumns"))
    by_channel, has_commas = (
        header_value(path, "DataOrientation") == "VECTORIZED",
        header_value(path, "DecimalSymbol") == ",",
    )
    rows: list[np.ndarray] = []
    for number, line in enumerate(data.read_bytes().decode("utf-8-sig", "replace").splitlines(), start=1):
        if number <= skipped_lines or not line.strip():
            continue
        if by_channel and skipped_cells and len(rows) < len(info.ch_names):  # a name may have spaces in it
            line = re.sub(rf"^\s*{re.escape(info.ch_names[len(rows)])}", "name", line)
        cells = re.findall(r"[^\s,;]+", line.replace(",", ".") if has_commas else line)
        try:
            rows.append(np.array(cells[skipped_cells:], dtype=float))
        except ValueError as error:
            raise UserError(f"{data.name}, line {number}: {error}. Correct it, or export it as binary.") from None
        if len(rows[-1]) != len(rows[0]):
            raise UserError(
                f"is truncated or damaged: line {number} of {data.name} has {len(rows[-1])} values, "
                f"not {len(rows[0])}. Copy it again."
            )
    values = np.array(rows) if by_channel else np.array(rows).T
    if len(values) < len(info.ch_names):
        raise UserError(f"is truncated: {data.name} has {len(values)} of {len(info.ch_names)} channels. Copy it again.")
    gains = np.array([[entry["cal"] * entry["range"]] for entry in info["chs"]])
    raw = mne.io.RawArray(values[: len(gains)] * gains, info)
    return raw.set_annotations(mne.read_annotations(markers, info["sfreq"])) if markers.is_file() else raw
