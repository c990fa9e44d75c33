"""Cautions about settings that name something which no recording has: mostly a typing mistake."""

from collections.abc import Collection, Mapping

from eeg_workload.errors import suggest
from eeg_workload.recordings.events import unused_keys
from eeg_workload.recordings.settings import Reading


def unmatched_events(labels: Mapping[str, str | None], names: Collection[str]) -> list[str]:
    """Caution about keys of `events` that match no event. A class's own name is in `labels` too, but need not occur."""
    return [
        f"events: '{key}' is in no recording. {suggest(key, sorted(filter(None, names)))}"
        for key in unused_keys(labels, names)
        if labels[key] != key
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
