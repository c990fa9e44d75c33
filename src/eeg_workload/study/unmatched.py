"""Cautions about events that were trimmed, and about settings that name something which no recording has."""

from collections.abc import Collection, Mapping
from pathlib import Path

from eeg_workload.errors import suggest
from eeg_workload.recordings.events import EventSpan, as_integer, unused_keys
from eeg_workload.recordings.settings import Reading


def unmatched_events(labels: Mapping[str, str | None], names: Collection[str]) -> list[str]:
    """Caution about keys of `events` that match no event. A class's own name is in `labels` too, but need not occur."""
    return [
        f"events: '{key}' is in no recording. {suggest(key, sorted(map(as_integer, filter(None, names))))}"
        for key in unused_keys(labels, names)
        if labels[key] != key
    ]


def trimmed_overlaps(trimmed: list[tuple[Path, EventSpan]]) -> list[str]:
    return [
        f"events: where one overlaps the next, it is trimmed, by up to {max(s.trimmed for _, s in trimmed) * 1e3:.3g} "
        f"ms. That holds for {len(trimmed)}, first for '{span.event}' at {span.onset:g} s of {file.name}."
        for file, span in trimmed[:1]
    ]


def unmatched_channels(reading: Reading, matched: Collection[str], channels: Collection[str]) -> list[str]:
    # `drop` also goes by sites, and Fp11 is more like Fp1 than like `EEG Fp1`.
    names = sorted({*channels, *(name.removeprefix("EEG ") for name in channels)})
    settings = {"drop": reading.drop, "rename": reading.rename, "triggers": reading.triggers}
    return [
        f"reading.{key}: {name} is in no recording. {suggest(name, names if key == 'drop' else sorted(channels))}"
        for key, entries in settings.items()
        for name in entries
        if name not in matched
    ]
