"""The one error that users are meant to see."""

import difflib
import os
import re
import shlex
import subprocess
from collections import defaultdict
from collections.abc import Iterable

MANY_PLACES = 3


class UserError(Exception):
    """Problems that the user can mend. Each names the place and the fix; none gets a traceback."""

    def __init__(self, *problems: str) -> None:
        self.problems = list(dict.fromkeys(problems))
        super().__init__("\n".join(self.problems))

    def explain(self, most: int = 50) -> str:
        problems = said_once(self.problems)
        if len(problems) == 1:
            return f"Error: {problems[0]}"
        lines = [f"Found {len(problems)} problems:", *(f"  - {problem}" for problem in problems[:most])]
        if len(problems) > most:
            lines.append(f"  ... and {len(problems) - most} more.")
        return "\n".join(lines)


def said_once(problems: Iterable[str]) -> list[str]:
    """Of problems written `place: text`, those with one text at many places become one."""
    places = defaultdict(list)
    for problem in problems:
        place, colon, text = problem.partition(": ")
        places[text if colon else problem].append(place if colon else None)
    lines = []
    for text, its_places in places.items():
        if len(its_places) < MANY_PLACES or None in its_places:
            lines += [text if place is None else f"{place}: {text}" for place in its_places]
            continue
        first, *others = map(str, its_places)
        shared = re.sub(r"[^/,]*$", "", first)  # the folder, or the sheet
        where = listed((place.removeprefix(shared).strip() for place in others), most=4)
        lines.append(f"{first}: {text} The same goes for {where}.")
    return lines


def for_the_shell(path: os.PathLike[str] | str) -> str:
    """A path as a word of a command that the user is advised to run."""
    text = os.fspath(path)
    if text.startswith("-"):
        text = f"./{text}"
    return subprocess.list2cmdline([text]) if os.name == "nt" else shlex.quote(text)


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists them."""
    names = {name.casefold(): name for name in known}
    if near := difflib.get_close_matches(word.casefold(), names, n=1):
        return f"Did you mean '{names[near[0]]}'?"
    return f"Choose from: {listed(names.values(), most=40)}." if names else "There is nothing to choose from."


def listed(items: Iterable[object], most: int = 12) -> str:
    words = [str(item) for item in items]
    more = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + more
