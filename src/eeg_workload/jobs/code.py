"""Which code a job runs, and checksums of it. The files are parsed and not imported, so planning stays quick.

A job's code is its script, the modules that it loads by name, and all that these import from this package or from the
user's own files. Comments, docstrings and layout do not count, and neither do third-party libraries.
"""

import ast
import hashlib
import importlib.util
import sys
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from eeg_workload.errors import UserError

PACKAGE = "eeg_workload"
NO_LOGIC_FOR_NUMBERS = {
    "__init__.py": "It only forwards the public names.",
    "errors.py": "It words error messages.",
    "registry.py": "It only names classes. The class that a job's kind leads to is in the job's key.",
    "store.py": "It moves finished files and checks them.",
    "jobs/": "It starts a script and hands it its settings, which are in the key.",
    "training/builds.py": "It advises on which build of torch to install.",
    "training/machine.py": "It decides whether frames lie in memory or on a disk.",
}
"""The only files of this package that a job may run without having them in its key."""
ONLY_DECLARE = ("typing", "pydantic", "eeg_workload.settings")
"""Importing one more name from these, to declare a setting, is no change by itself."""
ANY_SETTING = "**"
"""Stands for code that passes settings on as `**options`, and so can use one without naming it."""


@dataclass(frozen=True)
class Code:
    checksums: dict[str, str]
    """For each file, by its path from the top of its package."""
    modules: list[str]

    @cached_property
    def digest(self) -> str:
        return _checksum(str(sorted(self.checksums.items())))


@dataclass
class _Piece:
    """A file without its optional definitions within classes, or one such definition."""

    needed_by: frozenset[str] = frozenset()
    """An optional definition counts only if other code of the job mentions one of these names."""
    words: list[str] = field(default_factory=list)
    mentions: set[str] = field(default_factory=set)
    imports: list[str] = field(default_factory=list)

    @cached_property
    def text(self) -> str:
        return " ".join(self.words)


def read_code(script: Path | None, sources: Iterable[str] = ()) -> Code:
    """Find a job's code as it is on disk now. A source is `module`, or `module:Class` for the class of a kind."""
    if script and not script.is_file():
        raise UserError(f"The script {script} is missing. Each stage needs one that is named after its rule.")
    sources = sorted(set(sources))
    checksums = {source: "" for source in sources if ":" in source}
    queue, modules = [source.partition(":")[0] for source in sources], {}
    files = {f"scripts/{script.name}": _pieces("", script, script.read_bytes())} if script else {}
    counted: dict[str, dict[int, _Piece]] = {name: {} for name in files}
    mentioned: set[str] = set()
    has_grown = True
    while has_grown:  # a piece that counts can import further files, and can mention further optional pieces
        has_grown = False
        while queue:
            module = queue.pop()
            if module and module not in modules and (file := _locate(module)):
                name = "/".join(file.parts[-module.count(".") - (2 if file.stem == "__init__" else 1) :])
                modules[module], files[name], counted[name] = file, _pieces(module, file, file.read_bytes()), {}
                queue.append(module.rpartition(".")[0])  # importing a module runs its package's __init__.py
        for name, pieces in files.items():
            for number, piece in enumerate(pieces):
                if number not in counted[name] and (not piece.needed_by or piece.needed_by & mentioned):
                    counted[name][number], has_grown = piece, True
                    mentioned |= set() if holds_no_logic_for_numbers(name) else piece.mentions
                    queue += piece.imports

    for name, pieces_by_number in counted.items():
        text = " ".join(piece.text for _, piece in sorted(pieces_by_number.items()) if piece.words)
        if text and not holds_no_logic_for_numbers(name):
            checksums[name] = _checksum(text)
    for module, file in modules.items():
        if (template := file.with_suffix(".html")).is_file():
            checksums[f"{module.replace('.', '/')}.html"] = _checksum(template.read_text(encoding="utf-8"))
    return Code(checksums, list(modules))


def holds_no_logic_for_numbers(name: str) -> bool:
    return name.startswith(tuple(f"{PACKAGE}/{path}" for path in NO_LOGIC_FOR_NUMBERS))


def changed_files(before: dict[str, str] | None, now: dict[str, str]) -> list[str]:
    """Name the files whose checksums differ. None are known if `before` is None, as in the records of release 0.1.0."""
    if not before:
        return []
    edited = {name for name in before.keys() & now.keys() if before[name] != now[name]}
    return sorted(name.removeprefix(f"{PACKAGE}/") for name in edited or before.keys() ^ now.keys())


