"""Put a person's spans in order of time, as the user gave it. How a name is spelt plays no part."""

import contextlib
from collections import defaultdict
from collections.abc import Iterable
from datetime import datetime
from itertools import product
from typing import Any

from eeg_workload.recordings.spans import Span
from eeg_workload.tables import parse_number

DAYS = [
    *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y_%m_%d", "%d.%m.%Y", "%d.%m.%y"),
    *("%d/%m/%Y", "%d/%m/%y", "%m/%d/%Y", "%m/%d/%y", "%d-%m-%Y", "%m-%d-%Y"),
    *("%d %b %Y", "%d %B %Y", "%d-%b-%Y", "%d-%b-%y", "%b %d, %Y", "%B %d, %Y"),
]
CLOCKS = ["", " %H:%M", " %H:%M:%S", "T%H:%M", "T%H:%M:%S"]


def _punctuation(text: str) -> str:
    return "".join(sign for sign in text if not sign.isalnum() and sign != "%")


FORMATS = [(day + clock, _punctuation(day + clock)) for day, clock in product(DAYS, CLOCKS)]


def readings(names: Iterable[str]) -> list[dict[str, Any]]:
    """Each way in which all the names can be read as numbers or as dates."""
    names = list(dict.fromkeys(names))
    with contextlib.suppress(ValueError):
        return [{name: parse_number(name) for name in names}]
    as_dates, signs = [], _punctuation(names[0])
    for form in (form for form, its_signs in FORMATS if its_signs == signs):  # trying them all would be slow
        with contextlib.suppress(ValueError):
            as_dates.append({name: datetime.strptime(name, form) for name in names})
    return as_dates


def _orders(names: Iterable[str]) -> set[tuple[str, ...]]:
    return {tuple(sorted(values, key=values.__getitem__)) for values in readings(names)}


def ambiguous(names: Iterable[str]) -> bool:
    """Whether these dates fall into another order with the day and the month swapped."""
    return len(_orders(names)) > 1


def _places(names: list[str]) -> dict[str, int] | None:
    """Number the names in their order. Returns None unless they are numbers or dates with only one possible order."""
    orders = _orders(names)
    return {name: place for place, name in enumerate(orders.pop())} if len(orders) == 1 else None


def in_time(spans: list[Span]) -> list[Span]:
    """Sort one person's spans by time. They must be given in the order of the sheet's rows."""
    sessions = defaultdict(list)
    for span in spans:
        sessions[span.session].append(span)
    ordered = []
    for name in _places(list(sessions)) or sessions:
        rows = sessions[name]
        if blocks := _places([span.block for span in rows]):
            rows = sorted(rows, key=lambda span: blocks[span.block])
        ordered += rows

    # Within one recording, the onsets give the order, whatever that of the rows.
    by_file = defaultdict(list)
    for span in sorted(ordered, key=lambda span: -span.onset):
        by_file[span.file].append(span)
    ordered = [by_file[span.file].pop() for span in ordered]
    if all(span.order is not None for span in spans):
        ordered.sort(key=lambda span: span.order or 0)
    return ordered
