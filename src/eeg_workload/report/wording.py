"""Numbers and lists as they read in a sentence."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable
from typing import TypeVar

import pandas as pd

from eeg_workload.phrases import joined

Key = TypeVar("Key", bound=Hashable)


def p_value(p: float) -> str:
    if math.isnan(p):
        return "n/a"
    return "< 0.0001" if p < 1e-4 else f"{p:.4f}"


def p_is(p: float) -> str:
    return f"p {p_value(p)}" if p < 1e-4 else f"p = {p_value(p)}"


def named(name: object) -> str:
    """Mark a name from the study file. The page sets what stands between backticks apart from the prose."""
    return "`" + str(name).replace("`", "'") + "`"


def listing(names: Iterable[object]) -> str:
    return joined(map(named, names))


def interval_in_words(low: float, high: float, alpha: float, form: str = ".2f") -> str:
    return f"{100 * (1 - alpha):g}% interval {low:{form}} to {high:{form}}"


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def spanning(values: Iterable[float]) -> str:
    """Write the range of the values, as in '19' or '17 to 19'."""
    texts = [f"{round(value, 2):,.10g}" for value in sorted(values)]
    return texts[0] if texts[0] == texts[-1] else f"{texts[0]} to {texts[-1]}"


def mean_and_sd(values: pd.Series, form: str, unit: str = "") -> str:
    mean = f"{values.mean():{form}}{unit}"
    return f"{mean} (SD {values.std():{form}})" if len(values) > 1 else mean


def alike(texts: dict[Key, str]) -> dict[str, list[Key]]:
    """Group the keys by their text, so that each text is said once."""
    keys = defaultdict(list)
    for key, text in texts.items():
        keys[text].append(key)
    return dict(keys)
