"""The few sentences that open the report, and those that compare the grid's points."""

import math
from collections.abc import Iterator
from typing import Any

import pandas as pd

from eeg_workload.analysis.inference import ROUNDING
from eeg_workload.analysis.participants import ease, varying_axes, where_all_levels_ran
from eeg_workload.analysis.verdict_settings import Check
from eeg_workload.phrases import joined
from eeg_workload.report.verdict import TITLES
from eeg_workload.report.wording import counted, interval_in_words, listing, named, p_is

NOUNS = {
    "features": "feature set",
    "architecture": "architecture",
    "sequence_length": "sequence length",
    "method": "training method",
}
UNEVEN_RECALL, VISIBLE_REVERSAL = 0.15, 0.01


def rivals(grid: pd.DataFrame) -> pd.DataFrame:
    """The grid points that answer the hardest question: if possible without a leak, or the test person's labels."""
    return grid[ease(grid) == ease(grid).min()]


def headline(grid: pd.DataFrame) -> pd.Series:
    return grid.loc[rivals(grid)["mean"].idxmax()]


def name_of(point: pd.Series, grid: pd.DataFrame) -> str:
    """Name a grid point by its architecture, and by its other levels where the grid has several."""
    name, varying = f"the model {named(point['architecture'])}", varying_axes(grid)
    if "features" in varying:
        name += f" on {named(point['features'])}"
    details = [f"method {named(point['method'])}"] if "method" in varying else []
    details += [counted(point["sequence_length"], "frame")] if "sequence_length" in varying else []
    return f"{name} ({', '.join(details)})" if details else name


def _level(axis: str, level: Any) -> str:
    return counted(level, "frame") if axis == "sequence_length" else named(level)


def _with_interval(point: pd.Series, alpha: float) -> str:
    spread = f" ({interval_in_words(point['ci_low'], point['ci_high'], alpha)})" if point["n"] > 1 else ""
    return f"{point['mean']:.3f}{spread}"


def _fixed_threshold(point: pd.Series) -> str:
    if math.isnan(fixed := point["fixed_threshold"]):
        return ""
    return f" With a fixed threshold in place of one fitted to each person, its balanced accuracy is {fixed:.3f}."


def _concerns(checks: list[Check]) -> list[str]:
    return [
        TITLES[row["check"]].lower().removeprefix("sham: ")
        for row in checks
        if row["outcome"] == "concern" and row["check"] != "chance"
    ]


def score(best: pd.Series, classes: list[str], metric: str, alpha: float) -> str:
    whom = "people whose own labels it learnt from" if best["calibration"] == "labelled" else "people new to it"
    return (
        f"A model told {listing(classes)} apart in {whom}, with a mean {metric} of {_with_interval(best, alpha)}. "
        f"Guessing gives {best['chance']:.2f}."
    )


def conclusion(checks: list[Check]) -> str:
    """Sum up the verdict. Its first row is that of `chance`."""
    start = {
        "clear": "That is better than chance",
        "concern": "That is not shown to be above chance",
        "not_applicable": "That is no evidence about workload",
        "not_run": "There are too few people to test that",
    }[checks[0]["outcome"]]
    if concerns := _concerns(checks):
        some = "1 check raises" if len(concerns) == 1 else f"{len(concerns)} checks raise"
        if checks[0]["outcome"] == "clear":
            return f"{start}, but it may not come from workload alone. {some} a concern: {joined(concerns)}."
        return f"{start}, and {some} a concern: {joined(concerns)}."
    unrun = sum(row["outcome"] == "not_run" for row in checks[1:])
    if unrun:
        return f"{start}. No other check raises a concern, but {unrun} {'was' if unrun == 1 else 'were'} not run."
    return f"{start}, and no other check raises a concern."


def choice(grid: pd.DataFrame) -> str:
    """Say which grid point the score belongs to, and what picking it is worth."""
    best, among = headline(grid), rivals(grid)
    text = f"The score is that of {name_of(best, grid)}"
    if len(among) == 1:
        return f"{text}{', which had the hardest test' if len(grid) > 1 else ''}.{_fixed_threshold(best)}"
    tied = int((among["mean"] > best["mean"] - ROUNDING).sum())
    text += f", {f'one of the {tied} best' if tied > 1 else 'the best'} of {len(among)} combinations."
    if math.isnan(best["mean_after_choice"]):
        return f"{text} It was picked by that score, which is therefore optimistic.{_fixed_threshold(best)}"
    return f"{text} Corrected for that pick, it is about {best['mean_after_choice']:.3f}.{_fixed_threshold(best)}"


def deployed(point: pd.Series, grid: pd.DataFrame, checks: list[Check], alpha: float) -> str:
    """State the score of the grid point to deploy, with its own concerns."""
    text = f"The one to deploy is {name_of(point, grid)}, which scores {_with_interval(point, alpha)}."
    if checks[0]["outcome"] == "concern":
        text += " That is not shown to be above chance."
    if concerns := _concerns(checks):
        text += f" Its concerns: {joined(concerns)}."
    return text + _fixed_threshold(point)


