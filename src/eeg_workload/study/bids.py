"""Read a BIDS folder in place of the sheet. Labels come from the task's name, or else from events.tsv."""

import contextlib
import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from eeg_workload.errors import UserError, for_the_shell, listed
from eeg_workload.recordings.companions import sidecars
from eeg_workload.recordings.events import Labelling, as_integer, keys_for
from eeg_workload.recordings.spans import Span
from eeg_workload.study.file_names import known_loads
from eeg_workload.study.order import readings
from eeg_workload.study.study import natural
from eeg_workload.study.unmatched import trimmed_overlaps, unmatched_events
from eeg_workload.tables import parse_number, read_rows

NO_VALUE = ("", "n/a", "na", "nan")
"""These stand for an empty cell. BIDS allows only n/a, but public data sets also have the others."""
Stretch = tuple[float, float, str]
"""The onset, the duration and the name of an event."""


def is_bids(root: Path) -> bool:
    return (root / "dataset_description.json").is_file()


def bids_recordings(root: Path) -> list[Path]:
    files = [file for pattern in ("sub-*/eeg/*_eeg.*", "sub-*/ses-*/eeg/*_eeg.*") for file in root.glob(pattern)]
    return sorted(
        file for file in files if file.suffix in (".edf", ".bdf", ".vhdr", ".set") and file.name.startswith("sub-")
    )


def entities(file: Path) -> dict[str, str]:
    return dict(part.split("-", 1) for part in file.stem.split("_") if "-" in part)


def class_names(root: Path) -> set[str]:
    """The names that could be the classes: the tasks or, if there is only one task, the types of trial."""
    files = bids_recordings(root)
    if len(tasks := {entities(file).get("task", "") for file in files}) > 1:
        return tasks
    tables = {table for file in files for table in sidecars(file, "events.tsv")[:1]}
    names = set()
    for table in tables:
        with contextlib.suppress(UserError):
            names |= {row["trial_type"] for _, row in read_rows(table, ["trial_type"])}
    if len(loads := set(filter(known_loads, names))) > 1:
        return loads
    return {name for name in names if name.casefold() not in (*NO_VALUE, "boundary") and name[:3].casefold() != "bad"}


def read_bids(root: Path, labelling: Labelling, notes: list[str]) -> tuple[list[Span], list[str]]:
    """Return the spans and the problems. Each BIDS run is a block. What is skipped or assumed is added to `notes`."""
    if not is_bids(root):
        raise UserError(
            f"{root} is a folder, but not BIDS: it has no dataset_description.json. "
            f"`eeg-workload init my-study --recordings {for_the_shell(root)}` drafts a sheet for it."
        )
    problems: list[str] = []
    labels, spans, seen, unlabelled, trimmed = labelling.labels, [], set(), [], []
    for file in bids_recordings(root):
        named, origin = entities(file), file
        task = named.get("task", "")
        events: list[Stretch] = [(0, 0, task)]
        if not labelling.spans(events, 0, math.inf) and (tables := sidecars(file, "events.tsv")):
            origin = tables[0]
            events = _events(origin, labels, problems)
        seen |= {task, *(name for _, _, name in events)}
        if not (stretches := labelling.spans(events, 0, math.inf)):
            unlabelled.append(file.name)
        whole = Span(named["sub"], file, "", named.get("ses", "1"), named.get("run", "1"))
        spans += [
            replace(
                whole,
                label=stretch.label,
                onset=stretch.onset,
                duration=None if math.isinf(stretch.duration) else stretch.duration,
                task="" if origin == file else task,
                origin=str(file) if origin == file else f"{origin}, event '{stretch.event}' at {stretch.onset:g} s",
                by_event=origin != file,
            )
            for stretch in stretches
        ]
        trimmed += [(file, stretch) for stretch in stretches if stretch.trimmed]
    if problems and not spans:
        raise UserError(*problems)
    if not spans:
        names = listed(sorted(map(as_integer, seen - {""})), most=30) or "no EEG"
        raise UserError(
            f"{root}: no task or event is a class. It has: {names}. Map them in `events`, such as {{nback0: low}}."
        )
    spans, unordered = _in_order(spans)
    notes += [*unmatched_events(labels, seen), *trimmed_overlaps(trimmed)]
    if unlabelled:
        notes.append(f"These recordings have no task or event that is a class: {listed(unlabelled, most=4)}.")
    if unordered:
        notes.append(
            f"Neither acquisition times nor session and run numbers order the recordings of {listed(unordered)}. "
            "They are taken by name, which matters wherever a result depends on time. Fill in `acq_time` in "
            "scans.tsv, or list them in a sheet."
        )
    return spans, problems


