"""Write a study file and a sheet to start from, for `eeg-workload init`."""

import contextlib
import csv
import os
import re
from collections import defaultdict
from itertools import groupby
from pathlib import Path
from typing import Any

import yaml

from eeg_workload.errors import UserError, for_the_shell, listed, suggest
from eeg_workload.features.imported import ARRAY_SUFFIXES
from eeg_workload.recordings.companions import is_recording
from eeg_workload.recordings.read import open_recording
from eeg_workload.study.bids import bids_recordings, class_names, is_bids
from eeg_workload.study.file_names import by_load, guess_rows, names_give_the_order
from eeg_workload.study.recipe_text import with_entry, with_networks_to_uncomment, without_entry, without_otsu
from eeg_workload.study.selected_rows import SelectedRows, guess_table
from eeg_workload.study.study import natural
from eeg_workload.study.usable import bridge_to_draft
from eeg_workload.tables import guard, read_rows

HEAD = """\
# Check this study with:  eeg-workload check study.yaml
# Run it with:            eeg-workload run study.yaml
# Every key is explained in docs/settings.md of eeg-workload.
"""
OF_THE_SHEET = """\
#
# The sheet has a row for each labelled span, a person's in order of time. `onset` and `duration` are seconds;
# leave them empty for a whole file. A block should hold every class; leave `session` and `block` empty if there
# is only one.

"""
TAIL = """
# If `eeg-workload inspect FILE` asks for a rate or a unit, they go into `reading`, as in {sfreq: 256, unit: uV}.
# events: {S 1: low, S 2: high}  # labels from the recordings' own events, for rows without a label
"""
SHEET = "recordings.tsv"
COLUMNS = ["participant", "file", "label", "session", "block", "onset", "duration"]
ANYTHING = (".csv", ".tsv", ".txt", ".dat", ".data", ".raw", ".mat")
MOST_CLASSES, MOST_FILES, MANY_FEATURES = 10, 100_000, 200

Row = dict[str, str]


def write_draft(folder: Path, recordings: Path | None, shipped: dict[str, Path], name: str | None) -> str:
    """Write the study and its sheet into `folder`, and return what to tell the user. No file is overwritten."""
    study, sheet, source = folder / "study.yaml", folder / SHEET, recordings or folder
    if name and name not in shipped:
        raise UserError(f"--study: there is no study '{name}'. {suggest(name, shipped)}")
    if recordings and not recordings.is_dir() and not guess_table(recordings):
        raise UserError(
            f"--recordings: {recordings} is not a folder. Name the one that holds the recordings, or a table of "
            "features with the columns `participant` and `label`."
        )
    if existing := list(filter(Path.exists, (study, sheet))):
        raise UserError(f"{existing[0]} exists already. Choose another folder, or move it away.")

    bids, own = source.is_dir() and is_bids(source), bool(recordings or not name)
    table = _table_in(source) if own and not bids else None
    entry: Any = SHEET
    rows: list[Row]
    if table:
        roles = listed((f"'{column}' as `{role}`" for role, column in table.roles.items()), most=20)
        rows, advice = [], [f"{table.source.file.name}: {note}" for note in (f"it is read with {roles}.", *table.notes)]
        labels = by_load(frame.label for frame in table.frames)
        entry = table.source.model_dump(exclude_defaults=True) | {"file": _seen_from(folder, table.source.file)}
    elif bids:
        rows, advice, labels, entry = [], [], by_load(class_names(source)), _seen_from(folder, source)
    else:
        rows, advice = _rows(source)
        labels = by_load(row.get("label", "") for row in rows)
    classes = labels if 2 <= len(labels) <= MOST_CLASSES else ["low", "high"]
    imported = bool(table or (rows and all(row["file"].lower().endswith(ARRAY_SUFFIXES) for row in rows)))
    text = shipped[name or ("recommended_graded" if len(classes) > 2 else "recommended")].read_text(encoding="utf-8")
    text = with_entry(text, "output", f"results/{_output_name(folder)}", "relative to the working directory")
    if not own:
        own_files = f"The study keeps its own recordings. To use the sheet, set `recordings: {SHEET}` in it."
        advice = [*(advice if rows else []), own_files]
    else:
        text = with_entry(text, "recordings", entry)
        text = with_entry(text, "classes", classes, "the labels, in order of load")
        if classes == labels:
            advice.append(f"The classes, from the least load to the most, are taken to be: {listed(classes)}.")
        else:
            advice.append("Set `classes` in the study to your labels.")
        if yaml.safe_load(text).get("graded"):
            advice.append("They are taken to be levels of one load. If they are not, remove `graded` from the study.")
            if not names_give_the_order(classes):
                advice.append(
                    "Caution: their names do not say which is the harder, so that order is partly alphabetical. "
                    "A wrong order gives wrong scores. Correct `classes` before you run the study."
                )
        elif len(classes) > 2:  # Otsu's threshold needs one axis, which unordered classes do not have
            text = without_otsu(text)
        if imported:
            advice.append("Set `window` and `step` of the features to the seconds in a frame and between frames.")
        else:
            advice.append("Check `line_frequency` in the study: it is 60 in the Americas and parts of Asia, else 50.")
            if seconds := bridge_to_draft(bids_recordings(source) if bids else [source / row["file"] for row in rows]):
                reading = yaml.safe_load(text).get("reading", {}) | {"bridge_gaps": seconds}
                text = with_entry(text, "reading", reading, "gaps of up to so many seconds are filled")
                advice.append(f"The recordings have many short gaps, so `reading.bridge_gaps` is set to {seconds:g} s.")
    if not name:
        text = with_entry(text, "controls", True, "could the time, muscle or eyes alone explain the result?")
        text = _for_imported(text, table, rows) if imported else with_networks_to_uncomment(text) + TAIL
        text = HEAD + ("\n" if table else OF_THE_SHEET) + text

    folder.mkdir(parents=True, exist_ok=True)
    study.write_text(text, encoding="utf-8")
    if not (bids or table):
        _write_sheet([row | {"file": _seen_from(folder, source / row["file"])} for row in rows], sheet)
    wrote = f"Wrote {study}." if bids or table else f"Wrote {study} and the sheet {sheet}."
    return "\n".join([wrote, *advice, f"Then run: eeg-workload check {for_the_shell(study)}"])


