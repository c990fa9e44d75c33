"""The result in a few plain sentences, and what a reader must know before quoting it."""

import math
from collections.abc import Iterator

import pandas as pd

from eeg_workload.analysis.settings import AXES
from eeg_workload.errors import listed

NOUNS = {"features": "feature set", "architecture": "architecture", "sequence_length": "sequence length"}
NOUNS["method"] = "training method"
UNEQUAL = 2.0
MANY_BAD_FRAMES = 0.25


def p_value(p: float) -> str:
    return "n/a" if math.isnan(p) else "< 0.0001" if p < 1e-4 else f"{p:.4f}"


def _p(p: float) -> str:
    return f"p {p_value(p)}" if p < 1e-4 else f"p = {p_value(p)}"


def headline(grid: pd.DataFrame) -> pd.Series:
    """The best grid point of those that answer the hardest question: no leak, and no labels of the test person."""
    ease = 2 * grid["leaky"] + (grid["calibration"] == "labelled")
    return grid.loc[grid.loc[ease == ease.min(), "mean"].idxmax()]


def name_of(point: pd.Series, with_features: bool) -> str:
    frames = f"{point['sequence_length']} frame{'s' * int(point['sequence_length'] > 1)}"
    return f"{point['architecture']} with {point['method']} on {frames}" + f" of {point['features']}" * with_features


def sentences(whole: pd.DataFrame, repeated: pd.DataFrame, metric: str, alpha: float) -> Iterator[str]:
    best = headline(whole)
    grid = whole[
        (whole["leaky"] == best["leaky"])
        & ((whole["calibration"] == "labelled") == (best["calibration"] == "labelled"))
    ]
    model = name_of(best, whole["features"].nunique() > 1)
    interval = f" ({100 * (1 - alpha):g}% interval {best['ci_low']:.2f} to {best['ci_high']:.2f})"
    tied = int((grid["mean"] > best["mean"] - 1e-12).sum())
    lead = "The one combination" if len(grid) == 1 else f"The best of {len(grid)} combinations"
    lead = f"One of the {tied} best among {len(grid)} combinations" if tied > 1 else lead
    yield (
        f"{lead}, {model}, reached a mean {metric} of {best['mean']:.3f}"
        f"{interval * int(best['n'] > 1)}, where chance is {best['chance']:.2f}."
    )
    count = f"It scored above chance for {best['above_chance']} of {best['n']} participants"
    if math.isnan(best["p"]):
        yield f"{count}; they are too few, or their scores too alike, for a test."
    else:
        verdict = "better than chance" if best["p"] < alpha else "not distinguishable from chance"
        corrected = ", corrected for the number of combinations" * (len(grid) > 1)
        yield f"{count}; over participants it is {verdict} ({_p(best['p'])}{corrected})."

    alike = grid[grid["calibration"] == best["calibration"]]
    if len(alike) > 1 and alike["p_against_best"].notna().any():
        close = alike["like_best"].sum() - 1
        yield f"Of the {len(alike) - 1} others with the same calibration, {close} cannot be told apart from it."
    if len(grid) < len(whole):
        yield f"This leaves out {len(whole) - len(grid)} combinations that train on the test participant or leak."
        return  # their levels would be in the tests of factors

    tests = repeated.set_index("factor")["p"]
    quiet = []
    for axis in (axis for axis in AXES if axis in tests):
        others = [name for name in AXES if name != axis]
        means = (
            grid[grid.groupby(others)[axis].transform("nunique") == grid[axis].nunique()].groupby(axis)["mean"].mean()
        )
        if tests[axis] < alpha:
            unit = " frames" * (axis == "sequence_length")
            yield (
                f"The {NOUNS[axis]} mattered ({_p(tests[axis])}): on average {means.idxmax()}{unit} scored "
                f"{means.max():.3f} and {means.idxmin()}{unit} {means.min():.3f}."
            )
        else:
            quiet.append(f"{NOUNS[axis]} ({_p(tests[axis])})")
    if quiet:
        yield f"There is no clear effect of {' or '.join(quiet)}, which does not show that there is none."


def unequal_classes(windows: pd.Series) -> Iterator[str]:
    """From the number of tested windows in each class."""
    if windows.max() > UNEQUAL * windows.min():
        yield (
            f"The classes are unequal: {windows.max() / windows.min():.1f} times as much of {windows.idxmax()} as of "
            f"{windows.idxmin()}. Plain accuracy and precision mislead; read balanced accuracy."
        )


def cautions(grid: pd.DataFrame, training: pd.DataFrame, quality: pd.DataFrame) -> Iterator[str]:
    if len(grid) > 1:
        yield "The best combination is picked by its test score, so that score is somewhat optimistic."
    if names := grid.loc[grid["calibration"] == "unlabelled", "features"].unique().tolist():
        yield (
            f"Calibration is “unlabelled” for {listed(names)}: each test participant's own recordings, without "
            "their labels, normalise their features. A person of whom nothing is known may score lower."
        )
    if names := grid.loc[grid["calibration"] == "labelled", "method"].unique().tolist():
        yield f"Calibration is “labelled” for {listed(names)}: those scores say nothing about a new person."
    if count := int(((training["share_at_last_epoch"] > 0.5) & (training["epochs"].astype(float) > 1)).sum()):
        yield (
            f"In {count} of {len(training)} combinations, validation mostly chose the last epoch allowed. "
            "More epochs may change those scores."
        )
    noisy = quality[quality["bad_share"] > MANY_BAD_FRAMES].drop_duplicates(["participant", "recording"])
    if len(noisy):
        names = (noisy["participant"] + ": " + noisy["recording"]).tolist()
        yield f"Over {MANY_BAD_FRAMES:.0%} of the frames are marked as artifacts in {listed(names, most=5)}."
