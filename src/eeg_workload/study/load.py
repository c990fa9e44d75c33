"""Load a study file and its sheet, and report all their problems at once. Opens no recording."""

import os
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from eeg_workload.errors import UserError
from eeg_workload.features.settings import BASELINE
from eeg_workload.recordings.sources import Source
from eeg_workload.recordings.table import Table
from eeg_workload.settings import explain
from eeg_workload.study.bids import read_bids
from eeg_workload.study.combinations import combination_problems
from eeg_workload.study.design import (
    code_problems,
    design_problems,
    length_problems,
    require_bearable_grid,
    require_bearable_size,
)
from eeg_workload.study.settings import StudySettings
from eeg_workload.study.sheet import read_sheet
from eeg_workload.study.study import Study
from eeg_workload.study.table import read_table_source
from eeg_workload.study.trials import without_short_events
from eeg_workload.study.yaml_file import as_text, merge, read_yaml


def load_study(*paths: Path | str, overrides: dict[str, Any] | None = None, fetch: bool = False) -> Study:
    """Load and check a study, or raise UserError. Later files override earlier ones, and `overrides` all of them.

    With `fetch`, a data set that cannot even be listed without its files is downloaded.
    """
    study, problems = read_study(*paths, overrides=overrides, fetch=fetch)
    if problems := problems + (without_short_events(study)[1] or length_problems(study, folds=not problems)):
        raise UserError(*problems)
    return study


def _beside(study_file: Path, name: str) -> str:
    return str(study_file.parent / Path(name.strip().replace("\\", "/")).expanduser())


def _is_a_table(entry: dict[str, Any]) -> bool:
    return Source.registry.get(str(entry.get("kind")).strip()) == f"{Table.__module__}:{Table.__name__}"


def read_settings(*paths: Path | str, overrides: dict[str, Any] | None = None) -> StudySettings:
    path = Path(paths[0])
    values: dict[str, Any] = {}
    for file in map(Path, paths):
        layer = read_yaml(file)
        if isinstance(sheet := layer.get("recordings"), str) and sheet.strip():
            layer["recordings"] = _beside(file, sheet)
        values = merge(values, layer)
        if isinstance(sheet, dict) and isinstance(sheet.get("file"), str) and _is_a_table(values["recordings"]):
            values["recordings"] = values["recordings"] | {"file": _beside(file, sheet["file"])}
    values = merge(values, as_text(overrides or {}))
    if (folder := str(path.absolute().parent)) not in sys.path:
        sys.path.append(folder)  # for `kind: my_module:Thing` beside the study file

    try:
        settings = StudySettings.model_validate(values)
    except ValidationError as error:
        problems = [f"{path}: {_place(problem['loc'])}: {explain(problem)}" for problem in error.errors()]
        raise UserError(*problems, *_sheet_problems(values)) from None
    require_bearable_grid(path, settings)
    if problems := combination_problems(settings) + code_problems(settings, run=False):
        raise UserError(*(f"{path}: {problem}" for problem in problems), *_sheet_problems(values))
    return settings


def read_study(
    *paths: Path | str, overrides: dict[str, Any] | None = None, fetch: bool = False
) -> tuple[Study, list[str]]:
    """The study as far as it can be read, and what is wrong with its sheet and design."""
    study, problems = with_its_spans(Path(paths[0]), read_settings(*paths, overrides=overrides), fetch)
    require_bearable_size(study)
    return study, problems + design_problems(study)


def with_its_spans(path: Path, settings: StudySettings, fetch: bool = False) -> tuple[Study, list[str]]:
    """Read the spans that `recordings` names. Returns the study, and the problems of single rows."""
    source = settings.recordings
    problems: list[str]
    notes: list[str] = []
    table = None
    if isinstance(source, Table):
        (spans, table), problems = read_table_source(source, settings, notes), []
    elif isinstance(source, Source):
        if fetch and not source.can_list():
            source.fetch()
        spans, problems = source.spans(settings.classes, settings.output), []
        if unknown := sorted({span.label for span in spans} - {*settings.classes, BASELINE}):
            raise UserError(f"{path}: classes: these recordings are labelled {', '.join(unknown)}. List them.")
    elif source.is_dir():
        spans, problems = read_bids(source, settings.labelling, notes)
    else:
        by_events = settings.events is not None
        spans, problems = read_sheet(source, settings.classes, by_events, settings.reading.encoding, notes)
    # One file under two spellings is one recording. Links keep their names: companions lie beside the link.
    spelling: dict[str, Path] = {}
    spans = [replace(span, file=spelling.setdefault(os.path.realpath(span.file), span.file)) for span in spans]
    return Study(path, settings, spans, notes, table), problems


def _place(location: tuple[int | str, ...]) -> str:
    """The path of a key in the study file, without the names that pydantic adds for the alternatives of a union."""
    keys = [key for key in map(str, location) if "[" not in key and key not in ("str", "bool")]
    return ".".join(keys)


def _sheet_problems(values: dict[str, Any]) -> list[str]:
    """Check the sheet although the study file is invalid, so that one mistake does not hide the others."""
    sheet, classes = values.get("recordings"), values.get("classes")
    if (
        not (isinstance(sheet, str) and sheet and isinstance(classes, list))
        or Path(sheet).is_dir()
        or "reading" in values
    ):
        return []
    try:
        return read_sheet(Path(sheet), [str(name).strip() for name in classes], "events" in values)[1]
    except UserError as error:
        return error.problems
