"""Read the formats of single manufacturers, for which MNE needs little help."""

import contextlib
import importlib.util
import re
from pathlib import Path
from urllib.parse import unquote

import mne
import numpy as np

from eeg_workload.errors import UserError
from eeg_workload.recordings.channels import STANDARD, site_of
from eeg_workload.recordings.companions import format_of, header_value, suffix_of
from eeg_workload.recordings.contents import PAUSE, Contents, annotations_of
from eeg_workload.recordings.failures import read_samples
from eeg_workload.recordings.formats.epoched import end_to_end, epoch_names
from eeg_workload.recordings.settings import Reading

LARGEST_STEP = 0.01
"""No EEG typically moves by this many volts from one sample to the next."""
CALIBRATED = (".cnt", ".nedf", ".eeg", ".mff")
"""MNE always gives these formats in volts, so a signal that is too large is not one in another unit."""
GDF_NEW_SEGMENT = "32766"
"""This code (0x7FFE) in GDF's table of events says that the recording goes on after a break."""


def read(path: Path, reading: Reading, montage: str | None) -> Contents:
    suffix = suffix_of(path)
    if suffix == ".dat" and _begins(path, b"BCI2000V", b"HeaderLen"):
        return _read_bci2000(path)
    notes: list[str] = []
    raw = _open(path, notes)
    if isinstance(raw, mne.BaseEpochs):
        return end_to_end(raw.load_data(), epoch_names(raw))
    contents = Contents(raw, annotations_of(raw), notes=notes)
    types = dict(zip(raw.ch_names, raw.get_channel_types(), strict=True))
    signals = [name for name in types if types[name] != "stim"]
    if suffix in CALIBRATED or np.nanmedian(np.abs(np.diff(read_samples(raw, signals, 0, 1000)))) < LARGEST_STEP:
        contents.applied = dict.fromkeys(signals, 1e-6)
    else:  # MNE did not know the unit, and left the numbers as they are
        contents.stated = dict.fromkeys(signals)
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
    """Find the zeros with which Net Station ends each stretch. Left in, they would be a step of millivolts."""
    raw, sfreq = contents.raw, contents.raw.info["sfreq"]
    stops = [int(np.ceil(event.onset * sfreq)) for event in contents.events if event.name == PAUSE]
    padding = []
    for stop in filter(None, [*stops, raw.n_times]):
        is_signal = np.count_nonzero(read_samples(raw, "eeg", max(stop - round(sfreq), 0), stop), axis=0) > 0
        padding.append(range(stop - is_signal[::-1].argmax(), stop))
    return padding


def _require(module: str, path: Path) -> None:
    if importlib.util.find_spec(module) is None:
        raise UserError(
            f"{format_of(path).name} files of this kind need the extra `formats`. "
            f"Install it, or just the one package: pip install {module}"
        )


def _require_header(path: Path) -> None:
    suffixes = format_of(path).beside
    if not any(path.with_suffix(suffix).is_file() for suffix in suffixes):
        raise UserError(f"its header is missing. Put it beside this file, as {path.with_suffix(suffixes[0]).name}.")


def _begins(path: Path, *marks: bytes) -> bool:
    with path.open("rb") as stream:
        return stream.read(16).startswith(marks)


def _open(path: Path, notes: list[str]) -> mne.io.BaseRaw | mne.BaseEpochs:
    match suffix_of(path):
        case ".cnt" if _begins(path, b"RIFF", b"RF64"):
            _require("antio", path)
            return mne.io.read_raw_ant(path, impedance_annotation="BAD_impedance")
        case ".cnt":
            return _open_neuroscan(path, notes)
        case ".dat" | ".cdt":
            _require_header(path)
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
            return mne.io.read_raw_nedf(path, preload=True)  # MNE misreads parts that begin within a record
        case ".mefd":
            _require("pymef", path)
        case ".data":
            _require_header(path)
            return mne.io.read_raw_nicolet(str(path), ch_type="eeg")
    return mne.io.read_raw(path)


def _open_neuroscan(path: Path, notes: list[str]) -> mne.io.BaseRaw:
    """Open a Neuroscan file. Its header does not say whether a sample has 16 or 32 bits, and often miscounts them."""
    with contextlib.suppress(RuntimeError):
        return mne.io.read_raw_cnt(path)
    channels = int(np.fromfile(path, "<u2", 1, offset=370)[0])
    words = np.fromfile(path, "<i2", 200 * channels, offset=900 + 75 * channels)
    bits = 32 if 4 * len(np.unique(words[1::2])) < len(np.unique(words[::2])) else 16  # upper halves hardly vary
    notes.append(f"Its header does not state the size of a sample; the data suggest {bits} bits.")
    raw = mne.io.read_raw_cnt(path, data_format=f"int{bits}", recompute_n_samples=True)
    stated, table = map(int, (np.fromfile(path, "<i4", 1, offset=place)[0] for place in (864, 886)))
    if not 0 < stated <= raw.n_times:
        return raw
    after = table - 900 - channels * (75 + stated * bits // 8)
    if after % (channels * bits // 8) == 0 and _goes_on(raw, stated):
        notes.append(f"Its header counts {stated} samples, but the signal goes on. All {raw.n_times} are read.")
        return raw
    notes.append(f"{after} bytes after the {stated} samples that its header counts are no signal, and are left out.")
    return mne.io.read_raw_cnt(path, data_format=f"int{bits}", recompute_n_samples=False)


def _goes_on(raw: mne.io.BaseRaw, sample: int) -> bool:
    """Whether what follows this sample moves about as much as what comes before it, up to the end."""
    size = min(1000, raw.n_times - sample)
    parts = [(max(sample - 1000, 0), sample), (sample, sample + size), (raw.n_times - size, raw.n_times)]
    before, *after = (np.abs(np.diff(read_samples(raw, "all", *part))).mean() for part in parts)
    return all(before / 5 <= moves <= 5 * before for moves in after)


def _read_bci2000(path: Path) -> Contents:
    """Read a BCI2000 file with the gains and names in its header. MNE alone gives raw counts under numbered names."""

    def parameter(name: str) -> list[str]:
        """Read a list from the header, which writes its length and then its entries."""
        words = header_value(path, rf"\S+ \S+ {name}").split()
        return words[1 : 1 + int(words[0])] if words and words[0].isdecimal() else []

    raw = mne.io.read_raw_bci2k(path, preload=True)
    count = raw.get_channel_types().count("eeg")
    if len(names := [unquote(name) for name in parameter("ChannelNames")]) == len(set(names)) == count:
        raw.rename_channels(dict(zip(raw.ch_names, names, strict=False)))
    contents = Contents(raw, stated=dict.fromkeys(raw.ch_names[:count]))
    for name, gain in zip(raw.ch_names[:count], parameter("SourceChGain"), strict=False):
        if match := re.fullmatch(r"([-+\d.eE]+)(muV|mV|V)?", gain):
            unit = {"mV": 1e-3, "V": 1.0}.get(match[2], 1e-6)
            contents.stated[name] = float(match[1]) * unit
    return contents
