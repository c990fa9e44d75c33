"""The result in a few plain sentences."""

import math
from collections.abc import Iterator
from typing import Any

import pandas as pd

from eeg_workload.analysis.inference import LEAST_PEOPLE, ROUNDING
from eeg_workload.analysis.participants import ease, where_all_levels_ran
from eeg_workload.analysis.settings import AXES
from eeg_workload.analysis.worst_case import IN_WORDS
from eeg_workload.features.stress import AS_RECORDED
from eeg_workload.phrases import joined
from eeg_workload.report.wording import counted, p_is

NOUNS = {
    "features": "feature set",
    "architecture": "architecture",
    "sequence_length": "sequence length",
    "method": "training method",
}
UNEVEN_RECALL, EQUALLY_LONG, VISIBLE_REVERSAL = 0.15, 1.05, 0.01


def rivals(grid: pd.DataFrame) -> pd.DataFrame:
    """The grid points that answer the hardest question: if possible without a leak, or the test person's labels."""
    return grid[ease(grid) == ease(grid).min()]


def headline(grid: pd.DataFrame) -> pd.Series:
    return grid.loc[rivals(grid)["mean"].idxmax()]


def name_of(point: pd.Series, grid: pd.DataFrame) -> str:
    name = f"{point['architecture']} with {point['method']} on {counted(point['sequence_length'], 'frame')}"
    its_features = grid.loc[grid["architecture"] == point["architecture"], "features"]
    return f"{name} of {point['features']}" if its_features.nunique() > 1 else name


def _level(axis: str, level: Any) -> str:
    return counted(level, "frame") if axis == "sequence_length" else str(level)


def _interval(low: float, high: float, alpha: float) -> str:
    return f"{100 * (1 - alpha):g}% interval {low:.2f} to {high:.2f}"


def score(grid: pd.DataFrame, metric: str, alpha: float) -> str:
    best, among = headline(grid), rivals(grid)
    tied = int((among["mean"] > best["mean"] - ROUNDING).sum())
    if len(among) == 1:
        subject = "The one combination" if len(grid) == 1 else "The combination with the hardest test"
    elif tied > 1:
        subject = f"One of the {tied} best among {len(among)} combinations"
    else:
        subject = f"The best of {len(among)} combinations"
    spread = f" (SD {best['sd']:.3f}; {_interval(best['ci_low'], best['ci_high'], alpha)})" if best["n"] > 1 else ""
    text = (
        f"{subject}, {name_of(best, grid)}, reached a mean {metric} of {best['mean']:.3f}{spread}, where chance is "
        f"{best['chance']:.2f}. It scored above that for {best['above_chance']} of {counted(best['n'], 'participant')}."
    )
    if len(among) == 1:
        return text
    if math.isnan(best["mean_after_choice"]):
        return f"{text} It was picked by that score, which is therefore optimistic."
    return f"{text} Corrected for having been picked as the best, its score is about {best['mean_after_choice']:.3f}."


def stress(grid: pd.DataFrame, alpha: float, leans: bool, windows: pd.Series) -> str:
    """Say how the best grid point fares under the stress conditions.

    `leans` is True if an answer can depend on the other scored frames. `windows` counts the tested ones of each class.
    """
    best, among = headline(grid), rivals(grid)
    if best["worst_condition"] == AS_RECORDED:
        if not leans:
            return "It is not calibrated on the scored frames, so other class shares or another order cannot harm it."
        if windows.max() < EQUALLY_LONG * windows.min():
            return (
                "No stress condition lowers the score, but the classes are equally long: unequal ones were not tried."
            )
        return "Equal class shares, reversed shares and a reversed order do not lower the score."
    condition, mean = IN_WORDS[best["worst_condition"]], best["worst_mean"]
    if not best["worst_clearly_lower"]:
        return f"Its worst stress condition is close: a balanced accuracy of {mean:.3f} {condition}."
    interval = f" ({_interval(best['worst_ci_low'], best['worst_ci_high'], alpha)})" if best["n"] > 1 else ""
    text = (
        f"The score depends on what else the test person did: in its worst condition, {condition}, the same models "
        f"reach a balanced accuracy of only {mean:.3f}{interval}."
    )
    steadiest = among.loc[among["worst_mean"].idxmax()]
    if steadiest["worst_mean"] > mean + ROUNDING:
        text += f" By worst conditions the best is {name_of(steadiest, grid)}, with {steadiest['worst_mean']:.3f}."
    return text


