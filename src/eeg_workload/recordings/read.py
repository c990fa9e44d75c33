"""Open a recording through MNE and keep its EEG channels under standard names."""

from dataclasses import dataclass
from pathlib import Path

import mne

from eeg_workload.errors import UserError, listed
from eeg_workload.recordings.channels import STANDARD, eeg_names, nearest_sites, site_of

SIMULATOR = "eeg-workload-simulator"
"""Stands in the header of simulated files, so that they stay marked wherever they are copied."""


@dataclass
class Recording:
    raw: mne.io.BaseRaw
    """EEG channels only, sorted by name. The samples are not loaded yet."""
    dropped: list[str]
    renamed: dict[str, str]
    simulated: bool

    @property
    def duration(self) -> float:
        return float(self.raw.n_times / self.raw.info["sfreq"])


def open_recording(path: Path, montage: str | None = None, channels: list[str] | str | None = None) -> Recording:
    try:
        with path.open("rb") as stream:
            header = stream.read(256)
        raw = mne.io.read_raw(path, verbose="error")
    except Exception as error:  # MNE's readers raise all sorts
        raise UserError(f"{path}: cannot be read as EEG ({error}). Export the recording again.") from None
    if header[192:197] in (b"EDF+D", b"BDF+D"):
        raise UserError(f"{path}: the recording has gaps (EDF+D). Export each continuous part as its own file.")

    original = list(raw.ch_names)
    typed_eeg = [name for name, kind in zip(original, raw.get_channel_types(), strict=True) if kind == "eeg"]
    names, placed = eeg_names(typed_eeg, montage)
    sites = list(names.values())
    if twice := sorted(name for name, site in names.items() if sites.count(site) > 1):
        raise UserError(f"{path}: the channels {listed(twice)} name the same site. Rename or remove one.")
    if not names:
        raise UserError(f"{path}: no EEG channel among {listed(original)}. Check `preprocessing.montage`.")
    keep = _select(path, sorted(sites), montage or STANDARD, channels)
    names = {name: site for name, site in names.items() if site in keep}

    raw.pick(list(names)).rename_channels(names).reorder_channels(sorted(keep))
    if placed:
        raw.set_montage(montage or STANDARD, verbose="error")
    return Recording(
        raw,
        dropped=[name for name in original if name not in names],
        renamed={name: site for name, site in names.items() if name != site},
        simulated=SIMULATOR.encode() in header,
    )


def _select(path: Path, present: list[str], montage: str, channels: list[str] | str | None) -> set[str]:
    if channels is None:
        return set(present)
    if isinstance(channels, str):
        if unplaced := [name for name in present if not site_of(name, montage)]:
            raise UserError(f"{path}: {listed(unplaced)} have no position. Set `preprocessing.montage`.")
        return set(nearest_sites(channels, montage, present))
    wanted = {name if name in present else site_of(name, montage) or name for name in channels}
    if missing := sorted(wanted - set(present)):
        raise UserError(
            f"{path}: lacks {listed(missing)}, which `preprocessing.channels` lists. It has {listed(present)}."
        )
    return wanted
