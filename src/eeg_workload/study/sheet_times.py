"""Find the columns of a sheet that place its spans in their recordings, and read them as seconds."""

import re
from dataclasses import dataclass
from functools import cache

from eeg_workload.tables import parse_number

NO_VALUE = ("", "n/a")
UNITS = {
    "seconds": "s|secs?|seconds?",
    "milliseconds": "ms|msecs?|millis(ec(ond)?s?)?",
    "minutes": "m|mins?|minutes?",
    "hours": "h|hrs?|hours?",
    "m:ss": "(h?h)?m?mss|minsec|hms",
    "h:mm": "h?hmm",
}
SECONDS = {"": 1, "seconds": 1, "milliseconds": 1e-3, "minutes": 60, "hours": 3600}
ROLES = {
    "start": "onsets?|start|begin(ning)?|tmin|from",
    "end": "end|stop|offset|tmax|to|until|finish",
    "duration": "durations?|dur|length",
}
# These patterns match a column's name without anything but its letters, so `Start time (s)` is `starttimes`.
UNIT = "|".join(UNITS.values())
PART = "task|block|trial|span|segment|condition|event|epoch|phase|period|interval|marker|eeg"
COUNT = "samples?|frames?|points?|pts|ticks?|index|idx|us|micros(ec(ond)?s?)?"
UNCLEAR = rf"({PART})?(time|t|{COUNT}|{UNIT})?(ROLE)(time(stamp)?)?((of)?({PART}))?(in)?({UNIT}|{COUNT})?"
COLONS = r"(?:(\d+):(?=[0-5]?\d:))?(\d+):([0-5]\d(?:[.,]\d+)?)"
HOUR_AND_MINUTE = r"(0?[6-9]|1\d|2[0-3]):[0-5]\d"
"""From 6:00 to 23:59, a cell could be either a time of day or minutes and seconds."""
TIME_OF_DAY = rf"{HOUR_AND_MINUTE}:[0-5]\d\S*|.*\d:\d\d ?[ap]\.?m\.?|.*\d[ t]\d+:\d\d.*"
UNIX_TIME = 1e9
ESCAPE = "If it does not place the spans, begin its name with 'note'."

Rows = list[tuple[int, dict[str, str]]]


def _unit(text: str) -> str:
    return next((unit for unit, pattern in UNITS.items() if re.fullmatch(pattern, text)), "")


@cache
def meaning_of(column: str) -> tuple[str, str]:
    """The role and the unit that a column's name states, such as `start` and `minutes`. Either may be empty."""
    for role, names in (ROLES | {"": "time|timestamp"}).items():
        found = re.fullmatch(rf"(time|t)?({names})(time)?(in)?(?P<unit>{UNIT})?", re.sub(r"[\W_]", "", column))
        # A bare `length` may count samples or items, and `stops` is not `stop (s)`.
        if found and not re.fullmatch("length|stops|to[smh]", column):
            return role, _unit(found["unit"] or "")
    return "", ""


def parse_time(text: str, unit: str = "") -> float:
    """Convert `90`, `1:30`, `0:01:30` or `1.5 min` to seconds, or raise ValueError. `unit` is that of the column."""
    if (colons := re.fullmatch(COLONS, text)) and unit != "milliseconds":
        hours, minutes, seconds = (float(part.replace(",", ".")) for part in colons.groups("0"))
        return (3600 * hours + 60 * minutes + seconds) * (60 if unit in ("hours", "h:mm") and not colons[1] else 1)
    if own := re.fullmatch(rf"(.*\d) ?({UNIT})\.?", text.casefold()):
        text, unit = own[1], _unit(own[2])
    if (number := parse_number(text)) and unit not in SECONDS:
        raise ValueError(f"'{text}' is not written as {unit}. Write it like 1:30.")
    return number if SECONDS.get(unit, 1) == 1 else round(number * SECONDS[unit], 9)


def _is_a_number(text: str) -> bool:
    try:
        parse_number(text)
    except ValueError:
        return False
    return True


