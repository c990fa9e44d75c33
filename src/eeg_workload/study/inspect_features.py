"""Describe a file of finished features, for `eeg-workload inspect`."""

from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from eeg_workload.errors import listed
from eeg_workload.features.imported import ARRAY_SUFFIXES, Imported
from eeg_workload.recordings.table import Table
from eeg_workload.study.selected_rows import SelectedRows, guess_table
from eeg_workload.study.settings import StudySettings


def describe_features(file: Path, study: StudySettings | None, encoding: str | None) -> dict[str, Any] | None:
    """Return the facts of an array or a table of features, or None if the file is neither."""
    if file.suffix.lower() in ARRAY_SUFFIXES:
        frames, positions = Imported(kind="imported").read(file)
        return {
            "holds": "an array of features, for the feature kind `imported`",
            "frames": len(frames),
            "frame_shape": list(frames.shape[1:]),
            "bad_frames": int(np.sum(~np.isfinite(frames.values).reshape(len(frames), -1).all(axis=1))),
            "has_positions": positions is not None,
        }
    source = study.recordings if study else None
    source = source.model_copy(update={"file": file}) if isinstance(source, Table) else guess_table(file, encoding)
    if not source:
        return None
    table = SelectedRows(source, encoding=encoding)
    return {
        "holds": "a table of features, for `recordings: {kind: table}`",
        "frames": len(table.frames),
        "columns": table.roles,
        "participants": list(dict.fromkeys(frame.participant for frame in table.frames)),
        "labels": dict(Counter(frame.label for frame in table.frames)),
        "features": list(table.features),
        "notes": table.notes,
    }


def features_as_text(facts: dict[str, Any]) -> str:
    lines = []
    for key, value in facts.items():
        if key == "notes":
            lines += [("Note", f"{note[0].upper()}{note[1:]}") for note in value]
        elif isinstance(value, dict):
            lines.append((key, listed((f"{name}: {item}" for name, item in value.items()), most=40)))
        elif key != "features":  # a note lists these
            lines.append((key, listed(value, most=40) if isinstance(value, list) else value))
    return "\n".join(f"{name.replace('_', ' ').capitalize() + ':':15}{text}" for name, text in lines)
