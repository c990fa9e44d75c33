"""A study file and a sheet to start from, for `eeg-workload init`."""

import csv
import json
import os
import re
from pathlib import Path

from eeg_workload.errors import UserError, suggest
from eeg_workload.recordings.companions import SUFFIXES
from eeg_workload.tables import guard

TEMPLATE = """\
# Check this study with:  eeg-workload check study.yaml
# Run it with:            eeg-workload run study.yaml
# Every key is explained in docs/settings.md of eeg-workload.

# The sheet has a row for each labelled span. `onset` and `duration` are seconds; leave them empty for a
# whole file. A block should hold every class; leave `session` and `block` empty if there is only one.
recordings: {recordings}
classes: {classes}  # the sheet's labels, in order of load
output: results  # relative to the working directory

# reading: {{sfreq: 256, unit: uV}}  # only if `eeg-workload inspect FILE` asks for it
# events: {{S 1: low, S 2: high}}  # labels from the recordings' own events, for rows without a label

preprocessing:
  line_frequency: 50  # 60 in the Americas and parts of Asia
features:
  spectra: {{kind: stft, fmax: 40}}  # one frame a second
sequence_lengths: [5, 10]  # frames that a model sees at once

architectures: [lstm2, ann]  # also: lstm, bdlstm, bdrlstm, cnn, mpcrnn
methods: [group_holdout]  # also: group_cv, ensemble_participants, ensemble_folds
training: {{epochs: 10}}
"""
COLUMNS = ["participant", "file", "label", "session", "block", "onset", "duration"]
PERSON = r"(?<![a-z])(?:sub(?:j|ject)?|participant|pp?|s|vp|id)[-_ ]?(\d+)"


def _guess(relative: Path) -> dict[str, str]:
    """From names such as `sub01/ses2/rest_run1.edf` or `anna_high.edf`."""
    text, row = relative.with_suffix("").as_posix(), {}
    for key, pattern in (
        ("session", r"(?<![a-z])(?:ses(?:sion)?|day)[-_ ]?(\d+)"),
        ("block", r"(?<![a-z])(?:run|block)[-_ ]?(\d+)"),
        ("participant", PERSON),
    ):
        if match := re.search(pattern, text, re.IGNORECASE):
            row[key], text = match[1], re.sub(pattern, "", text, flags=re.IGNORECASE)
    words = [word for word in re.split(r"[/_ -]+", text) if word.lower() not in ("", "eeg", "raw")]
    if "participant" not in row and words:
        row["participant"] = words.pop(0)
    return row | {"label": words[-1] if words else ""}


def _is_recording(file: Path) -> bool:
    """Small text files are notes and sheets."""
    big = file.suffix.lower() not in (".csv", ".tsv", ".txt") or file.stat().st_size > 20_000
    return file.suffix.lower() in SUFFIXES and big and not file.name.startswith(".")


def write_draft(folder: Path, recordings: Path | None, shipped: dict[str, Path], name: str | None) -> str:
    """Returns what to tell the user. Never overwrites."""
    study, sheet = folder / "study.yaml", folder / "recordings.tsv"
    if name and name not in shipped:
        raise UserError(f"--study: there is no study '{name}'. {suggest(name, shipped)}")
    if recordings and not recordings.is_dir():
        raise UserError(f"--recordings: {recordings} is not a folder. Name the one that holds the recordings.")
    for existing in filter(Path.exists, (study, sheet)):
        raise UserError(f"{existing} exists already. Choose another folder, or move it away.")

    source = recordings or folder
    bids = (source / "dataset_description.json").is_file()
    files = [] if bids else sorted(file for file in source.rglob("*") if file.is_file() and _is_recording(file))
    rows = [
        _guess(file.relative_to(source)) | {"file": os.path.relpath(file.absolute(), folder.resolve())}
        for file in files
    ]
    labels = sorted(
        {row["label"] for row in rows} - {""},
        key=lambda label: (label.lower() not in ("rest", "low", "lo", "easy"), label),
    )
    where = os.path.relpath(source.absolute(), folder.resolve()) if bids else sheet.name
    text = TEMPLATE.format(
        recordings=json.dumps(where, ensure_ascii=False),
        classes=json.dumps(labels if 2 <= len(labels) <= 10 else ["low", "high"], ensure_ascii=False),
    )
    folder.mkdir(parents=True, exist_ok=True)
    study.write_text(shipped[name].read_text(encoding="utf-8") if name else text, encoding="utf-8")
    if bids:
        return f"Wrote {study}. Set its classes, then run: eeg-workload check {study}"
    with sheet.open("w", newline="", encoding="utf-8") as stream:
        writer = csv.DictWriter(stream, COLUMNS, delimiter="\t", lineterminator="\n")
        writer.writeheader()
        writer.writerows({key: guard(value) for key, value in row.items()} for row in rows)
    advice = "Add a row for each labelled span."
    if rows:
        advice = f"Its {len(rows)} rows are guessed from the file names: check each participant and label."
    if name:
        advice += f" To use it, set `recordings: {sheet.name}` in the study."
    return f"Wrote {study} and the sheet {sheet}.\n{advice}\nThen run: eeg-workload check {study}"
