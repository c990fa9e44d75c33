"""What a reader must know before quoting the result."""

from collections.abc import Iterator

import pandas as pd

from eeg_workload.errors import listed
from eeg_workload.features.calibration import Calibration
from eeg_workload.phrases import joined
from eeg_workload.report.finding import name_of
from eeg_workload.report.inputs import Described
from eeg_workload.report.wording import alike, listing, named

UNEQUAL = 2.0
MANY_BAD_FRAMES = 0.25
MUCH_LOST = 0.1
OTSU_LOSS = 0.05
BANNERS = {
    "simulated": ("Simulated data", "These results come from a simulator and say nothing about real EEG."),
    "random_split": (
        "Leaky splits",
        "Some scores come from random splits of windows, which put neighbouring or overlapping signal into training "
        "and test. They are inflated.",
    ),
    "baseline": (
        "Leaky baseline",
        "For some scores, the baseline or first block that calibrates a person shares its recording only or mostly "
        "with some classes. Those classes resemble it whatever the load, so a model can succeed without detecting any.",
    ),
}
WATERMARKS = {
    "simulated": "SIMULATED DATA",
    "random_split": "INCLUDES RANDOM WINDOW SPLITS, WHICH LEAK",
    "baseline": "INCLUDES BASELINES WHICH LEAK",
    "partial": "PARTIAL GRID",
}
"""The words that are printed on every figure and table for each caveat."""


def unequal_classes(windows: pd.Series) -> Iterator[str]:
    """Warn if the classes are very unequal. `windows` counts the tested windows of each class."""
    if windows.max() > UNEQUAL * windows.min():
        yield (
            f"The classes are unequal: {windows.max() / windows.min():.1f} times as much of "
            f"{named(windows.idxmax())} as of {named(windows.idxmin())}. Plain accuracy and precision mislead."
        )


def calibrations(study: Described) -> Iterator[str]:
    """Say what the scores assume to be available from a new person."""
    for calibration in sorted(Calibration, key=lambda one: not one.leans_on_scored_frames):  # the riskiest first
        names = [name for name, kind in study.features.items() if kind.calibration is calibration]
        if names and (needs := calibration.describe_assumption()):
            yield (
                f"Each test participant's own signal, without labels, calibrates {listing(names)}. "
                f"For a new person, those scores assume {needs}."
            )
    if names := [name for name, kind in study.methods.items() if kind.by_similarity]:
        yield f"With {listing(names)}, the test participant's unlabelled features weigh the models."
    if names := [name for name, kind in study.methods.items() if kind.threshold == "otsu"]:
        yield f"With {listing(names)}, the threshold comes from the test person, who must have been in every class."
    if names := [name for name, kind in study.methods.items() if kind.uses_test_labels]:
        yield (
            f"With {listing(names)}, models train on labelled data of the test participant. Those scores say nothing "
            "about a person without such data."
        )


def otsu_losses(grid: pd.DataFrame, recorded: pd.Series) -> Iterator[str]:
    """Warn if Otsu's threshold does harm. `recorded` has the balanced accuracy of each row of `grid`."""
    losses = (grid["fixed_threshold"] - recorded).dropna()
    if len(losses) and losses.max() >= OTSU_LOSS:
        point = grid.loc[losses.idxmax()]
        yield (
            f"Otsu's threshold lowers the balanced accuracy of {name_of(point, grid)} from "
            f"{point['fixed_threshold']:.3f} to {recorded[losses.idxmax()]:.3f}. It needs classes that lie along one "
            "axis, in the order of `classes`, and fall into clear groups."
        )


def lost_signal(signal: pd.DataFrame) -> Iterator[str]:
    """Warn if gaps took much of a class. `signal` has the rows of metrics/signal.tsv for one grid point."""
    totals = signal.groupby("label", sort=False)[["seconds", "usable_seconds"]].sum()
    if signal.groupby("label")["missing"].mean().max() > MUCH_LOST:
        amounts = (f"{usable:,.0f} of {whole:,.0f} s of {named(label)}" for label, whole, usable in totals.itertuples())
        yield (
            f"Gaps cut the signal so often that windows cover only {joined(amounts)}. "
            "`reading.bridge_gaps` fills short gaps."
        )


def training_and_data(study: Described, training: pd.DataFrame, quality: pd.DataFrame) -> Iterator[str]:
    if count := int(((training["share_at_last_epoch"] > 0.5) & (training["epochs"].astype(float) > 1)).sum()):
        yield (
            f"In {count} of {len(training)} combinations, validation mostly chose the last epoch allowed. "
            "More epochs may change those scores."
        )
    networks = training[training["optimizer"].notna()]
    if study.training.mixed_precision and (networks["mixed_precision_fits"] < networks["fits"]).any():
        yield (
            "`mixed_precision` is set, but some or all networks were trained in float32, where the machine lacked "
            "bfloat16. A machine that has it gives slightly other scores."
        )
    unchecked = training[training["unchecked_gpu_fits"] > 0]["architecture"].unique()
    for text, names in alike(
        {name: study.architectures[name].describe_unchecked_gpu_fits() for name in unchecked}
    ).items():
        if text:
            yield f"{listing(names)} {text}"
    noisy = quality[quality["bad_share"] > MANY_BAD_FRAMES].drop_duplicates(["participant", "recording"])
    if len(noisy):
        names = (noisy["participant"] + ": " + noisy["recording"]).tolist()
        yield f"Over {MANY_BAD_FRAMES:.0%} of the frames are marked as artifacts in {listed(names, most=5)}."
