"""BrainVision, EEGLAB, FIF and XDF, and what BIDS sidecars add to them."""

import re
import warnings
from pathlib import Path
from typing import Any

import mne
import numpy as np

from eeg_workload.errors import UserError, listed
from eeg_workload.recordings.companions import brainvision_files, header_value
from eeg_workload.recordings.contents import Contents, Event, Run, volts
from eeg_workload.recordings.settings import Reading
from eeg_workload.recordings.timestamps import clock, sample_times


def _overrides(path: Path) -> dict[str, Any]:
    data, markers = brainvision_files(path)
    return {"overrides": {"data_fname": data.name, "marker_fname": markers.name if markers.is_file() else False}}


def read_brainvision(path: Path) -> Contents:
    data, markers = brainvision_files(path)
    if not data.is_file():
        raise UserError(f"its data file {data.name} is missing. Put it beside the header, as {path.stem}.eeg.")
    contents = Contents(raw := mne.io.read_raw_brainvision(path, **_overrides(path)))
    contents.applied = {channel["ch_name"]: channel["range"] for channel in raw.info["chs"]}
    if (named := header_value(path, "DataFile")) != data.name:
        contents.notes.append(f"The header names {named}; {data.name} is read, as the files were renamed.")
    if not markers.is_file():
        contents.notes.append(f"The marker file {markers.name} is missing, so there are no annotations.")
    width = {"INT_16": 2, "UINT_16": 2, "INT_32": 4, "IEEE_FLOAT_32": 4}.get(header_value(path, "BinaryFormat"))
    if width:
        promised, whole = header_value(path, "DataPoints"), divmod(data.stat().st_size, width * len(raw.ch_names))
        if whole[1] or (promised.isdecimal() and whole[0] < int(promised)):
            contents.truncated = f"{data.name} stops short"
            if header_value(path, "DataOrientation") == "VECTORIZED":  # every channel but the first would shift
                raise UserError(f"is truncated: {contents.truncated}. Copy it again.")
    return contents


def read_eeglab(path: Path) -> Contents:
    try:
        raw = mne.io.read_raw_eeglab(path)
    except TypeError as error:
        if "trials" not in str(error):
            raise
    else:
        return Contents(raw, applied=dict.fromkeys(raw.ch_names, 1e-6))
    epochs = mne.read_epochs_eeglab(path)
    count, names = len(epochs.times), {code: name for name, code in epochs.event_id.items()}
    seconds = count / epochs.info["sfreq"]
    return Contents(
        mne.io.RawArray(np.hstack(list(epochs.get_data())), epochs.info),
        applied=dict.fromkeys(epochs.ch_names, 1e-6),
        runs=[Run(n * count, count, n * seconds) for n in range(len(epochs))],
        events=[Event(n * seconds, seconds, names[code]) for n, code in enumerate(epochs.events[:, 2])],
        notes=[f"{len(epochs)} epochs of {seconds:g} s are laid end to end; no window crosses from one to the next."],
    )


def read_fif(path: Path) -> Contents:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        raw = mne.io.read_raw_fif(path, verbose="warning")
    cut = any(re.search("Invalid tag|truncated", str(warning.message)) for warning in caught)
    return Contents(raw, truncated="it stops in the middle of its data" * cut)


def read_xdf(path: Path, settings: Reading) -> Contents:
    import pyxdf

    streams = [s for s in pyxdf.load_xdf(str(path), dejitter_timestamps=False)[0] if len(s["time_stamps"])]

    def said(stream: dict[str, Any], key: str) -> str:
        return str((stream["info"].get(key) or [""])[0] or "")

    key, wanted = ("name", settings.stream) if settings.stream else ("type", "EEG")
    found = [stream for stream in streams if said(stream, key).casefold() == wanted.casefold()]
    if len(found) != 1:
        raise UserError(
            f"it has {len(found)} streams of {key} {wanted}. Set `reading.stream` to one of: "
            f"{listed(said(stream, 'name') for stream in streams)}."
        )
    (eeg,) = found
    try:
        described = eeg["info"]["desc"][0]["channels"][0]["channel"]
    except (TypeError, LookupError):
        described = []
    described = described or [{}] * eeg["time_series"].shape[1]
    names, types, units = ([(c.get(key) or [""])[0] or "" for c in described] for key in ("label", "type", "unit"))
    sfreq, runs, notes = clock(eeg["time_stamps"], float(said(eeg, "nominal_srate") or 0) or settings.sfreq)
    kinds = ["eeg" if kind.upper() in ("", "EEG", "EXG") else "misc" for kind in types]
    info = mne.create_info([name or f"Ch{n}" for n, name in enumerate(names, start=1)], sfreq, kinds)

    times = sample_times(runs, sfreq)  # markers go by the samples beside them, whatever the clocks' drift
    events = [
        Event(float(np.interp(stamp, np.maximum.accumulate(eeg["time_stamps"]), times)), 0.0, _marker(values[0]))
        for stream in streams
        if stream is not eeg and not float(said(stream, "nominal_srate") or 0)
        for stamp, values in zip(stream["time_stamps"], stream["time_series"], strict=True)
    ]
    stated = dict(zip(info.ch_names, map(volts, units), strict=True))
    cut = "it has no footer" * ("footer" not in eeg)
    raw = mne.io.RawArray(eeg["time_series"].T, info)
    return Contents(raw, stated=stated, runs=runs, events=events, notes=notes, truncated=cut)


def _marker(value: Any) -> str:
    return value if isinstance(value, str) else f"{value:.10g}"


def add_sidecars(path: Path, contents: Contents) -> None:
    """Channel types and bad channels, as mne-bids reads them."""
    import mne_bids

    options = {".vhdr": _overrides, ".edf": lambda _: {"encoding": "latin1"}}.get(path.suffix, lambda _: {})(path)
    described = mne_bids.read_raw_bids(mne_bids.get_bids_path_from_fname(path.absolute(), check=False), options)
    raw, types = contents.raw, dict(zip(described.ch_names, described.get_channel_types(), strict=True))
    raw.set_channel_types({name: types[name] for name in raw.ch_names if name in types}, on_unit_change="ignore")
    raw.info["bads"] = [name for name in described.info["bads"] if name in raw.ch_names]
