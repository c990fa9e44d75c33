"""Open a recording of any format, and keep its EEG channels under standard names and in volts."""

import io
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass, field
from datetime import datetime, time
from itertools import compress
from pathlib import Path

import mne
import numpy as np

from eeg_workload.errors import UserError, listed, suggest
from eeg_workload.recordings.channels import STANDARD, positions
from eeg_workload.recordings.companions import whole_recording
from eeg_workload.recordings.contents import FLAT_VOLTS, Contents, Event, Run, volts
from eeg_workload.recordings.events import as_integer
from eeg_workload.recordings.failures import failure, read_samples
from eeg_workload.recordings.formats.any_format import read_contents
from eeg_workload.recordings.selection import dropped_by, other_channels, probe, select
from eeg_workload.recordings.settings import Reading
from eeg_workload.recordings.simulator_mark import SIMULATOR
from eeg_workload.recordings.timing import Timing, timing_of

PLAUSIBLE_UV = (0.1, 5000)
WILD_SHARE = 0.2
"""A recording that is implausibly large for more than this share of its time has probably been misread."""


@contextmanager
def _quietly() -> Iterator[None]:
    """Silence the readers, some of which print remarks that would spoil a command's output."""
    with mne.use_log_level("error"), redirect_stdout(io.StringIO()):
        yield


@dataclass
class Recording:
    path: Path
    contents: Contents
    names: dict[str, str]
    """Maps each EEG channel's name in the file to its standard name, and is sorted by the standard name."""
    montage: mne.channels.DigMontage | None
    timing: Timing
    gains: np.ndarray = field(init=False)
    others: dict[str, str] = field(default_factory=dict)
    """Maps the file's name of each of `reading.other_channels` to its name in the study."""
    other_gains: np.ndarray = field(init=False)
    notes: list[str] = field(default_factory=list)
    """Sentences for the user on what was assumed, dropped or ignored."""
    problems: list[str] = field(default_factory=list)
    """The faults that the user must settle with a setting before a study can use the recording."""
    matched: set[str] = field(default_factory=set)
    """The entries of `reading.drop`, `reading.rename` and `reading.triggers` that mean a channel of this file."""
    zeros: list[str] = field(default_factory=list)
    """The EEG channels that are zero in the few seconds that were probed."""
    bridge_gaps: float = 0.0
    """The seconds of the longest gap that cleaning is to fill. `runs` and `samples` are as they were recorded."""

    @property
    def channels(self) -> list[str]:
        return list(self.names.values())

    @property
    def all_channels(self) -> list[str]:
        """Every channel, EEG or not, under its name in the file."""
        return self.contents.raw.ch_names + self.contents.skipped

    @property
    def sfreq(self) -> float:
        return self.timing.sfreq

    @property
    def lowest_sfreq(self) -> float:
        stated = self.contents.raw.info["sfreq"]
        return self.sfreq * (min(self.contents.rates.get(name, stated) for name in self.names) / stated)

    @property
    def runs(self) -> list[Run]:
        return self.timing.runs

    @property
    def duration(self) -> float:
        """The seconds from the start of the recording to its end, with the gaps counted in."""
        return self.timing.duration

    @property
    def cautions(self) -> list[str]:
        """Those of the notes that a user should see before running a study."""
        return self.timing.cautions

    @property
    def started(self) -> datetime | None:
        """When the recording began, by the file's own clock. None if it does not say, or gives a placeholder."""
        moment = self.contents.raw.info["meas_date"]
        if moment is None or moment.time() == time(0) or (moment.month, moment.day) == (1, 1):
            return None
        return moment

    @property
    def dropped(self) -> list[str]:
        return [name for name in self.all_channels if name not in self.names and name not in self.others]

    @property
    def renamed(self) -> dict[str, str]:
        return {name: site for name, site in self.names.items() if name != site}

    @property
    def marked_bad(self) -> list[str]:
        return [site for name, site in self.names.items() if name in self.contents.raw.info["bads"]]

    @property
    def simulated(self) -> bool:
        if self.path.is_dir():
            return False
        with self.path.open("rb") as stream:
            return SIMULATOR.encode() in stream.read(256)

    def samples(self, first: int = 0, last: int | None = None, *, with_others: bool = False) -> np.ndarray:
        """Read (channels, samples) in volts. `first` and `last` are sample indices, as in `runs`.

        `with_others` adds a row after the EEG for each of `others`.
        """
        raw, names = self.contents.raw, [*self.names, *(self.others if with_others else ())]
        try:
            with _quietly():
                data = read_samples(raw, [raw.ch_names.index(name) for name in names], first, last)
        except MemoryError:
            raise
        except Exception as error:  # the readers raise many kinds of error
            raise UserError(f"{self.path}: {failure(self.path, error)}") from error
        data *= np.append(self.gains, self.other_gains)[: len(names), None]
        for zeros in self.contents.padding:
            data[:, max(zeros.start - first, 0) : max(zeros.stop - first, 0)] = np.nan
        return data

    def events(self, as_stored: bool = False) -> list[Event]:
        """Annotations, triggers and markers, in their order in time. The type 1.0 is named 1, unless `as_stored`."""
        return [event if as_stored else event._replace(name=as_integer(event.name)) for event in self.timing.events]

    def require_usable(self) -> None:
        if self.problems:
            raise UserError(*(f"{self.path}: {problem}" for problem in self.problems))


def open_recording(
    path: Path, reading: Reading | None = None, montage: str | None = None, channels: list[str] | str | None = None
) -> Recording:
    path = whole_recording(path)
    for name in (montage, channels):
        if isinstance(name, str):
            positions(name)  # an unknown montage is no fault of the file
    try:
        with _quietly():
            return _open(path, reading or Reading(), montage, channels)
    except UserError as error:
        problems = [f"{path}: {problem.removeprefix(f'{path}: ')}" for problem in error.problems]
        raise UserError(*problems) from error.__cause__


