"""Open a recording of any format, and keep its EEG channels under standard names and in volts."""

import re
from dataclasses import dataclass, field
from datetime import datetime, time
from pathlib import Path

import mne
import numpy as np

from eeg_workload.errors import UserError, listed
from eeg_workload.recordings.channels import STANDARD, eeg_names, nearest_sites, pick_sites
from eeg_workload.recordings.companions import SUFFIXES, bids_root, recording_files
from eeg_workload.recordings.contents import Contents, Event, Run, changes, runs_from, volts
from eeg_workload.recordings.formats import binary, edf, matlab
from eeg_workload.recordings.settings import Reading
from eeg_workload.recordings.timestamps import sample_times

SIMULATOR = "eeg-workload-simulator"
"""Stands in the header of simulated files, so that they stay marked wherever they are copied."""
BOUNDARY = re.compile(r"boundary|^new segment", re.IGNORECASE)
PLAUSIBLE_UV = (0.1, 5000)


@dataclass
class Recording:
    path: Path
    contents: Contents
    names: dict[str, str]
    """Each EEG channel's name in the file and its standard name, sorted by the latter."""
    montage: mne.channels.DigMontage | None
    runs: list[Run]
    annotations: list[Event]
    gains: np.ndarray = field(init=False)
    notes: list[str] = field(default_factory=list)
    """What was assumed."""
    problems: list[str] = field(default_factory=list)
    """What a setting must settle before a study can use the recording."""

    @property
    def channels(self) -> list[str]:
        return list(self.names.values())

    @property
    def sfreq(self) -> float:
        return float(self.contents.raw.info["sfreq"])

    @property
    def lowest_sfreq(self) -> float:
        return min(self.contents.rates.get(name, self.sfreq) for name in self.names)

    @property
    def duration(self) -> float:
        """Gaps included."""
        return self.runs[-1].time + self.runs[-1].size / self.sfreq

    @property
    def started(self) -> datetime | None:
        """When the recording began, by the file's own clock. None if it does not say, or gives a placeholder."""
        moment = self.contents.raw.info["meas_date"]
        if moment is None or moment.time() == time(0) or (moment.month, moment.day) == (1, 1):
            return None
        return moment

    @property
    def dropped(self) -> list[str]:
        return [name for name in self.contents.raw.ch_names + self.contents.skipped if name not in self.names]

    @property
    def renamed(self) -> dict[str, str]:
        return {name: site for name, site in self.names.items() if name != site}

    @property
    def marked_bad(self) -> list[str]:
        return [site for name, site in self.names.items() if name in self.contents.raw.info["bads"]]

    @property
    def simulated(self) -> bool:
        with self.path.open("rb") as stream:
            return SIMULATOR.encode() in stream.read(256)

    def samples(self, first: int = 0, last: int | None = None) -> np.ndarray:
        """(channels, samples) in volts, by index: gaps take up none."""
        raw = self.contents.raw
        try:
            data = raw.get_data([raw.ch_names.index(name) for name in self.names], first, last, verbose="error")
        except Exception as error:
            raise UserError(f"{self.path}: is truncated or damaged ({error}). Copy it again.") from None
        data *= self.gains[:, None]
        return data

    def events(self) -> list[Event]:
        """The annotations and the triggers."""
        raw, found = self.contents.raw, list(self.annotations)
        for index in mne.pick_types(raw.info, stim=True, exclude=()):
            codes = raw.get_data(index, verbose="error")[0]
            if self.path.suffix.lower() == ".bdf":  # the bits above are the amplifier's state
                codes = codes.astype(int) & 0xFFFF
            found += changes(codes, sample_times(self.runs, self.sfreq))
        return sorted(found)

    def require_usable(self) -> None:
        if self.problems:
            raise UserError(*(f"{self.path}: {problem}" for problem in self.problems))


def open_recording(
    path: Path, reading: Reading | None = None, montage: str | None = None, channels: list[str] | str | None = None
) -> Recording:
    try:
        with mne.use_log_level("error"):
            return _open(path, reading or Reading(), montage, channels)
    except UserError as error:
        raise UserError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from None


def _contents(path: Path, reading: Reading, montage: str | None) -> Contents:
    suffix = path.suffix.lower()
    if path.is_dir():
        raise UserError("is a folder. Name one recording in it.")
    if not path.is_file():
        raise UserError("there is no such file. Check the path.")
    if suffix not in SUFFIXES:
        raise UserError(f"has no known format. Use one of {listed(SUFFIXES)}.")
    try:
        if suffix in (".edf", ".bdf"):
            contents = edf.read(path, lambda names: list(_eeg(names, reading, montage)[0]))
        elif suffix == ".mat":
            contents = matlab.read(path, reading)
        elif suffix == ".xdf":
            contents = binary.read_xdf(path, reading)
        elif suffix in (".csv", ".tsv", ".txt"):
            from eeg_workload.recordings.formats import text  # pandas takes a while to import

            contents = text.read(path, reading)
        else:
            contents = {".vhdr": binary.read_brainvision, ".set": binary.read_eeglab, ".fif": binary.read_fif}[suffix](
                path
            )
        if bids_root(path):
            binary.add_sidecars(path, contents)
    except UserError:
        raise
    except Exception as error:  # the readers raise all sorts
        raise UserError(f"cannot be read as {suffix[1:].upper()} ({error}). Copy or export it again.") from None
    known = {file.resolve() for file in recording_files(path)}
    for stray in (Path(name) for name in contents.raw.filenames if name and Path(name).resolve() not in known):
        raise UserError(f"takes its samples from {stray.name}. Save it again under its present name.")
    return contents