def _table_in(source: Path) -> SelectedRows | None:
    """The table of features that `source` is or holds. Beside a sheet or recordings, a table is taken for notes."""
    if source.is_file():
        return SelectedRows(table) if (table := guess_table(source)) else None
    if not source.is_dir() or (source / SHEET).exists():
        return None
    tables = {}
    for file in sorted(source.glob("[!.~]*")):
        with contextlib.suppress(UserError):  # such as a sheet, which has no features
            if table := guess_table(file):
                tables[file] = SelectedRows(table)
    if not tables or set(_recordings_in(source)) - set(tables):
        return None
    if len(tables) > 1:
        raise UserError(f"{source} holds the tables {listed(f.name for f in tables)}. Name one in --recordings.")
    return tables.popitem()[1]


def _for_imported(text: str, table: SelectedRows | None, rows: list[Row]) -> str:
    """Turn a recipe for recordings into one for finished features, which are neither cleaned nor deployed."""
    sessions = defaultdict(set)
    for row in map(vars, table.frames) if table else rows:
        sessions[row["participant"], row.get("session")].add(row["label"])
    unit = "session" if len(set(map(frozenset, sessions.values()))) == 1 else "participant"
    features = {"kind": "imported", "window": 1, "step": 1, "normalization": "ecdf", "normalization_unit": unit}
    few = table and len(table.features) < MANY_FEATURES
    method = {"threshold": "otsu"} if len(yaml.safe_load(text)["classes"]) == 2 else {}
    text = re.sub(r"\A(#.*\n)+", "", without_entry(without_entry(text, "preprocessing"), "deploy"))
    text = with_entry(text, "features", {"imported": features}, "ranked within each person, without the labels")
    text = with_entry(text, "sequence_lengths", [1], "frames in one window")
    text = with_entry(text, "architectures", {"ridge": {"penalty": 0.1 if few else 3}}, "more features, more penalty")
    return with_entry(text, "methods", {"group_all": method})


def _seen_from(folder: Path, path: Path) -> str:
    try:
        return Path(os.path.relpath(path.absolute(), folder.resolve())).as_posix()
    except ValueError:  # on another drive of Windows
        return str(path.absolute())


