"""Read BrainVision recordings, which consist of a header, a data file and a marker file."""

from pathlib import Path

import mne

from eeg_workload.errors import UserError
from eeg_workload.recordings.companions import brainvision_files, header_value
from eeg_workload.recordings.contents import Contents, annotations_of
from eeg_workload.recordings.settings import Reading

SAMPLE_BYTES = {"INT_16": 2, "UINT_16": 2, "INT_32": 4, "IEEE_FLOAT_32": 4}


def read(path: Path, reading: Reading, montage: str | None) -> Contents:
    data, markers = brainvision_files(path)
    if not data.is_file():
        raise UserError(f"its data file {data.name} is missing. Put it beside the header, as {path.stem}.eeg.")
    overrides = {"data_fname": data.name, "marker_fname": markers.name if markers.is_file() else False}
    raw = mne.io.read_raw_brainvision(path, overrides=overrides)
    contents = Contents(raw, annotations_of(raw), {entry["ch_name"]: entry["range"] for entry in raw.info["chs"]})
    if (named := header_value(path, "DataFile")) != data.name:
        contents.notes.append(f"The header names {named}; {data.name} is read, as the files were renamed.")
    if not markers.is_file():
        contents.notes.append(f"The marker file {markers.name} is missing, so there are no annotations.")
    width = SAMPLE_BYTES.get(header_value(path, "BinaryFormat"))
    if width and path.suffix.lower() == ".vhdr":  # the data of an .ahdr has a hidden channel
        samples, remainder = divmod(data.stat().st_size, width * len(raw.ch_names))
        promised = header_value(path, "DataPoints")
        if remainder or (promised.isdecimal() and samples < int(promised)):
            contents.truncated = f"{data.name} stops short"
            if header_value(path, "DataOrientation") == "VECTORIZED":  # every channel but the first would shift
                raise UserError(f"is truncated: {contents.truncated}. Copy it again.")
    return contents
