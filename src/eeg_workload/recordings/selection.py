"""Decide which channels of a file are EEG, from their types, names, units and samples together."""

import re
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from eeg_workload.errors import UserError, listed
from eeg_workload.recordings.channels import (
    NOT_EEG,
    REFERENCE_SITE,
    SAYS_EEG,
    STANDARD,
    eeg_names,
    nearest_sites,
    pick_sites,
    series_of,
    site_of,
)
from eeg_workload.recordings.contents import FLAT_VOLTS, Contents
from eeg_workload.recordings.failures import read_samples
from eeg_workload.recordings.settings import Reading

HANDFUL = 10
Shape = Literal["wave", "constant", "counter", "codes", "steps"]
WHY_NOT = {
    "constant": "constant",
    "counter": "a counter",
    "codes": "only a handful of values; `reading.triggers` can make them events",
    "steps": "changes only now and then",
}


@dataclass
class ChosenChannels:
    names: dict[str, str]
    """Maps each EEG channel's name in the file to its standard name, and is sorted by the standard name."""
    placed: bool
    """True if the montage has the positions of these channels."""
    notes: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)


def shape_of(values: np.ndarray) -> Shape:
    """Say what a channel's stored numbers look like. Only the shape `wave` can be EEG."""
    present = values[np.isfinite(values)]
    steps, levels = np.diff(present), np.unique(present)
    rises, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    if len(levels) < 2:
        return "constant"
    if len(levels) <= min(HANDFUL, len(present) / 10):
        are_whole = np.ptp(levels) > 0.5 and np.allclose(levels, levels.round(), rtol=0, atol=0.01)
        return "codes" if are_whole else "steps"
    if rises > 9 * falls and 50 * rises > len(values):
        return "counter"
    return "wave" if 20 * (rises + falls) > len(values) else "steps"


