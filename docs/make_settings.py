"""Print docs/settings.md from the settings' own types, defaults and docstrings."""

import ast
import inspect
import json
from collections import defaultdict
from functools import cache
from itertools import pairwise

from pydantic_core import to_jsonable_python

from eeg_workload.analysis.settings import Analysis, Statistics
from eeg_workload.deploy.settings import Deploy
from eeg_workload.features.settings import FeatureSet, Maps
from eeg_workload.methods.settings import Method
from eeg_workload.models.settings import Architecture, Optimization
from eeg_workload.preprocessing.settings import Preprocessing
from eeg_workload.recordings.settings import Reading
from eeg_workload.recordings.sources import Source
from eeg_workload.report.settings import Report
from eeg_workload.settings import Kind, Settings, import_object
from eeg_workload.study.settings import StudySettings
from eeg_workload.training.settings import Training


@cache
def docstrings(model: type) -> dict[str, str]:
    """The text under each field. pydantic can find these too, but that would slow every dry run."""
    found = {
        name: text for base in model.__bases__ if issubclass(base, Settings) for name, text in docstrings(base).items()
    }
    for field, after in pairwise(ast.parse(inspect.getsource(model)).body[0].body):
        if isinstance(field, ast.AnnAssign) and isinstance(after, ast.Expr):
            found[field.target.id] = " ".join(after.value.value.split())
    return found


def fields(model: type[Settings]) -> dict[str, tuple[str, str]]:
    model.model_rebuild(force=True)
    found = {}
    for name, field in model.model_fields.items():
        assert name in docstrings(model), f"{model.__name__}.{name} has no docstring"
        default = "required" if field.is_required() else json.dumps(to_jsonable_python(field.default)).replace('"', "")
        nested = isinstance(field.default, Settings) or name == "analyses" or len(default) > 120
        found[name] = ("" if nested or default == "null" else f"`{default}`", docstrings(model)[name])
    return found


def table(model: type[Settings], *bases: type[Settings]) -> str:
    """Leaves out what a base has already said."""
    said = {item for base in bases for item in fields(base).items()}
    rows = [f"| `{name}` | {own[0]} | {own[1]} |" for name, own in fields(model).items() if (name, own) not in said]
    return "\n".join(["| Key | Default | Meaning |", "|---|---|---|", *rows, ""]) if rows else ""


def kinds(title: str, base: type[Kind]) -> list[str]:
    by_class = defaultdict(list)
    for kind, path in base.registry.items():
        by_class[import_object(path)].append(f"`{kind}`")
    parts = [f"## `{title}`\n", table(base, Optimization).replace("`required`", "")]
    for model, names in by_class.items():
        parts += [f"### {', '.join(names)}\n", f"{inspect.cleandoc(model.__doc__)}\n", table(model, base)]
    return parts


def page() -> str:
    parts = ["# Settings\n", "Every key of a study file. `make reference` writes this page from the code.\n"]
    parts.append(table(StudySettings))
    sections = {"reading": Reading, "preprocessing": Preprocessing, "training": Training, "statistics": Statistics}
    sections |= {"statistics.analyses.NAME": Analysis, "report": Report, "deploy": Deploy}
    for title, model in sections.items():
        parts += [f"## `{title}`\n", f"{model.__doc__}\n" * bool(model.__doc__), table(model)]
    parts += [*kinds("recordings", Source), *kinds("features", FeatureSet)]
    parts += ["### The `maps` of a feature set\n", f"{Maps.__doc__}\n", table(Maps)]
    parts += [*kinds("architectures", Architecture), *kinds("methods", Method)]
    return "\n".join(filter(None, parts))


if __name__ == "__main__":
    print(page(), end="")
