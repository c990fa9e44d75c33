"""The result in a few plain sentences, and what a reader must know before quoting it."""

import math
from collections.abc import Iterator

import pandas as pd

from eeg_workload.analysis.settings import AXES
from eeg_workload.errors import listed

NOUNS = {"features": "feature set", "architecture": "architecture", "sequence_length": "sequence length"}
NOUNS["method"] = "training method"
MANY_BAD_FRAMES = 0.25


def p_value(p: float) -> str:
    return "n/a" if math.isnan(p) else "< 0.0001" if p < 1e-4 else f"{p:.4f}"


def _p(p: float) -> str:
    return f"p {p_value(p)}" if p < 1e-4 else f"p = {p_value(p)}"


def sentences(grid: pd.DataFrame, repeated: pd.DataFrame, metric: str, alpha: float) -> Iterator[str]:
    best = grid.loc[grid["mean"].idxmax()]
    features = f" of {best['features']}" if grid["features"].nunique() > 1 else ""
    model = f"{best['architecture']} with {best['method']} on {best['sequence_length']} frames{features}"
    tied = int((grid["mean"] > best["mean"] - 1e-12).sum())
    lead = "The one combination" if len(grid) == 1 else f"The best of {len(grid)} combinations"
    lead = f"One of the {tied} best among {len(grid)} combinations" if tied > 1 else lead
    yield (
        f"{lead}, {model}, reached a mean {metric} of {best['mean']:.3f} "
        f"({100 * (1 - alpha):g}% interval {best['ci_low']:.2f} to {best['ci_high']:.2f}), "
        f"where chance is {best['chance']:.2f}."
    )
    count = f"It scored above chance for {best['above_chance']} of {best['n']} participants"
    if math.isnan(best["p"]):
        yield f"{count}; they are too few, or their scores too alike, for a test."
    else:
        verdict = "better than chance" if best["p"] < alpha else "not distinguishable from chance"
        corrected = ", corrected for the number of combinations" * (len(grid) > 1)
        yield f"{count}; over participants it is {verdict} ({_p(best['p'])}{corrected})."

    tests = repeated.set_index("factor")["p"]
    quiet = []
    for axis in (axis for axis in AXES if axis in tests):
        means = grid.groupby(axis)["mean"].mean()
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


def cautions(grid: pd.DataFrame, training: pd.DataFrame, quality: pd.DataFrame) -> Iterator[str]:
    if len(grid) > 1:
        yield "The best combination is picked by its test score, so that score is somewhat optimistic."
    if names := grid.loc[grid["calibration"] == "unlabelled", "features"].unique().tolist():
        yield (
            f"Calibration is “unlabelled” for {listed(names)}: each test participant's own recordings, without "
            "their labels, normalise their features. A person of whom nothing is known may score lower."
        )
    if count := int(((training["share_at_last_epoch"] > 0.5) & (training["epochs"] > 1)).sum()):
        yield (
            f"In {count} of {len(training)} combinations, validation mostly chose the last epoch allowed. "
            "More epochs may change those scores."
        )
    noisy = quality[quality["bad_share"] > MANY_BAD_FRAMES].drop_duplicates(["participant", "recording"])
    if len(noisy):
        names = (noisy["participant"] + ": " + noisy["recording"]).tolist()
        yield f"Over {MANY_BAD_FRAMES:.0%} of the frames are marked as artifacts in {listed(names, most=5)}."
