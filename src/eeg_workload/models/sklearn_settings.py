"""The settings of a scikit-learn classifier or pipeline that a user's own function makes."""

import importlib.util
import math
import re
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

from pydantic import field_validator, model_validator

from eeg_workload.errors import UserError, suggest
from eeg_workload.models.settings import MOST_CANDIDATES, Architecture, Shape
from eeg_workload.phrases import Wording, in_words, joined
from eeg_workload.settings import import_object

if TYPE_CHECKING:
    from eeg_workload.features.settings import FeatureSet

WORDS = {"true": True, "True": True, "false": False, "False": False, "null": None, "None": None}
WHERE = "Put its file beside the study file, install it, or add its folder to PYTHONPATH."


def typed(value: Any) -> Any:
    """Turn the text of a study file into the number, truth value or None that it spells. Other text stays text."""
    if isinstance(value, dict):  # as in `class_weight: {0: 1, 1: 2}`
        return {typed(key): typed(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(typed, value))
    if not isinstance(value, str):
        return value
    if re.fullmatch(r"[+-]?\d{1,20}", value):
        return int(value)
    if re.fullmatch(r"[+-]?(\d{1,20}\.?\d*|\.\d+)([eE][+-]?\d{1,2})?", value):
        return float(value)
    return WORDS.get(value, value)


def new_estimator(name: str, parameters: dict[str, Any], seed: int = 0) -> Any:
    """Call the user's function, set the parameters, and give `seed` to every `random_state` that is unset."""
    from sklearn.base import clone

    try:
        made = import_object(name)()
    except Exception as error:  # the user's code may raise anything
        advice = "Correct the module, and name a function of it that takes no arguments."
        if isinstance(error, ModuleNotFoundError):
            is_the_users = f"{name.partition(':')[0]}.".startswith(f"{error.name}.")
            advice = WHERE if is_the_users else f"Install '{error.name}', which its module imports."
        raise UserError(f"`estimator: {name}` cannot be called ({error!r}). {advice}") from error
    if not all(hasattr(made, method) for method in ("fit", "get_params")) or not _classifies(made):
        raise UserError(f"`estimator: {name}` gave {made!r:.80}. Return a scikit-learn classifier or pipeline.")
    if unknown := sorted(set(parameters) - set(made.get_params())):
        raise UserError(
            f"`estimator: {name}` has no parameter '{unknown[0]}'. {suggest(unknown[0], made.get_params())}"
        )
    try:
        model = clone(made).set_params(**typed(parameters))  # a clone has forgotten any earlier fit
    except Exception as error:
        raise UserError(f"`estimator: {name}` cannot be set up ({error}). Correct its parameters.") from error
    unset = [key for key, value in model.get_params().items() if key.endswith("random_state") and value is None]
    return model.set_params(**dict.fromkeys(unset, seed))


def _classifies(model: Any) -> bool:
    """False for a class in place of an instance, and for a model that calls itself a regressor or a clusterer."""
    from sklearn.utils import get_tags

    try:
        role = "class" if isinstance(model, type) else get_tags(model).estimator_type
    except AttributeError:  # it does not inherit from BaseEstimator
        return False
    return role == "classifier" or (role is None and hasattr(model, "predict"))  # a stack has no `predict` until fitted


class Sklearn(Architecture):
    """Any scikit-learn classifier or pipeline. Its `grid` varies parameters by scikit-learn's names."""

    network: ClassVar[str] = "eeg_workload.models.sklearn_model:SklearnModel"
    phrase: ClassVar[str] = "the scikit-learn classifier that {estimator} makes, on {summary}"
    has_epochs: ClassVar[bool] = False
    takes_unscaled_frames: ClassVar[bool] = True
    estimator: str
    """`module:function`. The function takes no arguments, and returns an unfitted classifier or pipeline."""
    summary: Literal["mean", "last", "flatten", "signal", "matrices"] = "mean"
    """What X is. A table of each window's `mean` good frame, its `last` frame or all its frames (`flatten`); its
    `signal`, from `raw` features; or its covariance `matrices`, from `covariance` features. X is not scaled."""
    parameters: dict[str, Any] = {}
    """Values for `set_params`, such as `{svc__C: 0.1}`."""

    @field_validator("estimator")
    @classmethod
    def _names_a_function(cls, name: str) -> str:
        module, _, function = name.partition(":")
        if not all(map(str.isidentifier, [*module.split("."), function])) or module.endswith(".py"):
            raise ValueError(f"'{name}' is not `module:function`. For `forest` in models.py, write models:forest.")
        if module == "__main__":
            raise ValueError("jobs cannot see a script's or a notebook's functions. Move it to a file of its own.")
        return name

    @model_validator(mode="after")
    def _valid_grid(self) -> Self:
        """This replaces the base class's check, since only the estimator knows its parameters."""
        if unused := sorted(set(self.overrides()) - {"resample"}):
            raise ValueError(f"`{unused[0]}` is for networks. Remove it, or move it to `parameters`.")
        if math.prod(map(len, self.grid.values())) > MOST_CANDIDATES:
            raise ValueError(f"`grid` has over {MOST_CANDIDATES} combinations. List fewer values.")
        if twice := sorted(self.grid.keys() & self.parameters.keys()):
            raise ValueError(f"'{twice[0]}' is in both `grid` and `parameters`. Remove one.")
        for name in ("grid", "parameters"):
            object.__setattr__(self, name, typed(dict(sorted(getattr(self, name).items()))))
        return self

    @classmethod
    def named_code(cls, options: dict[str, Any]) -> str:
        """A bundle runs the user's function and the classes of the stored model, and so needs `--trust`."""
        return str(options.get("estimator") or "a stored scikit-learn model")

    def candidates(self) -> list[dict[str, Any]]:
        return [{"parameters": self.parameters | varied} if varied else {} for varied in super().candidates()]

    def sources(self) -> list[str]:
        return [*super().sources(), self.estimator]

    def require_code(self, run: bool) -> None:
        """Raise UserError if the module is missing. With `run`, also import it and make every candidate."""
        importlib.invalidate_caches()  # a notebook may have written the file a moment ago
        if not importlib.util.find_spec(package := re.split("[.:]", self.estimator)[0]):
            raise UserError(f"`estimator`: there is no module '{package}'. {WHERE}")
        for candidate in self.candidates() if run else []:
            new_estimator(self.estimator, candidate.get("parameters", self.parameters))

    def unfit(self, features: "FeatureSet") -> str:
        if self.summary == "signal" and not features.is_signal:
            return "`summary: signal` needs features of the kind `raw`"
        if self.summary == "matrices" and not features.is_log_covariance:
            return "`summary: matrices` needs features of the kind `covariance`"
        if self.summary == "mean" and features.is_signal:
            return "the mean of frames of signal holds nothing (for pyRiemann, set `summary: signal`)"
        return ""

    def effort(self, shape: Shape) -> tuple[float, float]:
        """The estimator is unknown, so this is generous: a cluster ends a job that outlasts its request."""
        return 5000 * shape.inputs, 5000 * shape.inputs * (1 if self.summary in ("mean", "last") else shape.length)

    def copies_in_memory(self, length: int) -> float:
        return super().copies_in_memory(length) * (length if self.summary in ("flatten", "signal") else 1)

    def describe_settings(self) -> dict[str, Any]:
        return {"estimator": self.estimator}

    def describe_further(self, wording: Wording) -> None:
        wording.settings["summary"] = {
            "mean": "the mean of a window's good frames",
            "last": "a window's last frame",
            "flatten": "a whole window",
            "signal": "a window's signal",
            "matrices": "the log-Euclidean mean of a window's good covariances",
        }[self.summary]
        values = {key: [value] for key, value in self.parameters.items()} | self.grid
        if values:
            wording.template += " ({values})"
            wording.settings["values"] = ", ".join(f"{k} {joined(map(in_words, v), 'or')}" for k, v in values.items())

    def describe_libraries(self) -> list[str]:
        return ["pyriemann"] if self.summary in ("signal", "matrices") else []
