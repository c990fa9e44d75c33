"""Find the columns of a sheet that place its spans in their recordings, and read them as seconds."""

import re
from dataclasses import dataclass
from functools import cache

from eeg_workload.tables import parse_number

NO_VALUE = ("", "n/a")
OWN = ("onset", "duration")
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
    "start": "onset|start|begin(ning)?|tmin|from",
    "end": "end|stop|offset|tmax|to|until|finish",
    "duration": "duration|dur|len(gth)?",
}
# These patterns match a column's name without anything but its letters, so `Start time (s)` is `starttimes`.
UNIT = "|".join(UNITS.values())
TRIAL = "trial|span|stim(ulus)?"
PART = "task|rest|baseline|block|segment|condition|event|epoch|phase|period|interval|marker|eeg|rec(ording)?"
COUNT = "samples?|frames?|points?|pts|ticks?|index|idx|us|micros(ec(ond)?s?)?"
NO_TIMES = "stops|lens|to[smh]"
COLONS = r"(?:(\d+):(?=[0-5]?\d:))?(\d+):([0-5]\d(?:[.,]\d+)?)"
CLOCK = r"(0?[1-9]|1\d|2[0-3])(:[0-5]\d){1,2}"
DATE_OR_CLOCK = r"\d+([-./])\d\d?\1\d\d+|.*\d:\d\d ?[ap]\.?m\.?|.*\d[ t]\d+:\d\d.*"
UNIX_TIME = 1e9
PASSED_OVER = "the column '{}' is taken to hold dates or times of day, and places no span."
ESCAPE = "If it does not place the spans, begin its name with 'note'."

Rows = list[tuple[int, dict[str, str]]]


def _unit(text: str) -> str:
    return next((unit for unit, pattern in UNITS.items() if re.fullmatch(pattern, text)), "")


@cache
def meaning_of(column: str) -> tuple[str, str]:
    """The role and the unit that a column's name states, such as `start` and `minutes`. Either may be empty."""
    # `t (min)` is not `tmin`, and `onsets` is not `onset (s)`.
    name = re.sub(r"(?<=onset)s\b|(?<=duration)s\b", "", re.sub(r"^t(?=\W+min)", "time", column.replace("_", " ")))
    for role, names in (ROLES | {"": "time|timestamp"}).items():
        found = re.fullmatch(rf"(time|t)?({names})(time)?(in)?(?P<unit>{UNIT})?", re.sub(r"\W", "", name))
        if found and not re.fullmatch(f"len(gth)?|{NO_TIMES}", column):  # a bare length may count samples or items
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


def number_or_none(text: str) -> float | None:
    try:
        return parse_number(text)
    except ValueError:
        return None


@dataclass
class _Column:
    name: str
    cells: list[str]
    """The cells that are not empty, in lower case."""
    role: str
    unit: str

    def count(self, pattern: str) -> int:
        return sum(bool(re.fullmatch(pattern, cell)) for cell in self.cells)

    def is_dated(self) -> bool:
        """True if most cells can only be dates or times of day, which includes Unix times."""
        numbers = (number * SECONDS.get(self.unit, 1) for number in map(number_or_none, self.cells) if number)
        return 2 * (self.count(DATE_OR_CLOCK) + sum(number > UNIX_TIME for number in numbers)) > len(self.cells)

    def fits_a_clock(self) -> bool:
        return not self.unit and self.count(rf"{CLOCK}([.,]\d+)?") == len(self.cells)

    def is_late(self) -> bool:
        """True if a clock could show every cell, and one lies at 6:00 or later, as some hour of a working day would."""
        return self.fits_a_clock() and self.count(r"(0?[6-9]|1\d|2[0-3]):.*") > 0


