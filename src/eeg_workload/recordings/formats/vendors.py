"""The formats of single makers, which MNE reads with little help."""

import importlib.util
from pathlib import Path

import mne
import numpy as np

from eeg_workload.errors import UserError
from eeg_workload.recordings.channels import STANDARD, site_of
from eeg_workload.recordings.companions import BESIDE, FORMATS, suffix_of
from eeg_workload.recordings.contents import PAUSE, Contents, annotations_of
from eeg_workload.recordings.formats.epoched import end_to_end, epoch_names

GDF_NEW_SEGMENT = "32766"
"""0x7FFE in GDF's table of events: the recording goes on after a break."""


def read(path: Path) -> Contents:
    suffix, raw = suffix_of(path), _open(path)
    if isinstance(raw, mne.BaseEpochs):
        return end_to_end(raw.load_data(), epoch_names(raw))
    contents = Contents(raw, annotations_of(raw), applied=dict.fromkeys(raw.ch_names, 1e-6))
    types = dict(zip(raw.ch_names, raw.get_channel_types(), strict=True))
    contents.applied |= {name: 1.0 for name in types if types[name] == "stim"}
    if suffix in (".mff", ".raw"):  # MNE repeats each kind of annotation as a channel
        contents.triggers_read = True
        contents.padding = _zeros_before_pauses(contents)
        if count := sum(map(len, contents.padding)):
            contents.notes.append(f"{count} samples of zeros before its pauses and its end are read as missing.")
    elif suffix == ".gdf":
        contents.events = [e._replace(name="boundary") if e.name == GDF_NEW_SEGMENT else e for e in contents.events]
    elif suffix in (".eeg", ".mefd", ".ns3"):  # MNE guesses these types: it takes Nihon Kohden's FZ and CZ for no EEG
        eeg = [name for name in types if site_of(name, STANDARD) or types[name] == "seeg"]
        raw.set_channel_types(dict.fromkeys(eeg, "eeg"), on_unit_change="ignore")
    return contents


def _zeros_before_pauses(contents: Contents) -> list[range]:
    """Net Station ends each stretch with zeros. Against the electrodes' offsets that is a step of millivolts."""
    raw, sfreq = contents.raw, contents.raw.info["sfreq"]
    stops = [int(np.ceil(event.onset * sfreq)) for event in contents.events if event.name == PAUSE]
    padding = []
    for stop in filter(None, [*stops, raw.n_times]):
        is_signal = raw.get_data("eeg", max(stop - round(sfreq), 0), stop).any(axis=0)
        padding.append(range(stop - is_signal[::-1].argmax(), stop))
    return padding


def _require(module: str, path: Path) -> None:
    if importlib.util.find_spec(module) is None:
        raise UserError(
            f"{FORMATS[suffix_of(path)]} files of this kind need the extra `formats`. "
            f"Install it, or just the one package: pip install {module}"
        )


def _require_beside(path: Path, suffixes: tuple[str, ...]) -> None:
    if not any(path.with_suffix(suffix).is_file() for suffix in suffixes):
        raise UserError(f"its header is missing. Put it beside this file, as {path.with_suffix(suffixes[0]).name}.")


def _begins(path: Path, *marks: bytes) -> bool:
    with path.open("rb") as stream:
        return stream.read(16).startswith(marks)


def _open(path: Path) -> mne.io.BaseRaw | mne.BaseEpochs:
    match suffix_of(path):
        case ".cnt" if _begins(path, b"RIFF", b"RF64"):
            _require("antio", path)
            return mne.io.read_raw_ant(path, impedance_annotation="BAD_impedance")
        case ".cnt":
            return mne.io.read_raw_cnt(path)
        case ".dat" if _begins(path, b"BCI2000V", b"HeaderLen"):
            return mne.io.read_raw_bci2k(path, preload=True)
        case ".dat" | ".cdt":
            _require_beside(path, BESIDE[suffix_of(path)])
            _require("curryreader", path)
            return mne.io.read_raw_curry(path)
        case ".mff":
            _require("mffpy", path)
            return mne.io.read_raw_egi(path, exclude=[])
        case ".raw":
            return mne.io.read_raw_egi(path, exclude=[])
        case ".eeg" if not _begins(path, b"EEG-", b"QI-", b"DAE-"):
            raise UserError(
                f"is no Nihon Kohden file. If it is BrainVision's, put {path.stem}.vhdr beside it and name that."
            )
        case ".nedf":
            _require("defusedxml", path)
        case ".mefd":
            _require("pymef", path)
        case ".data":
            _require_beside(path, BESIDE[".data"])
            return mne.io.read_raw_nicolet(str(path), ch_type="eeg")
    return mne.io.read_raw(path)