def _checksum(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def _locate(module: str) -> Path | None:
    package, *inner = module.split(".")
    spec = _find_package(package) if package == PACKAGE else importlib.util.find_spec(package)
    if spec and not inner:
        return Path(spec.origin) if spec.origin and spec.origin.endswith(".py") else None
    return _locate_within(tuple((spec and spec.submodule_search_locations) or ()), tuple(inner))


_find_package = cache(importlib.util.find_spec)


@cache
def _locate_within(folders: tuple[str, ...], inner: tuple[str, ...]) -> Path | None:
    bases = [Path(folder, *inner) for folder in folders]
    files = (file for base in bases for file in (base.with_suffix(".py"), base / "__init__.py"))
    return next(filter(Path.is_file, files), None)


def _needed_by(definition: ast.stmt) -> frozenset[str]:
    """The names whose mention makes this definition within a class count, or none if it always counts.

    Two sorts of definition cannot change a number unless some code uses them: those that put a kind into words, and a
    setting that was declared with `added`.
    """
    match definition:
        case ast.AnnAssign(target=ast.Name(id=name), value=ast.Call(func=ast.Name(id="added"))):
            return frozenset([name, ANY_SETTING])
        case ast.AnnAssign(target=ast.Name(id=name)) | ast.Assign(targets=[ast.Name(id=name)]):
            pass
        case ast.FunctionDef(name=name, decorator_list=[] | [ast.Name(id="property")]):
            pass
        case _:
            return frozenset()
    return frozenset([name] if name in ("phrase", "paper") or name.startswith("describe") else [])


@cache
def _pieces(module: str, file: Path, source: bytes) -> list[_Piece]:
    """Spell out a file's syntax tree. Unlike `ast.dump`, this leaves out the empty fields that each Python adds."""
    package = module if file.stem == "__init__" else module.rpartition(".")[0]
    is_a_users = module.partition(".")[0] not in ("", PACKAGE)
    may_get_settings = is_a_users or module.startswith(f"{PACKAGE}.models.")
    pieces = [_Piece()]

    def spell(node: Any, piece: _Piece) -> None:
        kind: Any = type(node)  # quicker than isinstance, which counts over 100,000 nodes
        if kind is ast.Name:
            piece.words.append(f"{node.id})")
        elif kind is ast.Constant or not issubclass(kind, ast.AST):  # a value, or a name such as an attribute's
            value = node.value if kind is ast.Constant else node
            piece.words.append(f"={value!a})")
            if type(value) is str:
                piece.mentions.add(value)
        elif kind is ast.If and getattr(node.test, "id", "") == "TYPE_CHECKING" and not node.orelse:
            return
        elif kind is not ast.Pass and not (kind is ast.Expr and type(node.value) is ast.Constant):
            if kind is ast.Import:
                piece.imports += [alias.name for alias in node.names]
            elif kind is ast.ImportFrom:
                base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                piece.imports += [base, *(f"{base}.{alias.name}" for alias in node.names)]
                if base in ONLY_DECLARE:
                    return
            elif (kind is ast.arguments and node.kwarg and may_get_settings) or (
                kind is ast.keyword and node.arg is None and is_a_users
            ):
                piece.mentions.add(ANY_SETTING)
            spell_fields(node, piece)

    def spell_fields(node: ast.AST, piece: _Piece) -> None:
        piece.words.append(f"{type(node).__name__}(")
        for name in node._fields:
            if name != "ctx" and (value := getattr(node, name, None)):
                piece.words.append(f"{name}:")
                for item in value if type(value) is list else [value]:
                    if type(node) is ast.ClassDef and name == "body" and (names := _needed_by(item)):
                        pieces.append(definition := _Piece(names, [node.name]))
                        spell(item, definition)
                    else:
                        spell(item, piece)
        piece.words.append(")")

    try:
        statements = ast.parse(source).body
    except SyntaxError as error:
        raise UserError(f"{file}, line {error.lineno}: {error.msg}. Correct the code.") from None
    for statement in statements:
        spell(statement, pieces[0])
    for piece in pieces:
        piece.imports = [name for name in piece.imports if _is_own(name.partition(".")[0], module)]
    return pieces


def _is_own(top: str, importer: str) -> bool:
    """True if `top` is this package or the importer's, or if it is a user's import that lies outside site-packages."""
    if top in (PACKAGE, importer.partition(".")[0]):
        return True
    if importer.partition(".")[0] == PACKAGE or top in sys.stdlib_module_names:
        return False
    try:
        spec = importlib.util.find_spec(top)
    except (ImportError, ValueError):
        return False
    places = [spec.origin or "", *(spec.submodule_search_locations or [])] if spec else []
    return any(places) and not any(part.endswith("-packages") for place in places for part in Path(place).parts)
