"""A digest of the code that a task runs, found without importing it."""

import ast
import hashlib
import importlib.util
from collections.abc import Iterable
from functools import cache
from pathlib import Path

from eeg_workload.store import digest

INERT = {
    f"eeg_workload.{name}"
    for name in (
        *("errors", "settings", "store", "tables", "training.checkpoints", "training.device"),
        *(f"{stage}.settings" for stage in ("recordings", "features", "models", "analysis")),
        *("models.network_settings", "models.estimator_settings"),
    )
}
"""Modules that change no number. Settings reach a task's key by their values."""


def code_digest(modules: Iterable[str]) -> str:
    return _digest(tuple(sorted(set(modules))))


@cache
def _digest(modules: tuple[str, ...]) -> str:
    """Covers `modules` and what they import from their own package, but no third-party library."""
    found: dict[str, str] = {}
    queue = list(modules)
    while queue:
        module = queue.pop()
        if module not in found and module not in INERT and (scanned := _scan(module)):
            found[module] = scanned[0]
            queue += scanned[1]
    return digest(found)


def _locate(module: str) -> Path | None:
    package, *inner = module.split(".")
    spec = importlib.util.find_spec(package)
    if spec and not inner and spec.origin:
        return Path(spec.origin)
    bases = [Path(folder, *inner) for folder in (spec and spec.submodule_search_locations) or []]
    return next(
        (file for base in bases for file in (base.with_suffix(".py"), base / "__init__.py") if file.is_file()), None
    )


@cache
def _scan(module: str) -> tuple[str, list[str]] | None:
    """A module's checksum, with that of a template of its name, and the modules that it may import."""
    file = _locate(module)
    if file is None or file.suffix != ".py":
        return None
    source = file.read_bytes()
    package = module if file.name == "__init__.py" else module.rpartition(".")[0]
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            names += [base, *(f"{base}.{alias.name}" for alias in node.names)]
    if file.with_suffix(".html").is_file():
        source += file.with_suffix(".html").read_bytes()
    checksum = hashlib.sha256(source.replace(b"\r\n", b"\n")).hexdigest()
    return checksum, [name for name in names if _is_own(name.partition(".")[0], module, file)]


def _is_own(top: str, module: str, file: Path) -> bool:
    """In the same package, in this one, or a script beside a user's single-file module."""
    beside = "." not in module and file.with_name(f"{top}.py").is_file()
    return beside or top in (module.partition(".")[0], "eeg_workload")
