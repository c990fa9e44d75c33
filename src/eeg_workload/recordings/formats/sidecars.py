"""Add to a recording what the BIDS files channels.tsv and events.tsv say about it."""

from collections import defaultdict
from pathlib import Path

from eeg_workload.errors import UserError, listed
from eeg_workload.recordings.companions import sidecars
from eeg_workload.recordings.contents import Contents, Event, volts
from eeg_workload.recordings.events import as_integer
from eeg_workload.tables import parse_number, read_rows

EMPTY = ("", "n/a", "na", "nan")


def add(path: Path, contents: Contents) -> None:
    if tables := sidecars(path, "channels.tsv"):
        _describe_channels(tables[0], contents)
    if tables := sidecars(path, "events.tsv"):
        _add_events(tables[0], contents)


def _describe_channels(table: Path, contents: Contents) -> None:
    """Take the types, units and bad channels from channels.tsv, whose rows are matched to the channels by name."""
    raw = contents.raw
    rows = {row["name"].casefold(): row for _, row in read_rows(table, ["name"])}
    described = {name: rows[key] for name in raw.ch_names if (key := name.strip().casefold()) in rows}
    if unlisted := [name for name in raw.ch_names if name not in described]:
        contents.notes.append(f"{table.name} does not list {listed(unlisted)}, so it cannot say if they are good EEG.")
    types = {name: row["type"].lower() for name, row in described.items() if row.get("type", "").lower() not in EMPTY}
    known = {"eeg": "eeg", "trig": "stim"}
    raw.set_channel_types({name: known.get(kind, "misc") for name, kind in types.items()}, on_unit_change="ignore")
    raw.info["bads"] = [name for name, row in described.items() if row.get("status", "").lower() == "bad"]
    for name, row in described.items():
        if name in contents.stated and contents.stated[name] is None:
            contents.stated[name] = volts(row.get("units", ""))


def _add_events(table: Path, contents: Contents) -> None:
    """Add the rows of events.tsv. A row replaces the file's own event of that name and time.

    Numbers under `value` are often made up by the converter and could be mistaken for the file's own codes. So they
    count only where the row has no `trial_type`, or the file no events.
    """
    has_codes = bool(contents.events) or "stim" in contents.raw.get_channel_types()
    events, untimed = [], 0
    for number, row in read_rows(table, ["onset"]):
        names = [row[key] for key in ("trial_type", "value") if row.get(key, "").lower() not in EMPTY]
        if len(names) == 2 and has_codes and names[1].replace(".", "").isdecimal():
            names.pop()
        try:
            onset, duration = (_seconds(row.get(key, "")) for key in ("onset", "duration"))
        except ValueError as error:
            raise UserError(f"{table.name}, row {number}: {error}") from None
        if onset is None:
            untimed += 1
        else:
            events += [Event(onset, duration or 0.0, name) for name in dict.fromkeys(names)]
    if untimed:
        contents.notes.append(f"Rows of {table.name} that have no onset are left out: {untimed}.")
    onsets, sample = defaultdict(list), 1 / contents.raw.info["sfreq"]
    for event in events:
        onsets[as_integer(event.name)].append(event.onset)
    others = [
        e for e in contents.events if all(abs(e.onset - onset) > 1.5 * sample for onset in onsets[as_integer(e.name)])
    ]
    contents.events = events + others


def _seconds(text: str) -> float | None:
    return None if text.lower() in EMPTY else parse_number(text)
