"""Read YAML without its guesses: `no`, `001` and `1e-3` stay text until a setting says what they are."""

import unicodedata
from pathlib import Path
from typing import Any

import yaml

from eeg_workload.errors import UserError
from eeg_workload.tables import read_text

MOST_BYTES, MOST_DEPTH, MOST_VALUES = 1 << 20, 20, 100_000


def read_yaml(path: Path) -> dict[str, Any]:
    if path.is_file() and path.stat().st_size > MOST_BYTES:
        raise UserError(f"{path}: a study file may have at most 1 MB. Is this the right file?")
    text = read_text(path).replace("\xa0", " ")  # as pasted from a web page
    try:
        depth = 0
        for event in yaml.parse(text, yaml.SafeLoader):
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
            if depth > MOST_DEPTH:
                raise UserError(f"{path}: nested over {MOST_DEPTH} levels deep. Check its brackets and indentation.")
        root = yaml.compose(text, yaml.SafeLoader)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        where = f", line {mark.line + 1}" if mark else ""
        raise UserError(
            f"{path}{where}: not valid YAML ({getattr(error, 'problem', None) or error}). Indent with spaces, "
            "close each bracket, and put single quotes around text with ':', '#' or '\\'."
        ) from None
    if not isinstance(root, yaml.MappingNode):
        raise UserError(f"{path}: a study file is a list of `key: value` lines, starting with `recordings:`.")
    return _Reader(path).read(root)


class _Reader:
    def __init__(self, path: Path) -> None:
        self.path, self.count = path, 0
        self.problems: list[str] = []

    def read(self, root: yaml.Node) -> Any:
        value = self.convert(root, 0)
        if self.problems:
            raise UserError(*self.problems)
        return value

    def convert(self, node: yaml.Node, depth: int) -> Any:
        self.count += 1
        if self.count > MOST_VALUES or depth > MOST_DEPTH:
            raise UserError(f"{self.path}: its aliases expand to too many values. Write them out.")
        if isinstance(node, yaml.ScalarNode):
            return None if node.tag.endswith(":null") else unicodedata.normalize("NFC", node.value)
        if isinstance(node, yaml.SequenceNode):
            return [self.convert(item, depth + 1) for item in node.value]
        merged: dict[str, Any] = {}
        written: dict[str, Any] = {}
        for key, item in node.value:
            value, where = self.convert(item, depth + 1), f"{self.path}, line {key.start_mark.line + 1}"
            bases = value if isinstance(value, list) else [value]
            if key.tag.endswith(":merge") and all(isinstance(base, dict) for base in bases):
                for base in bases:
                    merged = base | merged
            elif not isinstance(key, yaml.ScalarNode):
                self.problems.append(f"{where}: a key must be plain text.")
            elif key.value in written:
                self.problems.append(f"{where}: the key '{key.value}' occurs twice. Remove one.")
            else:
                written[key.value] = value
        return merged | written


def as_text(value: Any) -> Any:
    """Values that Snakemake parsed from `--config`, as `read_yaml` would give them."""
    if isinstance(value, dict):
        return {str(key): as_text(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(as_text, value))
    return None if value is None or value == "null" else str(value)


def merge(base: dict[str, Any], top: dict[str, Any]) -> dict[str, Any]:
    both = {key for key in top if isinstance(top[key], dict) and isinstance(base.get(key), dict)}
    return base | top | {key: merge(base[key], top[key]) for key in both}
