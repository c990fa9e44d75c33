"""What a reader must know before quoting the result."""

from collections.abc import Iterator

import pandas as pd

from eeg_workload.errors import listed
from eeg_workload.features.calibration import Calibration
from eeg_workload.phrases import joined
from eeg_workload.report.inputs import Described, TrainedPoint
from eeg_workload.report.wording import alike

UNEQUAL = 2.0
MANY_BAD_FRAMES = 0.25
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


def leaks_of(cells: pd.DataFrame) -> list[str]:
    """List the kinds of leak in the scores. Release 0.1.0 knew only random splits, and had no column `leak`."""
    if "leak" not in cells:
        return ["random_split"] if cells["leaky"].any() else []
    return sorted({kind for text in cells["leak"] for kind in text.split("+") if kind}, reverse=True)


def unequal_classes(windows: pd.Series) -> Iterator[str]:
    """Warn if the classes are very unequal. `windows` counts the tested windows of each class."""
    if windows.max() > UNEQUAL * windows.min():
        yield (
            f"The classes are unequal: {windows.max() / windows.min():.1f} times as much of {windows.idxmax()} as of "
            f"{windows.idxmin()}. Plain accuracy and precision mislead; read balanced accuracy."
        )


def calibrations(study: Described, points: list[TrainedPoint]) -> Iterator[str]:
    """Say what the scores assume to be available from a new person."""
    for calibration in sorted(Calibration, key=lambda one: not one.leans_on_scored_frames):  # the riskiest first
        names = [name for name, kind in study.features.items() if kind.calibration is calibration]
        if names and (needs := calibration.describe_assumption()):
            yield (
                f"Each test participant's own signal, without labels, calibrates the features ({listed(names)}). "
                f"For a new person, those scores assume {needs}."
            )
    if names := [name for name, kind in study.methods.items() if kind.by_similarity]:
        yield f"With {joined(names)}, the test participant's unlabelled features weigh the models."
    if names := [name for name, kind in study.methods.items() if kind.threshold == "otsu"]:
        yield f"With {joined(names)}, the threshold comes from the test participant, who must have been in every class."
    if names := [name for name, kind in study.methods.items() if kind.uses_test_labels]:
        yield (
            f"With {joined(names)}, models train on labelled data of the test participant. Those scores say nothing "
            "about a person without such data."
        )
    if not study.stress and any(map(study.leans_on_scored_frames, points)):
        yield "`stress` is off, so it is unknown what the scores fall to with other class shares or another order."


def training_and_data(study: Described, training: pd.DataFrame, quality: pd.DataFrame) -> Iterator[str]:
    if count := int(((training["share_at_last_epoch"] > 0.5) & (training["epochs"].astype(float) > 1)).sum()):
        yield (
            f"In {count} of {len(training)} combinations, validation mostly chose the last epoch allowed. "
            "More epochs may change those scores."
        )
    unchecked = training[training["unchecked_gpu_fits"] > 0]["architecture"].unique()
    for text, names in alike(
        {name: study.architectures[name].describe_unchecked_gpu_fits() for name in unchecked}
    ).items():
        if text:
            yield f"{joined(names)} {text}"
    noisy = quality[quality["bad_share"] > MANY_BAD_FRAMES].drop_duplicates(["participant", "recording"])
    if len(noisy):
        names = (noisy["participant"] + ": " + noisy["recording"]).tolist()
        yield f"Over {MANY_BAD_FRAMES:.0%} of the frames are marked as artifacts in {listed(names, most=5)}."
