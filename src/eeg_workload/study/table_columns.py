"""Decide which columns of a table are features. One that gives the label or the time away would inflate every score."""

import re
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase

import numpy as np

from eeg_workload.errors import UserError, listed, suggest
from eeg_workload.features.table_rows import COMMA_AND_THREE, MISSING, cell_value
from eeg_workload.recordings.table import Table
from eeg_workload.study.sheet_times import Rows, meaning_of
from eeg_workload.tables import column_key

BOOKKEEPING = re.compile(
    r"|unnamed.*|(.*[_.])?(id|index|idx|timestamp|onset|label)|(.*[_.])?(nasa)?(r?tlx|rsme|ratings?)([_.].*)?"
    r"|(epoch|frame|window|segment|sample|row|trial|run|block|session|day|subject|participant|order|time|t|tmin|tmax"
    r"|start|begin|end|stop|offset|duration|seconds?|class|target|y|level|load|workload|condition|difficulty)"
    r"([_.]?\(?(id|no|nr|num|number|code|level|start|end|time|s|sec|ms)\)?)*"
)
"""Matches the names of columns that count, time, label or rate the rows."""
LEAST_CHANGES = 10
"""A column must change this often from one row to the next before it can be called a counter."""
TELLING_GAPS = 0.5
"""A column is left out if the share of its empty cells differs by more than this between two classes."""


def choose_features(
    source: Table, rows: Rows, roles: dict[str, str], groups: Sequence[tuple[str, ...]], times: Sequence[float]
) -> tuple[dict[str, np.ndarray], list[str]]:
    """Return the values of each column that is a feature, and notes that say which were taken and which not.

    `roles` has the column of the participant, the label and so on. `groups` has each row's person, session,
    recording, block, task and label. `times` orders the rows of a group.
    """
    others = [column for column in rows[0][1] if column not in roles.values()]
    named, wanted = [column_key(name) for name in source.features or ()], set()
    for pattern in named or ["*"]:
        if pattern in roles.values():
            raise UserError(f"{source.file}: '{pattern}' places or labels the rows. Remove it from `features`.")
        matches = [column for column in others if fnmatchcase(column, pattern.replace("[", "[[]"))]
        if named and not matches:
            raise UserError(f"{source.file}: no column matches '{pattern}' of `features`. {suggest(pattern, others)}")
        wanted.update(matches)

    in_time = np.argsort(times, kind="stable")
    person, label = [key[0] for key in groups], [key[-1] for key in groups]
    numbers = [_numbered(keys)[in_time] for keys in (person, groups, label)]
    taken, left, notes, problems = {}, [], [], []
    for column in (column for column in others if column in wanted):
        values, faults = _numbers(rows, column)
        if not np.isfinite(values).any() or len(faults) > np.isfinite(values).sum():
            if column in named:
                problems.append(f"{source.file}: the column '{column}' holds no numbers. Remove it from `features`.")
            left.append(f"'{column}' ({'text' if faults else 'empty'})")
        elif (doubt := _doubt(column, values[in_time], *numbers)) and column not in named:
            left.append(f"'{column}' ({doubt})")
        else:
            taken[column] = values
            problems += [f"{source.file}, {fault}" for fault in faults[:3]]
            notes += [f"'{column}' is a feature as `features` names it, although {doubt}."] if doubt else []
    if problems := problems + [f"{source.file}, {fault}" for fault in _unclear_separators(rows, list(taken))][:3]:
        raise UserError(*problems)
    if not taken:
        sheet = " If this is a recording sheet, name it as `recordings` by itself." * (roles.get("recording") == "file")
        raise UserError(
            f"{source.file}: no column is a feature. Name some in `features`. Left out: {listed(left)}.{sheet}"
        )
    notes.append(f"the features are these columns: {listed(taken, most=200)}.")
    left += [f"'{column}'" for column in others if column not in wanted]
    if left:
        notes.append(f"these columns are not features, unless `features` names them: {listed(left, most=60)}.")
    return taken, notes


def _numbered(keys: Sequence[object]) -> np.ndarray:
    numbers: dict[object, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys])


def _numbers(rows: Rows, column: str) -> tuple[np.ndarray, list[str]]:
    """A column's values, with NaN for an empty cell, and the problem of each cell that is no number."""
    values, faults = np.full(len(rows), np.nan), []
    for place, (number, row) in enumerate(rows):
        try:
            values[place] = cell_value(row[column])
        except ValueError as error:
            faults.append(f"row {number}: `{column}`: {error}")
    return values, faults


def _unclear_separators(rows: Rows, columns: list[str]) -> Iterator[str]:
    """A cell such as 1,234 or 1.234 is read as a decimal number, so the other cells must use that sign likewise."""
    cells = [(number, row[column]) for number, row in rows for column in columns]
    commas = any("," in text and "." not in text and not COMMA_AND_THREE.fullmatch(text) for _, text in cells)
    sign = "." if commas else ","
    for number, text in cells:
        if sign in text and text.casefold() not in MISSING and COMMA_AND_THREE.fullmatch(text.replace(sign, ",")):
            yield f"row {number}: the '{sign}' in {text} could mark decimals or thousands. Use only decimal points."


def _doubt(column: str, values: np.ndarray, person: np.ndarray, group: np.ndarray, label: np.ndarray) -> str:
    """Say why a numeric column is probably no measurement of its frame, or return ''."""
    if BOOKKEEPING.fullmatch(column) or meaning_of(column)[1] in ("milliseconds", "minutes", "seconds"):
        return "it is named like an index, a time or a label"
    present = np.isfinite(values)
    if np.ptp(np.bincount(label, present) / np.bincount(label)) > TELLING_GAPS:
        return "its empty cells give the label away"
    values, person, group, label = (array[present] for array in (values, person, group, label))
    if len(np.unique(values)) == 1:
        return "it is constant"
    if len(steps := _steps_within(values, label)) and not steps.any():
        return "it only repeats the label"
    if not len(steps := _steps_within(values, group)):  # each span is one row
        steps = np.diff(values)
    elif not steps.any():
        return "it never changes within a span"
    changes = steps[steps != 0]
    one_way = len(changes) >= LEAST_CHANGES and max((changes > 0).mean(), (changes < 0).mean()) >= 0.95
    # Once it is sorted, a counter has even steps in whatever order the rows were saved.
    rising = np.argsort(values)
    counting = [changes, _steps_within(values[rising], group[rising])]
    if (values == values.round()).all():
        counting += [_steps_within(values[rising], person[rising]), np.diff(values[rising])]
    return "it counts like an index or a time" if one_way or any(map(_are_even, counting)) else ""


def _are_even(steps: np.ndarray) -> bool:
    """True if most of the steps have one size, which is not zero."""
    if len(steps) < LEAST_CHANGES or not (usual := np.median(steps)):
        return False
    return bool(np.isclose(steps, usual, rtol=1e-3, atol=0).mean() > 0.7)


def _steps_within(values: np.ndarray, group: np.ndarray) -> np.ndarray:
    """The differences between each row and the one before it in its group."""
    order = np.argsort(group, kind="stable")
    return np.diff(values[order])[np.diff(group[order]) == 0]
