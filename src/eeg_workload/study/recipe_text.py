"""Change the text of a shipped study, and keep its comments."""

import json
import re
from typing import Any

import yaml

NETWORKS = ("ann", "lstm", "lstm2", "bdlstm", "bdrlstm", "cnn", "mpcrnn")


def _lines_of(text: str, key: str) -> slice | None:
    """The lines of a top-level entry, without the comments and empty lines that follow it."""
    lines, root = text.splitlines(), yaml.compose(text, yaml.SafeLoader)
    entries = root.value if root else []
    firsts = [name.start_mark.line for name, _ in entries] + [len(lines)]
    for (name, _), first, last in zip(entries, firsts, firsts[1:], strict=False):
        if name.value == key:
            return slice(first, max(n for n in range(first, last) if lines[n].partition("#")[0].strip()) + 1)
    return None


def _replaced(text: str, place: slice | None, new: list[str]) -> str:
    lines = text.splitlines()
    lines[place or slice(len(lines), None)] = new
    return "\n".join(lines) + "\n"


def with_entry(text: str, key: str, value: Any, comment: str = "") -> str:
    """Set a top-level entry. The value is written as JSON, which is valid YAML and safely quotes a user's names."""
    line = f"{key}: {json.dumps(value, ensure_ascii=False)}"
    return _replaced(text, _lines_of(text, key), [f"{line}  # {comment}" if comment else line])


def without_entry(text: str, key: str) -> str:
    return _replaced(text, _lines_of(text, key), [])


def without_otsu(text: str) -> str:
    """Give every method the fixed threshold. The comment on such a line would no longer be true, and goes."""
    return re.sub(r"(?m)^([^#\n]*threshold: *)otsu([^#\n]*?) *(#.*)?$", r"\1fixed\2", text)


def with_networks_to_uncomment(text: str) -> str:
    """Add networks as comments. The study must have `stft` features, and one architecture on each line."""
    study, place = yaml.safe_load(text), _lines_of(text, "architectures")
    lines = text.splitlines()[place] if place else []
    spectra = next(name for name, features in study["features"].items() if features["kind"] == "stft")
    lines.append("  # The papers' networks, to compare with. They take far longer, and mpcrnn wants a GPU.")
    lines += [f"  # {name}: {{features: {spectra}}}" for name in NETWORKS]
    return _replaced(text, place, lines)