def probe(contents: Contents) -> dict[str, np.ndarray]:
    """Read a few seconds of each channel from all over the recording, in the numbers that the file stores."""
    raw = contents.raw
    size = min(1000, raw.n_times)
    firsts = np.linspace(0, raw.n_times - size, min(8, raw.n_times // size)).astype(int)
    data = np.hstack([read_samples(raw, range(len(raw.ch_names)), first, first + size) for first in firsts])
    return {name: row / contents.applied.get(name, 1.0) for name, row in zip(raw.ch_names, data, strict=True)}


def dropped_by(reading: Reading, names: list[str], montage: str | None) -> dict[str, list[str]]:
    """The channels that each entry of `reading.drop` means: the one of that name, or else those at that site."""
    if set(reading.drop) <= set(names):
        return {entry: [entry] for entry in reading.drop}
    called = {name: reading.rename.get(name, name) for name in names}
    try:
        sites = eeg_names(list(called.values()), montage)[0]
    except UserError:  # the names may be refused for a channel that is about to be dropped
        sites = {}
    return {
        entry: [entry]
        if entry in names
        else [name for name in names if sites.get(called[name]) == (site_of(entry, STANDARD) or entry)]
        for entry in reading.drop
    }


def other_channels(names: list[str], reading: Reading) -> dict[str, str]:
    """Map the file's name of each of `reading.other_channels` that is among `names` to its name in the study."""
    in_file = {reading.rename.get(name, name): name for name in names if name not in reading.drop}
    return {in_file[name]: name for name in reading.other_channels if name in in_file}


def by_name(names: list[str], reading: Reading, montage: str | None) -> tuple[dict[str, str], bool]:
    """Do what `eeg_names` does, after applying `reading.drop` and `reading.rename`."""
    unwanted = {name for meant in dropped_by(reading, names, montage).values() for name in meant}
    unwanted |= set(other_channels(names, reading))
    called = {name: reading.rename.get(name, name) for name in names if name not in {*unwanted, *reading.triggers}}
    sites, placed = eeg_names(list(called.values()), montage)
    return {name: sites[new] for name, new in called.items() if new in sites}, placed


def select(
    contents: Contents,
    probed: dict[str, np.ndarray],
    reading: Reading,
    montage: str | None,
    channels: list[str] | str | None,
) -> ChosenChannels:
    raw = contents.raw
    types = dict(zip(raw.ch_names, raw.get_channel_types(), strict=True))
    candidates = [name for name in types if types[name] == "eeg" or name in reading.rename]
    candidates = [name for name in candidates if name not in other_channels([name], reading)]
    if literal := _named_literally(candidates, reading, montage, channels):
        return ChosenChannels(literal, placed=False)

    shapes = {name: shape_of(probed[name]) for name in candidates}
    reasons = _not_eeg(contents, shapes, reading, montage) | _copies(candidates, probed)
    reasons |= {
        name: f"its type is given as {kind}; `reading.rename` overrules that"
        for name, kind in types.items()
        if kind != "eeg" and name not in (*reading.rename, *reading.other_channels) and site_of(name, STANDARD)
    }
    names, placed = by_name([name for name in candidates if name not in reasons], reading, montage)
    if not names:
        raise UserError(
            f"has no EEG among {listed([*types, *contents.skipped])}, going by names, units and samples. "
            "If some are EEG, give their sites in `reading.rename`."
        )
    keep = _wanted(sorted(set(names.values())), (montage or STANDARD) if placed else None, channels)
    names = dict(sorted(((name, site) for name, site in names.items() if site in keep), key=lambda pair: pair[1]))

    selection = ChosenChannels(names, placed)
    for reason in dict.fromkeys(reasons.values()):
        alike = [name for name in reasons if reasons[name] == reason and name not in (*reading.drop, *reading.triggers)]
        # A channel with a name such as ECG needs no note on why it is not EEG.
        if alike := [name for name in alike if re.match(r"\w", name) and not NOT_EEG.search(name)]:
            selection.notes.append(f"Not EEG: {listed(alike)} ({reason}).")
    dead = [name for name in names if shapes[name] not in ("wave", "counter")]
    zeros = [name for name in dead if REFERENCE_SITE.fullmatch(names[name]) and _is_zero(contents, name, probed[name])]
    if len(zeros) == 1:
        dead.remove(zeros[0])
        selection.notes.append(f"{zeros[0]} holds only zeros, as the reference electrode does.")
    if dead:
        selection.notes.append(f"Named like electrodes, but dead: {listed(dead)}. `reading.drop` leaves them out.")
    if counters := [name for name in names if shapes[name] == "counter"]:
        selection.problems.append(
            f"{listed(counters)} only counts up, so the names may be one column off. "
            "Correct the header or `reading.names`, or list it in `reading.drop`."
        )
    return selection


def _is_zero(contents: Contents, name: str, stored: np.ndarray) -> bool:
    return bool(np.abs(stored).max() * (contents.stated.get(name) or contents.applied.get(name, 1)) <= FLAT_VOLTS)


def _named_literally(
    candidates: list[str], reading: Reading, montage: str | None, channels: list[str] | str | None
) -> dict[str, str]:
    """A study or bundle that lists channels by names that are no sites gets just those, under those names."""
    if not isinstance(channels, list) or montage:
        return {}
    in_file = {reading.rename.get(name, name): name for name in candidates if name not in reading.drop}
    if not set(channels) <= set(in_file) or 2 * sum(bool(site_of(name, STANDARD)) for name in channels) > len(channels):
        return {}
    return {in_file[name]: name for name in sorted(channels)}


def _not_eeg(contents: Contents, shapes: dict[str, Shape], reading: Reading, montage: str | None) -> dict[str, str]:
    """The channels that their samples or unit rule out, each with the reason.

    A flat channel at a site, or in one numbered series with live ones, is a dead electrode instead. It stays, so that
    all recordings keep the same channels and cleaning can deal with it.
    """
    sites, placed = eeg_names(list(shapes), None)
    with_volts = {name for name in shapes if contents.stated.get(name, 1.0)}
    live = {name for name in shapes if shapes[name] == "wave"}
    if 4 * len(live) < len(with_volts.intersection(sites)):  # an amplifier with hardly anything connected
        live |= with_volts
    series = {series_of(name) for name in live} - {None}
    reasons = {}
    for name, shape in shapes.items():
        if name in reading.rename or site_of(name, montage or STANDARD) or (placed and name in sites):
            continue
        is_electrode = series_of(name) in series or bool(SAYS_EEG.match(name) and series_of(name))
        if shape == "constant" and name in sites and shape_of(contents.stored(name)) == "codes":
            shapes[name] = shape = "codes"  # rare markers can all lie between the probes
        if shape in ("counter", "codes") or (shape != "wave" and not is_electrode):
            reasons[name] = WHY_NOT[shape]
        elif name not in with_volts and with_volts.intersection(sites) and not is_electrode:
            reasons[name] = "no unit of voltage, unlike the EEG"
    return reasons


def _copies(names: list[str], probed: dict[str, np.ndarray]) -> dict[str, str]:
    """Among channels that share a name, which the readers then number, find those that are copies of the first."""
    firsts: dict[str, str] = {}
    copies = {}
    for name in names:
        stem, _, number = name.rpartition("-")
        if number == "0":
            firsts[stem] = name
        elif number.isdecimal() and stem in firsts and np.array_equal(probed[name], probed[firsts[stem]]):
            copies[name] = "a copy of another channel of its name"
    return copies


def _wanted(present: list[str], montage: str | None, channels: list[str] | str | None) -> set[str]:
    if channels is None:
        return set(present)
    if isinstance(channels, str):
        if montage is None:
            raise UserError(f"has no positions to choose the sites of {channels} by. Set `preprocessing.montage`.")
        return set(nearest_sites(channels, montage, present))
    return set(pick_sites(channels, present))