def uneven_recall(recalls: pd.Series) -> Iterator[str]:
    """Say if one class is recognised much less often than another. `recalls` holds each class's mean recall."""
    if recalls.max() - recalls.min() >= UNEVEN_RECALL:
        yield (
            f"The model recognises only {recalls.min():.0%} of the windows of {named(recalls.idxmin())}, against "
            f"{recalls.max():.0%} of those of {named(recalls.idxmax())}."
        )


def comparisons(grid: pd.DataFrame, repeated: pd.DataFrame, alpha: float) -> Iterator[str]:
    best, among = headline(grid), rivals(grid)
    others = among[among["calibration"] == best["calibration"]].drop(best.name)
    if others["p_against_best"].notna().any():
        worse = int((~others["like_best"]).sum())
        which = "other combination" if among["calibration"].nunique() == 1 else "other, equally calibrated combination"
        if len(others) == 1:
            outcome = "tells the best apart" if worse else "does not tell the best apart"
            yield f"Tukey's range test {outcome} from the {which} ({p_is(others['p_against_best'].item())})."
        else:
            them = counted(len(others), which)
            yield f"Tukey's range test tells the best apart from {worse or 'none'} of the {them}."
    if len(among) < len(grid):
        left_out = grid.drop(among.index)
        why = sorted({"a leak" if leaky else "the test participant's labels" for leaky in left_out["leaky"]})
        yield f"The finding leaves out {counted(len(left_out), 'combination')} helped by {joined(why, 'or')}."
        return  # The ANOVA includes the combinations that were left out, so it is not quoted.

    tests = repeated.set_index("factor")["p"]
    for axis in tests.index[tests < alpha]:
        yield _effect(grid, axis, f"repeated-measures ANOVA, {p_is(tests[axis])}")
    if unclear := [f"{NOUNS[axis]} ({p_is(tests[axis])})" for axis in tests.index[tests >= alpha]]:
        yield (
            f"Repeated-measures ANOVA finds no clear overall effect of {joined(unclear, 'or')}, which does not show "
            "that there is none."
        )


def _effect(grid: pd.DataFrame, axis: str, test: str) -> str:
    """Describe a factor's effect. Its levels are ranked only if the best beats the worst in every part of the grid."""
    points, best = where_all_levels_ran(grid, axis), headline(grid)
    means = points.groupby(axis)["mean"].mean()
    first, last = means.idxmax(), means.idxmin()
    others = [name for name in varying_axes(points) if name != axis]

    no_ranking = f"The {NOUNS[axis]} has no one ranking, although its levels differ on average ({test})"
    if best[axis] == last:
        return f"{no_ranking}: the best combination uses {_level(axis, last)}, which has the lowest mean."

    places = {"where the best combination lies": points[(points[others] == best[others]).all(axis=1)]}
    for other in others:
        places |= {f"with {_level(other, level)}": rows for level, rows in points.groupby(other)}
    for place, rows in places.items():
        there = rows.groupby(axis)["mean"].mean().reindex([first, last])
        if there[last] >= there[first] + VISIBLE_REVERSAL:
            return (
                f"{no_ranking}: {place}, {_level(axis, last)} scored {there[last]:.3f} and {_level(axis, first)} "
                f"{there[first]:.3f}, while the average has them the other way round."
            )
    return (
        f"The {NOUNS[axis]} mattered ({test}): on average {_level(axis, first)} scored {means[first]:.3f} and "
        f"{_level(axis, last)} {means[last]:.3f}."
    )


def variances(paired: pd.DataFrame, alpha: float) -> Iterator[str]:
    """Say whether some level serves people more evenly than another, as Hefron et al. 2018 claim for their network."""
    if paired.empty:
        return
    clear = paired[paired["p_variance"] < alpha].sort_values("p_variance")
    if clear.empty:
        yield "Paired tests find no clear difference in how much the scores vary between people."
        return
    pair = clear.iloc[0]
    even, uneven = sorted("ab", key=lambda side: pair[f"sd_{side}"])
    yield (
        f"The scores vary less between people with {named(pair[even])} (SD {pair[f'sd_{even}']:.3f}) than with "
        f"{named(pair[uneven])} (SD {pair[f'sd_{uneven}']:.3f}; {p_is(pair['p_variance'])}). Paired tests find such a "
        f"difference in {len(clear)} of {counted(len(paired), 'pair')}."
    )


def gain(gains: pd.DataFrame, metric: str, alpha: float) -> Iterator[str]:
    for _, row in gains.head(1).dropna(subset="ci_low").iterrows():
        yield (
            f"From {row['shortest']:g} to {row['longest']:g} s of signal, each further second changes the {metric} by "
            f"{row['gain']:+.4f} on average ({interval_in_words(row['ci_low'], row['ci_high'], alpha, '+.4f')})."
        )