@dataclass
class _Column:
    name: str
    cells: list[str]
    """The cells that are not empty, in lower case."""
    role: str
    unit: str

    def count(self, pattern: str) -> int:
        return sum(bool(re.fullmatch(pattern, cell)) for cell in self.cells)

    @property
    def holds_times(self) -> bool:
        """True unless most cells are words or dates. One mistyped cell is that row's problem."""
        dates = self.count(r"\d+([-./])\d\d?\1\d\d+")
        return 2 * (self.count(r"[-+−]?[.,]?\d.*") - dates) >= len(self.cells)

    def times_of_day(self) -> int:
        """Count the cells that can only be times of day, which includes Unix times."""
        numbers = (parse_number(cell) * SECONDS.get(self.unit, 1) for cell in self.cells if _is_a_number(cell))
        return self.count(TIME_OF_DAY) + sum(number > UNIX_TIME for number in numbers)


class TimeColumns:
    """A column that looks like a time is read or refused, unless other columns already say what it could say."""

    def __init__(self, rows: Rows, columns: list[str]) -> None:
        self.notes: list[str] = []
        self.problems: list[str] = []
        every = [
            _Column(name, cells, *meaning_of(name))
            for name in sorted(columns, key=lambda name: name not in ("onset", "duration"))
            if (cells := [row[name].casefold() for _, row in rows if row[name].casefold() not in NO_VALUE])
        ]
        times = [column for column in every if column.holds_times or column.name in ("onset", "duration")]
        # Of several columns for one role the sheet's own counts, or else the first that has no times of day.
        times.sort(key=lambda column: column.name not in ("onset", "duration") and column.times_of_day() > 0)
        self.used = {column.role: column for column in reversed(times) if column.role}
        if "duration" in self.used and (end := self.used.get("end")):
            del self.used["end" if self.used["duration"].name == "duration" or end.times_of_day() else "duration"]
        self.explained = {column.name for column in self.used.values()}
        """The names of the columns that need no further remark."""
        self._set_times_of_day_aside()
        for column in self.used.values():
            self._review(column)
        for column in times:
            if column.name not in self.explained and not column.name.startswith("note"):
                self._review_unused(column, rows)

    def _set_times_of_day_aside(self) -> None:
        edges = [column for column in self.used.values() if column.role != "duration"]
        certain = [column for column in edges if 2 * column.times_of_day() > len(column.cells)]
        possible = all(not column.unit and column.count(HOUR_AND_MINUTE) == len(column.cells) for column in edges)
        # With no other column of times beside it, a time of day only says when the recording was made.
        harmless = certain and len(self.used) == 1 and certain[0].name != "onset"
        for column in certain or (edges if possible else []):
            del self.used[column.role]
            if harmless:
                self.notes.append(f"the column '{column.name}' holds times of day, which place no span.")
                continue
            rename = "" if certain else f", or call it '{column.role} (m:ss)'"
            self.problems.append(
                f"the column '{column.name}' seems to hold times of day, such as {column.cells[0]}. Give seconds from "
                f"the recording's start{rename}. {ESCAPE}"
            )

    def _review(self, column: _Column) -> None:
        name, colons = column.name, column.count(COLONS)
        bare = not column.unit and any(_is_a_number(cell) and parse_number(cell) for cell in column.cells)
        others = [other for other in self.used.values() if SECONDS.get(other.unit, 1) != 1]
        if name.startswith("offset") and "start" not in self.used:
            self.problems.append(f"the column '{name}' could be a span's start or end. Call it 'onset' or 'end'.")
        elif bare and (colons or others):
            beside = "times like 1:30" if colons else f"'{others[0].name}'"
            self.problems.append(
                f"the column '{name}' has numbers without a unit, beside {beside}. If they are seconds, call it "
                f"'{name} (s)'; if minutes, '{name} (min)'."
            )
        elif colons or name not in ("onset", "duration", "start", "end"):
            unit = column.unit or "seconds"
            if colons:
                two_parts = "h:mm" if unit in ("hours", "h:mm") else "m:ss"
                unit = "h:mm:ss" if column.count(r".*:.*:.*") == colons else two_parts
            converted = "" if unit == "seconds" else ", and converted to seconds"
            self.notes.append(f"the column '{name}' is read as each span's {column.role}, in {unit}{converted}.")

    def _review_unused(self, column: _Column, rows: Rows) -> None:
        # Beside the spans' own times, or under another name, a time of day is only a remark.
        if 2 * column.times_of_day() > len(column.cells) or column.count(HOUR_AND_MINUTE) == len(column.cells):
            return
        if column.role:
            self.explained.add(column.name)
            if differing := [number for number, row in rows if not self._agrees(column, row)]:
                placing = " and ".join(f"'{used.name}'" for used in self.used.values()) or "no column"
                self.notes.append(
                    f"the spans are placed by {placing}. The column '{column.name}' says otherwise in "
                    f"{len(differing)} rows, first in row {differing[0]}, and is not followed."
                )
        elif self._lacks(role := self._possible_role(column)):
            self.explained.add(column.name)
            self.problems.append(
                f"the column '{column.name}' looks like a time. To use it, call it "
                f"{repr(role) if role in ROLES else '`start`, `end` or `duration`'} and give seconds, or add its "
                f"unit, as in 'start (min)' or 'end (ms)'. {ESCAPE}"
            )

    def _agrees(self, column: _Column, row: dict[str, str]) -> bool:
        onset, duration = self.extent(row, [])
        value = _seconds(row, column, [])
        expected = {"start": onset, "duration": duration, "end": duration and onset + duration}[column.role]
        return value is None or (expected is not None and abs(value - expected) < 0.01)

    def _possible_role(self, column: _Column) -> str:
        """The role that a column of another name may have, `any` if that is open, or '' if it is no such time."""
        words = re.findall(r"[^\W\d_]+", column.name)
        letters = "".join(words)
        for role, names in ROLES.items():
            if re.fullmatch(UNCLEAR.replace("ROLE", names), letters) and column.name != "stops":
                return role
        # `rest_end` is a time, but `kss_end` is a rating. Only their values tell them apart.
        if (edges := {"onset", "start", "begin", "end", "stop"} & set(words)) and (
            column.count(r"\d([.,]\d+)?") < len(column.cells) or any(re.fullmatch(f"time|{UNIT}", w) for w in words)
        ):
            return "end" if edges & {"end", "stop"} else "start"
        numbers_visits = column.name == "time" and column.count(r"[0-4]") == len(column.cells)
        named = bool(re.fullmatch(rf"time(stamp|range|span|window)?(in)?({UNIT})?|t?(sec(ond)?s|minutes)", letters))
        with_colons = 2 * column.count(rf"{COLONS}( ?(-|–|to) ?{COLONS})?") > len(column.cells)
        return "any" if with_colons or (named and not numbers_visits) else ""

    def _lacks(self, role: str) -> bool:
        has_start, has_end = "start" in self.used, bool({"end", "duration"} & set(self.used))
        return not {"": True, "start": has_start, "any": has_start and has_end}.get(role, has_end)

    def extent(self, row: dict[str, str], problems: list[str]) -> tuple[float, float | None]:
        """A row's onset and duration in seconds."""
        start, end, duration = (_seconds(row, self.used.get(role), problems) for role in ROLES)
        onset = start or 0.0
        if end is None:
            return onset, duration
        if end <= onset:
            problems.append(
                f"`{self.used['end'].name}` is {end:g}, which is not after the span's start at {onset:g} s. Correct it."
            )
            return onset, None
        return onset, round(end - onset, 9)


def _seconds(row: dict[str, str], column: _Column | None, problems: list[str]) -> float | None:
    if not column or (text := row[column.name]).casefold() in NO_VALUE:
        return None
    try:
        value = parse_time(text, column.unit)
    except ValueError as error:
        problems.append(f"`{column.name}`: {error}")
        return None
    if value < 0 or (value == 0 and column.role == "duration"):
        problems.append(f"`{column.name}` is {text}. Give a positive number of seconds, or leave it empty.")
        return None
    return value