class TimeColumns:
    """A column that looks like a time is read or refused, unless other columns already say what it could say."""

    def __init__(self, rows: Rows, columns: list[str]) -> None:
        self.notes: list[str] = []
        self.problems: list[str] = []
        self.doubtful: dict[str, str] = {}
        """The columns that are passed over only if they lie outside the recordings, each with its problem otherwise."""
        self.labels = {re.sub(r"[\W\d_]", "", row.get("label", "").casefold()) for _, row in rows} - {""}
        every = [
            _Column(name, cells, *meaning_of(name))
            for name in sorted(columns, key=lambda name: name not in OWN)
            if (cells := [row[name].casefold() for _, row in rows if row[name].casefold() not in NO_VALUE])
        ]
        times = [c for c in every if c.name in OWN or (c.count(r"[-+−]?[.,]?\d.*") and not c.is_dated())]
        self.notes += [PASSED_OVER.format(c.name) for c in every if c.role and c.name not in OWN and c.is_dated()]
        # Of several columns for one role the sheet's own counts, or else the first that is unlike times of day.
        times.sort(key=lambda column: column.name not in OWN and column.is_late())
        self.used = {column.role: column for column in reversed(times) if column.role}
        if "duration" in self.used and (end := self.used.get("end")):
            del self.used["end" if self.used["duration"].name == "duration" or end.is_late() else "duration"]
        self._set_times_of_day_aside()
        self.explained = {*self.doubtful, *(column.name for column in self.used.values())}
        """The names of the columns that need no further remark."""
        for column in self.used.values():
            self._review(column)
        for column in times:
            if column.name not in self.explained and not column.name.startswith("note"):
                self._review_unused(column, rows)

    def _set_times_of_day_aside(self) -> None:
        edges = [column for column in self.used.values() if column.role != "duration"]
        if any(column.count(COLONS) and not column.fits_a_clock() for column in edges):
            return
        late, alone = any(column.is_late() for column in edges), len(self.used) == 1
        for column in (c for c in edges if c.fits_a_clock() and (late or (alone and c.name not in OWN))):
            problem = (
                f"the column '{column.name}' may hold times of day, such as {column.cells[0]}. If these count from the "
                f"recording's start, call it '{column.role} (m:ss)'. {ESCAPE}"
            )
            if column.name in OWN:
                self.problems.append(problem)
            else:
                self.doubtful[self.used.pop(column.role).name] = problem
                self.notes.append(PASSED_OVER.format(column.name))

    def doubt(self, row: dict[str, str]) -> tuple[float, str] | None:
        """The earliest time in a row that is passed over, and the problem if the recording lasts longer than that."""
        cells = ((re.match(COLONS, row[name]), problem) for name, problem in self.doubtful.items())
        return min(((parse_time(cell[0]), problem) for cell, problem in cells if cell), default=None)

    def _review(self, column: _Column) -> None:
        name, colons = column.name, column.count(COLONS)
        bare = not column.unit and any(map(number_or_none, column.cells))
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
        if column.role and not column.is_late():
            self.explained.add(column.name)
            if differing := [number for number, row in rows if not self._agrees(column, row)]:
                placing = " and ".join(f"'{used.name}'" for used in self.used.values()) or "no column"
                # Unequal times in two units may be the parts of one, as `start_min` and `start_sec` are.
                is_part = column.unit and self.used.get(column.role, column).unit not in ("", column.unit)
                (self.problems if is_part else self.notes).append(
                    f"the spans are placed by {placing}. The column '{column.name}' says otherwise in {len(differing)} "
                    f"rows, first in row {differing[0]}, and is not followed. Give each time in one column."
                )
        elif self._lacks(role := column.role or self._possible_role(column, rows)):
            problem = (
                f"the column '{column.name}' looks like a time. To use it, call it "
                f"{repr(role) if role in ROLES else '`start`, `end` or `duration`'} and give seconds, or add its "
                f"unit, as in 'start (min)' or 'end (m:ss)'. {ESCAPE}"
            )
            if column.fits_a_clock():
                self.doubtful[column.name] = problem
            else:
                self.explained.add(column.name)
                self.problems.append(problem)

    def _agrees(self, column: _Column, row: dict[str, str]) -> bool:
        onset, duration = self.extent(row, [])
        value = _seconds(row, column, [])
        expected = {"start": onset, "duration": duration, "end": duration and onset + duration}[column.role]
        return value is None or (expected is not None and abs(value - expected) < 0.01)

    def _possible_role(self, column: _Column, rows: Rows) -> str:
        """The role that a column of another name may have, `any` if that is open, or '' if it is no such time."""
        letters = re.sub(r"[\W\d_]", "", column.name)
        # `rest_end` is a time and `kss_end` a rating, because only the first names a part of the recording.
        part = "|".join([TRIAL, PART, COUNT, *self.labels, "time(stamp)?|sec(ond)?s?|ms|min(ute)?s?"])
        after = f"(p?ed)?({part}|{UNIT}|at|of|in|rel(ative)?|clock){{0,4}}"
        for role, names in (ROLES | {"start": f"{ROLES['start']}|latency"}).items():
            if re.fullmatch(f"t?({part}){{0,3}}({names}){after}", letters) and not re.fullmatch(NO_TIMES, column.name):
                # Where no span has a start, `trial_duration` and `span_length` describe the task.
                return "" if role == "duration" and "start" not in self.used and re.search(TRIAL, letters) else role
        if _describes_the_person(column.name, rows):
            return ""
        if edge := re.search(
            rf".onset|onset..|(start|begin|(?<![a-z])end|stop)(.*time|[\W_]+({UNIT})\W*$)", column.name
        ):
            return "end" if edge[1] in ("end", "stop") else "start"
        counting = set(map(str, range(max(5, len(set(column.cells)) + 1))))
        numbers_visits = column.name == "time" and set(column.cells) <= counting
        named = re.fullmatch(rf"time(stamp|range|span|window)?(in)?({UNIT})?|t?(sec(ond)?s|minutes)|tm?s(ec)?", letters)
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


def _describes_the_person(column: str, rows: Rows) -> bool:
    """True if the cells differ between people but never within one, as those of `age_of_onset` do."""
    people = {row["participant"] for _, row in rows}
    pairs = {(row["participant"], row[column]) for _, row in rows}
    return len(pairs) == len(people) < len(rows) and len({cell for _, cell in pairs}) > 1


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
