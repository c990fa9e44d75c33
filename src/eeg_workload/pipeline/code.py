"""Digests of the code that a task runs, found without importing it. Comments, docstrings and layout do not count."""

import ast
import hashlib
import importlib.util
import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any

INERT = re.compile(
    r"eeg_workload(\.(errors|settings|store|tables|(recordings|features|models|analysis)\.settings|models\.\w+_settings"
    r"|training\.(checkpoints|device|stopping|machine|gradient_check|builds|examination|opened_cubes)))?"
)
"""Modules that change no number. Settings reach a task's key by their values."""


def code_digests(modules: Iterable[str]) -> dict[str, str]:
    """Of each file that holds `modules` or what they import from their own package. No third-party library counts."""
    return _remembered(tuple(sorted(set(modules))))


@cache
def _remembered(modules: tuple[str, ...]) -> dict[str, str]:
    return read_code(modules)


def read_code(modules: Iterable[str]) -> dict[str, str]:
    """As `code_digests`, from the files as they are now."""
    digests: dict[str, str] = {}
    queue, seen = list(modules), set()
    while queue:
        module = queue.pop()
        if module in seen or INERT.fullmatch(module) or not (file := _locate(module)):
            continue
        seen.add(module)
        name = "/".join(file.parts[-module.count(".") - (2 if file.stem == "__init__" else 1) :])
        digests[name], imported = _scan(module, file, file.read_bytes())
        queue += imported
        if (template := file.with_suffix(".html")).is_file():
            digests[name.removesuffix("py") + "html"] = _checksum(template.read_text(encoding="utf-8"))
    return digests


def changed_files(before: dict[str, str] | None, now: dict[str, str]) -> list[str]:
    """Empty where `before` is unknown, as in the records of release 0.1.0."""
    return sorted({name.removeprefix("eeg_workload/") for name, _ in before.items() ^ now.items()}) if before else []


def _checksum(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:12]


@cache
def _locate(module: str) -> Path | None:
    package, *inner = module.split(".")
    spec = importlib.util.find_spec(package)
    if spec and not inner:
        return Path(spec.origin) if spec.origin and spec.origin.endswith(".py") else None
    bases = [Path(folder, *inner) for folder in (spec and spec.submodule_search_locations) or []]
    files = (file for base in bases for file in (base.with_suffix(".py"), base / "__init__.py"))
    return next(filter(Path.is_file, files), None)


@cache
def _scan(module: str, file: Path, source: bytes) -> tuple[str, list[str]]:
    """A module's checksum, and the modules that it may import."""
    package = module if file.stem == "__init__" else module.rpartition(".")[0]
    names: list[str] = []
    words: list[str] = []

    def spell(node: Any) -> None:
        """Unlike `ast.dump`, without the empty fields that each version of Python adds."""
        kind: Any = type(node)  # quicker than isinstance, which counts over 100,000 nodes
        if kind is ast.Name:
            words.append(f"{node.id})")
        elif kind is ast.Constant:
            words.append(f"={node.value!a})")
        elif not issubclass(kind, ast.AST):
            words.append(ascii(node))
        elif kind is not ast.Pass and not (kind is ast.Expr and type(node.value) is ast.Constant):
            if kind is ast.Import:
                names.extend(alias.name for alias in node.names)
            elif kind is ast.ImportFrom:
                base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                names.extend([base, *(f"{base}.{alias.name}" for alias in node.names)])
            words.append(f"{kind.__name__}(")
            for field in kind._fields:
                if field != "ctx" and (value := getattr(node, field, None)):
                    words.append(f"{field}:")
                    for item in value if type(value) is list else [value]:
                        spell(item)
            words.append(")")

    for statement in ast.parse(source).body:
        spell(statement)
    return _checksum(" ".join(words)), [name for name in names if _is_own(name.partition(".")[0], module, file)]


def _is_own(top: str, module: str, file: Path) -> bool:
    """In the same package, in this one, or a script beside a user's single-file module."""
    beside = "." not in module and file.with_name(f"{top}.py").is_file()
    return beside or top in (module.partition(".")[0], "eeg_workload")