def _open(path: Path, reading: Reading, montage: str | None, channels: list[str] | str | None) -> Recording:
    contents = read_contents(path, reading, montage)
    try:
        probed = probe(contents)  # some formats notice only now that they were cut short
    except MemoryError:
        raise
    except Exception as error:  # the readers raise many kinds of error
        raise failure(path, EOFError(contents.truncated) if contents.truncated else error) from error
    chosen, timing = select(contents, probed, reading, montage, channels), timing_of(contents, probed, reading)
    if chosen.placed:
        places = mne.channels.make_standard_montage(montage or STANDARD)
    else:
        places = _own_positions(contents.raw, chosen.names)
    recording = Recording(path, contents, chosen.names, places, timing, problems=chosen.problems)
    recording.notes = [*contents.notes, *chosen.notes, *timing.notes, *timing.cautions]
    recording.matched = {*reading.rename, *reading.triggers}.intersection(recording.all_channels)
    recording.matched |= {
        entry for entry, meant in dropped_by(reading, recording.all_channels, montage).items() if meant
    }
    recording.bridge_gaps = reading.bridge_gaps
    _add_others(recording, reading)
    _settle_unit(recording, reading, probed)
    _review(recording, reading)
    return recording


def _add_others(recording: Recording, reading: Reading) -> None:
    recording.others = other_channels(recording.contents.raw.ch_names, reading)
    unread = other_channels(recording.contents.skipped, reading).values()
    for name in reading.other_channels:
        if name in unread:
            recording.problems.append(f"{name} is not stored as numbers at the EEG's rate or below. Export it so.")
        elif name not in recording.others.values():
            advice = suggest(name, recording.dropped or recording.all_channels)
            recording.problems.append(f"lacks {name}, which `reading.other_channels` lists. {advice}")
        elif name in recording.channels:
            recording.problems.append(f"{name} is also the name of an EEG channel. Change it in `reading.rename`.")
    if recording.others:
        recording.notes.append(f"Not EEG, but kept for the features: {listed(recording.others.values())}.")


def _own_positions(raw: mne.io.BaseRaw, names: dict[str, str]) -> mne.channels.DigMontage | None:
    places = {names[entry["ch_name"]]: entry["loc"][:3] for entry in raw.info["chs"] if entry["ch_name"] in names}
    complete = all(np.isfinite(place).all() and place.any() for place in places.values())
    return mne.channels.make_dig_montage(places, coord_frame="head") if complete else None


def _amplitude(data: np.ndarray, sfreq: float) -> float:
    """The median SD of one channel in one second, over those that are not flat. It is NaN if all are flat."""
    second = min(round(sfreq), 1000, data.shape[1])
    seconds = data[:, : data.shape[1] // second * second].reshape(len(data), -1, second)
    spread = seconds.std(axis=2)
    alive = spread[spread > 1e-9 * np.abs(seconds).max(axis=2)]
    return float(np.median(alive)) if len(alive) else np.nan


def _wild_share(volts: np.ndarray) -> float:
    """The share of the time in which most channels move by more than EEG can, as bytes that are no samples do."""
    is_wild = (np.abs(np.diff(volts)) > PLAUSIBLE_UV[1] * 1e-6).mean(axis=0) > 0.5
    return float(is_wild.sum() / volts.shape[1])


def _settle_unit(recording: Recording, reading: Reading, probed: dict[str, np.ndarray]) -> None:
    contents = recording.contents
    stored = np.array([probed[name] for name in recording.names])
    applied = {name: contents.applied.get(name, 1.0) for name in recording.names}
    stated = [volts(reading.unit or "") or contents.stated.get(name, applied[name]) for name in applied]
    assumed = next(filter(None, stated), None)
    if assumed is None:
        assumed, unit = (1.0, "V") if _amplitude(stored, recording.sfreq) < 1e-3 else (1e-6, "µV")
        recording.notes.append(f"No unit is stated; {unit} is assumed. `reading.unit` sets another.")
    elif None in stated:
        recording.notes.append("Some channels state no unit; that of the others is assumed.")
    units = np.array([unit or assumed for unit in stated])
    recording.gains = units / np.array(list(applied.values()))
    factors = {name: contents.applied.get(name, 1.0) for name in recording.others}
    recording.other_gains = np.array(
        [(volts(reading.unit or "") or contents.stated.get(name, by) or assumed) / by for name, by in factors.items()]
    )
    peaks = np.abs(np.nan_to_num(stored)).max(axis=1) * units
    is_zero = (peaks <= FLAT_VOLTS) & np.isfinite(stored).any(axis=1)
    recording.zeros = list(compress(recording.channels, is_zero))
    size = _amplitude(stored * units[:, None], recording.sfreq) * 1e6
    if size < PLAUSIBLE_UV[0] or size > PLAUSIBLE_UV[1]:
        recording.problems.append(
            f"a typical amplitude of {size:.3g} µV is not plausible for EEG. Set `reading.unit` to its true unit."
        )
    elif (share := _wild_share(stored * units[:, None])) > WILD_SHARE:
        fact = f"{share:.0%} of the signal jumps by over {PLAUSIBLE_UV[1]} µV a sample, which is not plausible for EEG."
        if reading.unit:
            recording.cautions.append(fact)
            recording.notes.append(fact)
        else:
            recording.problems.append(f"{fact} Export it again, or set `reading.unit` to confirm that it is so.")


def _review(recording: Recording, reading: Reading) -> None:
    contents, sites = recording.contents, recording.channels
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