def _output_name(folder: Path) -> str:
    """A name for the study's results that differs for each folder below the working directory."""
    folder, here = folder.resolve(), Path.cwd().resolve()
    parts = folder.relative_to(here).parts if here in folder.parents else [folder.name]
    return re.sub(r"[{}]", "_", "-".join(parts))


def _write_sheet(rows: list[Row], sheet: Path) -> None:
    columns = list(dict.fromkeys([*COLUMNS, *(column for row in rows for column in row)]))
    with sheet.open("w", newline="", encoding="utf-8") as stream:
        writer = csv.writer(stream, delimiter="\t", lineterminator="\n")
        writer.writerow(map(guard, columns))
        writer.writerows([guard(row.get(column, "")) for column in columns] for row in rows)


def _rows(source: Path) -> tuple[list[Row], list[str]]:
    """Draft the sheet's rows, with paths relative to `source`. Also returns what to tell the user."""
    with contextlib.suppress(UserError):
        if rows := [row for _, row in read_rows(source / SHEET, COLUMNS[:3])]:
            return rows, [f"Its {len(rows)} rows are those of {source / SHEET}."]
    files = [file.relative_to(source) for file in _recordings_in(source)]
    if not files:
        return [], [f"The sheet is empty, as {source} holds no recording. It takes a row for each labelled span."]
    guesses, doubts = guess_rows(files)
    rows, untimed = _in_time([row | {"file": str(file)} for row, file in zip(guesses, files, strict=True)], source)
    advice = [f"Its {len(rows)} rows are guessed from the file names: check each participant and label.", *doubts]
    if untimed:
        advice.append(
            f"The recordings of {listed(untimed)} do not say in which order they were made. "
            "Put these rows in order of time, as some results depend on it, or add `order: unknown` to the study."
        )
    if any("order" in row for row in rows):
        advice.append("The column `order` follows the recordings' start times.")
    return rows, advice


def _recordings_in(source: Path) -> list[Path]:
    """List the recordings or, if there are none, the arrays of features."""
    files, arrays = [], []
    for count, path in enumerate(source.rglob("*")):
        if count > MOST_FILES:
            raise UserError(f"{source} holds over {MOST_FILES:,} files. Name the recordings' folder in --recordings.")
        if any(part.startswith(".") for part in path.relative_to(source).parts):
            continue
        if _is_recording(path):
            files.append(path)
        elif path.suffix.lower() in ARRAY_SUFFIXES:
            arrays.append(path)
    return sorted(files or arrays, key=lambda file: natural(file.as_posix()))


def _is_recording(file: Path) -> bool:
    """True for a recording. A small file with a common suffix such as .txt is taken for a note or a sheet."""
    if not is_recording(file) or file.stem.endswith(("_events", "_channels", "_electrodes", "_scans")):
        return False
    return file.suffix.lower() not in ANYTHING or file.stat().st_size > 20_000


def _started(file: Path) -> float | None:
    try:
        started = open_recording(file).started
    except UserError:  # `check` says why
        return None
    return started.timestamp() if started else None


def _in_time(rows: list[Row], source: Path) -> tuple[list[Row], list[str]]:
    """Sort each person's rows by their recordings' start times.

    Also lists the people whose times are missing or equal.
    """
    people, classes = defaultdict(list), [*by_load(row["label"] for row in rows), ""]
    for row in sorted(rows, key=lambda r: (*map(natural, (r["session"], r["block"])), classes.index(r["label"]))):
        people[row["participant"]].append(row)
    ordered, untimed = [], []
    for person in sorted(people, key=natural):
        by_start = {start: row for row in people[person] if (start := _started(source / row["file"])) is not None}
        if len(by_start) == len(people[person]):
            timed = [by_start[start] | {"order": str(n)} for n, start in enumerate(sorted(by_start), start=1)]
            blocks = [block for block, _ in groupby(timed, key=lambda row: (row["session"], row["block"]))]
            # With rest1, rest2, task1, task2 in this order, the numbers are not blocks in time.
            ordered += timed if len(set(blocks)) == len(blocks) else [row | {"block": ""} for row in timed]
        else:
            ordered += people[person]
            if len(people[person]) > 1:
                untimed.append(person)
    return ordered, untimed
