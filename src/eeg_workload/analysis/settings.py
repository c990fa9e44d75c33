"""The `statistics` section of a study."""

from typing import Annotated, Literal, get_args

from pydantic import Field, field_validator

from eeg_workload.settings import Name, OneOrMore, Settings

Axis = Literal["features", "architecture", "sequence_length", "method"]
AXES: list[str] = list(get_args(Axis))
"""A grid point is one level of each."""
LEAST_ALPHA = 1e-9
"""SciPy cannot find the studentized range much further out."""
Exclusion = Annotated[dict[Axis, Annotated[list[str], OneOrMore]], Field(min_length=1)]


class Analysis(Settings):
    """An ANOVA with Tukey's test. One observation is one grid point."""

    response: Literal["mean", "variance"] = "mean"
    """The mean or the variance of the metric over participants."""
    interactions: bool | list[str] = True
    """All two-way interactions, none, or a list such as `["sequence_length:method"]`."""
    exclude: list[Exclusion] = []
    """Levels or points to leave out, such as `[{architecture: cnn}, {architecture: lstm, sequence_length: 10}]`."""

    factors: Annotated[list[str], OneOrMore] | None = None
    """By default the axes. Morlet features also offer `includes_mean`, `includes_variance` and so on."""

    @field_validator("interactions")
    @classmethod
    def _pairs(cls, terms: bool | list[str]) -> bool | list[str]:
        for term in [] if isinstance(terms, bool) else terms:
            if not len(term.split(":")) == len(set(term.split(":"))) == 2:
                raise ValueError(f"write '{term}' as two factors, such as sequence_length:method.")
        return terms


class Statistics(Settings):
    metric: Literal["balanced_accuracy", "accuracy"] = "balanced_accuracy"
    """The score that is tested and shown. The two agree when the classes are equally long."""
    alpha: float = Field(0.05, ge=LEAST_ALPHA, lt=1)
    """Significance level. Intervals cover 1 - alpha."""
    analyses: dict[Name, Analysis] = {"mean": Analysis(), "variance": Analysis(response="variance")}
    """Named analyses. By default `mean` and `variance`, over the whole grid."""