def _events(path: Path, labels: Mapping[str, str | None], problems: list[str]) -> list[Stretch]:
    try:
        rows = read_rows(path, ["onset", "duration"])
    except UserError as error:
        problems += error.problems
        return []
    events = []
    for number, row in rows:
        stated = {column: text for column, text in row.items() if text.casefold() not in NO_VALUE}
        names = [row[column] for column in ("trial_type", "value") if row.get(column, "") not in ("", "n/a")]
        try:
            if "onset" in stated:
                onset, duration = parse_number(stated["onset"]), parse_number(stated.get("duration", "0"))
                events += [(onset, duration, name) for name in names]
        except ValueError as error:
            if any(keys_for(name, labels) for name in names):  # other rows do not matter to the study
                problems.append(f"{path}, row {number}: {error}")
    return events


def _acquired(table: Path, column: str) -> dict[str, datetime]:
    """The times in a scans.tsv or sessions.tsv, if there is one, by the last part of the name in `column`."""
    times = {}
    with contextlib.suppress(UserError):  # without these times, the user is cautioned about the order
        for _, row in read_rows(table, [column, "acq_time"]):
            with contextlib.suppress(ValueError):
                time = datetime.fromisoformat(row["acq_time"])
                times[row[column].replace("\\", "/").rpartition("/")[2]] = time.replace(tzinfo=time.tzinfo or UTC)
    return times


def _in_order(spans: list[Span]) -> tuple[list[Span], list[str]]:
    """The spans in order of time, and the participants for whom that is in doubt."""
    people: dict[str, dict[Path, list[Span]]] = defaultdict(lambda: defaultdict(list))
    for span in spans:
        people[span.participant][span.file].append(span)
    ordered, doubtful = [], []
    for person, by_file in people.items():
        places, by_clock = _places([its_spans[0] for its_spans in by_file.values()])
        sessions = {its_spans[0].session: places[file][0] for file, its_spans in by_file.items()}
        if len(set(places.values())) < len(places) or len(set(sessions.values())) < len(sessions):
            doubtful.append(person)
        names = {file: (natural(first.session), natural(first.block)) for file, (first, *_) in by_file.items()}
        files = sorted(by_file, key=lambda file: (places[file][0], names[file][0], places[file][1], names[file][1]))
        for rank, file in enumerate(files):
            ordered += [replace(span, order=rank if by_clock else None) for span in by_file[file]]
    return ordered, doubtful


def _places(recordings: list[Span]) -> tuple[dict[Path, tuple[Any, Any]], bool]:
    """Give each of a person's recordings a key that sorts them in time, by session and then within the session.

    Also returns whether acquisition times went into any of the keys.
    """
    sessions = defaultdict(list)
    for span in recordings:
        sessions[span.session].append(span)
    within: dict[Path, Any] = {}
    starts, by_clock = {}, False
    for session, spans in sessions.items():
        folder, person = spans[0].file.parents[1], f"sub-{spans[0].participant}"
        name = person if folder.name == person else f"{person}_{folder.name}"
        scans = _acquired(folder / f"{name}_scans.tsv", "filename")
        listed_sessions = _acquired(folder.parent / f"{person}_sessions.tsv", "session_id")
        starts[session] = listed_sessions.get(folder.name) or min(scans.values(), default=None)
        runs = _numbers([span.block for span in spans])
        timed = all(span.file.name in scans for span in spans)
        # Equal times, as anonymising leaves them, still leave the run numbers.
        within |= {span.file: (scans[span.file.name] if timed else 0, runs[span.block]) for span in spans}
        by_clock |= timed
    numbers, timed = _numbers(list(sessions)), None not in starts.values()
    places = {
        span.file: ((starts[span.session] if timed else 0, numbers[span.session]), within[span.file])
        for span in recordings
    }
    return places, by_clock or timed


def _numbers(names: list[str]) -> dict[str, Any]:
    """Give each name a key to sort by. The keys are all equal unless the names are numbers or dates."""
    return next(iter(readings(names)), dict.fromkeys(names, 0))