def verdict(grid: pd.DataFrame, alpha: float, shared: bool) -> str:
    """Compare the best grid point with chance. It is 'better' only if no leak, test or stress condition disagrees."""
    best = headline(grid)
    if best["leaky"]:
        return "This score comes from a design that leaks, so no test of it is evidence about workload."
    permuted = f"permutation test of spans, {p_is(best['p_permutation'])}"
    if best["n"] < LEAST_PEOPLE:
        return (
            f"A test over participants needs {LEAST_PEOPLE} of them, so nothing is shown about other people. For "
            f"these, the permutation test of spans gives {p_is(best['p_permutation'])}."
        )
    name = "one-sided corrected t test" if shared else "one-sided t test"
    holm = f" after Holm's correction for {len(grid)} combinations" if len(grid) > 1 else ""
    tested = f"{name}, {p_is(best['p'])}{holm}"
    if best["p"] >= alpha:
        return f"Over participants it is not distinguishable from chance ({tested})."
    if best["p_permutation"] >= alpha:
        return f"The tests against chance disagree ({tested}; {permuted}), so the result is not established."
    if not best["worst_clearly_lower"]:
        return f"Over participants it is better than chance ({tested}; {permuted})."
    if best["worst_p"] >= alpha:
        return (
            f"In that condition it is not distinguishable from chance ({name}, {p_is(best['worst_p'])}{holm}), "
            "so the score as recorded may owe more to the class shares or the order than to workload."
        )
    return (
        f"Over participants it is better than chance as recorded ({tested}; {permuted}), and also in that "
        f"condition (the same t test, {p_is(best['worst_p'])})."
    )


def deployed(grid: pd.DataFrame, levels: dict[str, Any], metric: str) -> Iterator[str]:
    """State the score of the grid point to deploy, unless it is the best one or is unfinished."""
    chosen = grid[(grid[AXES] == pd.Series(levels)[AXES]).all(axis=1)].drop(headline(grid).name, errors="ignore")
    for _, point in chosen.iterrows():
        text = f"The combination to deploy, {name_of(point, grid)}, reached a mean {metric} of {point['mean']:.3f}"
        if point["leaky"]:
            text += " in a design that leaks"
        if point["worst_condition"] != AS_RECORDED:
            condition = IN_WORDS[point["worst_condition"]]
            text += f"; in its worst condition, {condition}, its balanced accuracy is {point['worst_mean']:.3f}"
        yield f"{text}."


def uneven_recall(recalls: pd.Series) -> Iterator[str]:
    """Say if one class is recognised much less often than another. `recalls` holds each class's mean recall."""
    if recalls.max() - recalls.min() >= UNEVEN_RECALL:
        yield (
            f"As recorded, it recognises only {recalls.min():.0%} of the windows of {recalls.idxmin()}, against "
            f"{recalls.max():.0%} of those of {recalls.idxmax()}."
        )


def comparisons(grid: pd.DataFrame, repeated: pd.DataFrame, alpha: float) -> Iterator[str]:
    best, among = headline(grid), rivals(grid)
    others = among[among["calibration"] == best["calibration"]].drop(best.name)
    if others["p_against_best"].notna().any():
        worse = int((~others["like_best"]).sum())
        which = "other combination" if among["calibration"].nunique() == 1 else "other, equally calibrated combination"
        if len(others) == 1:
            outcome = "tells it apart" if worse else "does not tell it apart"
            yield f"Tukey's range test {outcome} from the {which} ({p_is(others['p_against_best'].item())})."
        else:
            yield f"Tukey's range test tells it apart from {worse or 'none'} of the {counted(len(others), which)}."
    if len(among) < len(grid):
        left_out = grid.drop(among.index)
        why = sorted({"a leak" if leaky else "the test participant's labels" for leaky in left_out["leaky"]})
        yield f"This leaves out {counted(len(left_out), 'combination')} helped by {joined(why, 'or')}."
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
    others = [name for name in AXES if name != axis and points[name].nunique() > 1]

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