def _eeg(names: list[str], reading: Reading, montage: str | None) -> tuple[dict[str, str], bool]:
    called = {name: reading.rename.get(name, name) for name in names if name not in reading.drop}
    sites, placed = eeg_names(list(called.values()), montage)
    return {name: sites[new] for name, new in called.items() if new in sites}, placed


def _open(path: Path, reading: Reading, montage: str | None, channels: list[str] | str | None) -> Recording:
    contents = _contents(path, reading, montage)
    raw, sfreq = contents.raw, contents.raw.info["sfreq"]
    types = dict(zip(raw.ch_names, raw.get_channel_types(), strict=True))
    names, placed = _eeg([name for name in types if types[name] == "eeg" or name in reading.rename], reading, montage)
    if not names:
        raise UserError(f"has no EEG channel among {listed(types)}. Give their sites in `reading.rename`.")
    keep = _select(sorted(set(names.values())), (montage or STANDARD) if placed else None, channels)
    names = dict(sorted(((name, site) for name, site in names.items() if site in keep), key=lambda pair: pair[1]))

    annotations = contents.events
    if annotations is None:
        notes = raw.annotations
        annotations = list(
            map(
                Event, map(float, notes.onset - raw.first_time), map(float, notes.duration), map(str, notes.description)
            )
        )
    joins = sorted({0, *(int(np.ceil(e.onset * sfreq - 1e-3)) for e in annotations if BOUNDARY.search(e.name))})
    runs = contents.runs or runs_from([(at, at / sfreq) for at in joins if 0 <= at < raw.n_times], raw.n_times)
    if not runs:
        raise UserError("holds no samples. Copy or export it again.")
    annotations = [event for event in annotations if not BOUNDARY.search(event.name)]
    positions = mne.channels.make_standard_montage(montage or STANDARD) if placed else _own_positions(raw, names)
    recording = Recording(path, contents, names, positions, runs, annotations, list(contents.notes))
    _settle_unit(recording, reading)
    _review(recording, reading)
    return recording


def _select(present: list[str], montage: str | None, channels: list[str] | str | None) -> set[str]:
    if channels is None:
        return set(present)
    if isinstance(channels, str):
        if montage is None:
            raise UserError(f"has no positions to choose the sites of {channels} by. Set `preprocessing.montage`.")
        return set(nearest_sites(channels, montage, present))
    return set(pick_sites(channels, present))


def _own_positions(raw: mne.io.BaseRaw, names: dict[str, str]) -> mne.channels.DigMontage | None:
    found = {
        names[channel["ch_name"]]: channel["loc"][:3] for channel in raw.info["chs"] if channel["ch_name"] in names
    }
    complete = all(np.isfinite(place).all() and place.any() for place in found.values())
    return mne.channels.make_dig_montage(found, coord_frame="head") if complete else None


def _amplitude(recording: Recording) -> float:
    """The median channel's robust SD within a second, over the first half minute. NaN if all are flat."""
    second = min(round(recording.sfreq), recording.contents.raw.n_times)
    data = recording.samples(0, second * min(30, recording.contents.raw.n_times // second))
    spread = data.reshape(len(data), -1, second).std(axis=2)
    alive = spread[spread > 1e-9 * np.abs(np.nan_to_num(data)).max()]
    return float(np.median(alive)) if len(alive) else np.nan


def _settle_unit(recording: Recording, reading: Reading) -> None:
    contents = recording.contents
    applied = np.array([contents.applied.get(name, 1.0) for name in recording.names])
    stated = [
        volts(reading.unit or "") or contents.stated.get(name, a)
        for name, a in zip(recording.names, applied, strict=True)
    ]
    assumed = next(filter(None, stated), None)
    if assumed is None:
        recording.gains = 1 / applied
        size = _amplitude(recording)
        assumed = 1.0 if size < 1e-3 else 1e-6
        recording.notes.append(
            f"No unit is stated; {'V' if assumed == 1 else 'µV'} is assumed. `reading.unit` sets another."
        )
    elif None in stated:
        recording.notes.append("Some channels state no unit; that of the others is assumed.")
    recording.gains = np.array([unit or assumed for unit in stated]) / applied
    size = _amplitude(recording) * 1e6
    if size < PLAUSIBLE_UV[0] or size > PLAUSIBLE_UV[1]:
        recording.problems.append(
            f"a typical amplitude of {size:.3g} µV is not plausible for EEG. Set `reading.unit` to its true unit."
        )


def _review(recording: Recording, reading: Reading) -> None:
    contents, sites = recording.contents, recording.channels
    recording.samples(contents.raw.n_times - 1)  # some formats notice only now that they were cut short
    if contents.truncated and reading.allow_truncated:
        recording.notes.append(f"The file is truncated: {contents.truncated}.")
    elif contents.truncated:
        recording.problems.append(
            f"is truncated: {contents.truncated}. Copy it again, or set `reading.allow_truncated: true`."
        )
    if twice := [name for name, site in recording.names.items() if sites.count(site) > 1]:
        recording.problems.append(
            f"the channels {listed(twice)} name the same site. Settle that in `reading.drop` or `reading.rename`."
        )
    if recording.lowest_sfreq < recording.sfreq:
        recording.notes.append(
            f"Channels stored at {recording.lowest_sfreq:g} Hz are upsampled to {recording.sfreq:g}."
        )
    if recording.montage is None:
        recording.notes.append(
            "The channels have no positions, so none can be interpolated. `preprocessing.montage` or "
            "`reading.rename` gives them some."
        )
