"""The one error that users are meant to see."""

import difflib
from collections.abc import Iterable


class UserError(Exception):
    """Problems that the user can mend. Each names the place and the fix; none gets a traceback."""

    def __init__(self, *problems: str) -> None:
        self.problems = list(dict.fromkeys(problems))
        super().__init__("\n".join(self.problems))

    def explain(self, most: int = 50) -> str:
        if len(self.problems) == 1:
            return f"Error: {self.problems[0]}"
        lines = [f"Found {len(self.problems)} problems:", *(f"  - {p}" for p in self.problems[:most])]
        if len(self.problems) > most:
            lines.append(f"  ... and {len(self.problems) - most} more.")
        return "\n".join(lines)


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
