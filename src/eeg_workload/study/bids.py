"""A BIDS folder in place of the sheet. Labels come from the task's name, or else from events.tsv."""

import math
from pathlib import Path

from eeg_workload.errors import UserError, listed
from eeg_workload.recordings.companions import sidecars
from eeg_workload.recordings.events import labelled_stretches
from eeg_workload.recordings.spans import Span
from eeg_workload.tables import parse_number, read_rows


def read_bids(root: Path, labels: dict[str, str | None]) -> tuple[list[Span], list[str]]:
    """Runs are blocks. A recording that has none of the labels is passed over."""
    if not (root / "dataset_description.json").is_file():
        raise UserError(
            f"{root} is a folder, but not BIDS: it has no dataset_description.json. "
            f"`eeg-workload init DIR --recordings {root}` drafts a sheet for it."
        )
    files = [
        file for pattern in ("sub-*/eeg/*_eeg.*", "sub-*/ses-*/eeg/*_eeg.*") for file in sorted(root.glob(pattern))
    ]
    spans, problems, seen = [], [], set()
    for file in (file for file in files if file.suffix in (".edf", ".bdf", ".vhdr", ".set")):
        entities = dict(part.split("-", 1) for part in file.stem.split("_") if "-" in part)
        task, events = entities.get("task", ""), sidecars(file, "events.tsv")
        seen.add(task)
        stretches = labelled_stretches([(0, 0, task)], labels, 0, math.inf)
        origin = file if stretches or not events else events[0]
        if origin != file:
            try:
                found = _events(origin)
            except UserError as error:
                problems += error.problems
                continue
            seen |= {name for _, _, name in found}
            stretches = labelled_stretches(found, labels, 0, math.inf)
        place = (entities.get("ses", "1"), entities.get("run", "1"))
        spans += [
            Span(
                entities["sub"],
                file,
                label,
                *place,
                onset,
                None if math.isinf(duration) else duration,
                origin=f"{origin}, {onset:g} s",
            )
            for onset, duration, label in stretches
        ]
    if not spans and not problems:
        raise UserError(
            f"{root}: no task or event is a class. It has: {listed(sorted(seen - {''}), most=30) or 'no EEG'}. "
            "Map them in `events`, such as {nback0: low}."
        )
    return spans, problems


def _events(path: Path) -> list[tuple[float, float, str]]:
    events = []
    for number, row in read_rows(path, ["onset", "duration"]):
        try:
            onset, duration = (
                0.0 if row[key] in ("n/a", "") else parse_number(row[key]) for key in ("onset", "duration")
            )
        except ValueError as error:
            raise UserError(f"{path}, row {number}: {error}") from None
        if row["onset"] not in ("n/a", ""):
            events += [(onset, duration, row[key]) for key in ("trial_type", "value") if row.get(key, "n/a") != "n/a"]
    return events
