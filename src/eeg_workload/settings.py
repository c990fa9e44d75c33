"""Base classes of all settings. The docstring under a field is its entry in the reference page."""

import importlib
from collections import Counter
from types import NoneType
from typing import Annotated, Any, ClassVar, Self, get_args

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator
from pydantic_core import InitErrorDetails, PydanticCustomError, ValidationError

from eeg_workload.errors import suggest

LARGEST = 1e20
"""For any number of any setting, a plug-in's too. It leaves room for a seed of 64 bits."""
TOO_LARGE = f"the number is too large: the limit for any setting is {LARGEST:g}. Lower it."


def import_object(path: str) -> Any:
    """Import `package.module:Thing`."""
    module, _, name = path.partition(":")
    return getattr(importlib.import_module(module), name)


def check_name(name: str) -> str:
    """Names from the study file become folder names."""
    if not (0 < len(name) <= 60 and name[0].isalnum() and all(c.isalnum() or c in "_-." for c in name)):
        raise ValueError(
            f"'{name}' cannot name a folder. Use up to 60 letters, digits, '_', '-' and '.', "
            "starting with a letter or digit."
        )
    return name


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str | int | float) else value


def _distinct(values: list[Any]) -> list[Any]:
    counts = Counter(map(repr, values))  # a value may be a list, which has no hash
    if twice := [value for value in values if counts[repr(value)] > 1]:
        raise ValueError(f"'{twice[0]}' is listed twice. Remove one.")
    return values


Name = Annotated[str, AfterValidator(check_name)]
OneOrMore = BeforeValidator(_as_list)
Distinct = AfterValidator(_distinct)


def added(default: Any, **limits: Any) -> Any:
    """Declare a setting that is new in an existing class. Its default must do what the code did before.

    It is not stored while it has that default, so the stored settings of earlier results still match.
    """
    return Field(default, exclude_if=lambda value: value == default, **limits)


def _refusal(place: tuple[int | str, ...], why: str) -> InitErrorDetails:
    return InitErrorDetails(type=PydanticCustomError("refused", "{why}", {"why": why}), loc=place, input=None)


def _absurd(value: Any) -> bool:
    if isinstance(value, dict):
        return any(map(_absurd, value.values()))
    if isinstance(value, list | tuple):
        return any(map(_absurd, value))
    return isinstance(value, int | float) and abs(value) > LARGEST


class Settings(BaseModel):
    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        str_strip_whitespace=True,
        validate_default=True,
        defer_build=True,
    )

    @model_validator(mode="wrap")
    @classmethod
    def _with_plain_errors(cls, value: Any, handler: Any) -> Any:
        value = {} if value is None else value  # a key with nothing after its colon
        if not isinstance(value, dict):
            return handler(value)
        known = cls.model_fields
        errors = [
            _refusal((str(key),), f"unknown key. {suggest(str(key), known)}") for key in value if key not in known
        ]
        # An empty value is the default, unless `null` means something for that key.
        given = {
            key: item
            for key, item in value.items()
            if key in known and (item is not None or NoneType in get_args(known[key].annotation))
        }
        try:
            result = handler(given)
        except ValidationError as error:
            if not errors:
                raise
            errors += [_refusal(problem["loc"], explain(problem)) for problem in error.errors()]
        else:
            errors += [_refusal((key,), TOO_LARGE) for key in given if _absurd(getattr(result, key))]
        if errors:
            raise ValidationError.from_exception_data(cls.__name__, errors)
        return result

    def dump(self) -> dict[str, Any]:
        return self.model_dump(mode="json", serialize_as_any=True)


def explain(error: Any) -> str:
    """One of pydantic's errors in plain words."""
    if error["type"] == "missing":
        return "this key is required. Add it."
    if error["type"] in ("refused", "value_error"):
        return str(error["msg"]).removeprefix("Value error, ")
    if error["type"] == "int_parsing_size":
        return TOO_LARGE
    if error["type"] in ("model_type", "dict_type"):
        return f"expected settings such as {{key: value}}, but found {error['input']!r:.60}."
    return f"{error['msg'][0].lower()}{error['msg'][1:]}, but found {error['input']!r:.60}."


class Kind(Settings):
    """Settings that choose their own class through the key `kind`."""

    registry: ClassVar[dict[str, str]] = {}
    kind: str
    """A built-in kind or `my_package.module:Thing`. Defaults to the entry's name."""

    @classmethod
    def load(cls, value: Any) -> Self:
        if isinstance(value, cls):
            return value
        if not isinstance(value, dict):
            raise ValueError(f"expected settings such as {{kind: {next(iter(cls.registry))}}}.")
        kind = str(value.get("kind", "")).strip()
        if kind not in cls.registry and ":" not in kind:
            raise ValueError(f"unknown kind '{kind}'. Set `kind`. {suggest(kind, cls.registry)}")
        try:
            chosen = import_object(cls.registry.get(kind, kind))
        except (ImportError, AttributeError, ValueError) as error:
            raise ValueError(f"cannot import '{kind}': {error}. Install it or add it to PYTHONPATH.") from None
        except Exception as error:  # a user's module can raise anything
            raise ValueError(f"cannot import '{kind}': {type(error).__name__}: {error}. Correct its code.") from None
        if not (isinstance(chosen, type) and issubclass(chosen, cls)):
            raise ValueError(f"'{kind}' must be a subclass of {cls.__module__}.{cls.__name__}.")
        return chosen.model_validate(value)

    def sources(self) -> list[str]:
        """Name this kind's class, and any module that it loads by name. Editing one of them reruns what it made."""
        return [self.registry.get(self.kind, self.kind)]
