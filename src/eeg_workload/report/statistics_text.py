"""The methods text's paragraphs on the checks and the statistics. They name only what really ran."""

from collections.abc import Iterator

import pandas as pd

from eeg_workload.analysis.inference import DRAWS, LEAST_PEOPLE
from eeg_workload.analysis.worst_case import IN_WORDS
from eeg_workload.phrases import joined
from eeg_workload.report.evidence import Evidence
from eeg_workload.report.finding import NOUNS
from eeg_workload.report.inputs import Described

CONTROL_INPUTS = {
    "time": "cubic splines of the time within the study, session, block, recording or span, whichever scored highest",
    "bad_frames": "which frames were bad, bridged or near a gap",
    "muscle": "the spectrum from 30 Hz up",
    "eyes": "the spectrum from 1 to 3 Hz",
    "theta_alpha": "the spectrum from 4 to 13 Hz",
}


def checks(evidence: Evidence, name: str) -> Iterator[str]:
    """Describe the checks of the verdict, which is about the grid point `name`."""
    if evidence.tried:
        yield (
            f"Since its answers depend on the other scored frames, {name} predicted each participant again "
            f"{joined(IN_WORDS[condition] for condition in evidence.tried)}, without being trained again."
        )
        if len(evidence.people) >= LEAST_PEOPLE:
            yield "A fall from the recorded score was tested by a one-sided paired t test."
    inputs = [words for control, words in CONTROL_INPUTS.items() if evidence.control(control)]
    if evidence.control("time") and not evidence.circumstances.order_known:
        inputs[0] = "cubic splines of the time within a recording or span"
    if inputs:
        split = "on the method's own split" if evidence.circumstances.has_its_own_split else "on left-out participants"
        yield f"As controls, logistic regression was tested {split} with each of these inputs: {'; '.join(inputs)}."
    if evidence.control("sham"):
        yield "As a sham, it had to tell the first from the second half of one class in left-out participants."


def statistics(
    study: Described, evidence: Evidence, tables: dict[str, pd.DataFrame], responses: list[str]
) -> Iterator[str]:
    """`tables` are those of statistics/, and `responses` those of the ANOVAs over grid points that were tested."""
    metric, alpha = study.statistics.metric.replace("_", " "), study.statistics.alpha
    people, grid = len(evidence.people), tables["grid"]
    seeds = f", averaged over {len(study.seed)} seeds" if len(study.seed) > 1 else ""
    yield f"The score was each participant's {metric}{seeds}."
    if people > 1:
        yield f"We give its mean and SD over participants, with {100 * (1 - alpha):g}% t intervals for the mean."
    permutation = (
        f"a permutation test of balanced accuracy, which swapped the labels of whole spans within each participant "
        f"{DRAWS:,} times (Winkler et al. 2014)"
    )
    if people < LEAST_PEOPLE:
        yield f"The mean was compared with chance by {permutation}."
    else:
        yield (
            f"It counted as above chance if, at α = {alpha:g}, both a one-sided t test (Student 1908) and "
            f"{permutation} said so."
        )
    if len(grid) > 1:
        yield (
            f"The permutation test was corrected for the {len(grid)} combinations by their greatest statistic in each "
            "draw (Westfall and Young 1993)."
        )
    if grid["p_against_best"].notna().any():
        yield (
            "Combinations with the same calibration were compared with their best by Tukey's range test on paired "
            "differences (Tukey 1949)."
        )
    if grid["mean_after_choice"].notna().any():
        yield (
            "The best score was corrected for its choice by picking on bootstrap samples of participants and scoring "
            "on those left out (Tsamardinos et al. 2018)."
        )
    if factors := list(tables["repeated_measures"]["factor"]):
        yield (
            f"The levels of {joined(NOUNS[axis] for axis in factors)} were compared by repeated-measures ANOVA with a "
            "correction for sphericity (Greenhouse and Geisser 1959)."
        )
    if len(tables["paired"]):
        yield (
            "Pairs were compared in their means by paired t tests, and in their variances between participants by "
            "the larger p of Pitman and Morgan's test (Pitman 1939) and a paired test of the distances from the median "
            "(after Brown and Forsythe 1974). Both were corrected for the number of pairs (Holm 1979)."
        )
    if tables["gains"]["ci_low"].notna().any():
        yield "The gain for each second of signal was the mean of the participants' own least-squares slopes."
    if evidence.shared and people > 1:
        yield (
            "Since models for different participants shared training data, the intervals and tests of means took the "
            "variance of a mean over n participants as s²(1/n + 1/(n − 1)) (Nadeau and Bengio 2003)."
        )
    if responses:
        yield (
            f"As in Hefron et al. 2018, the {joined(sorted(set(responses)))} of the score went into a type III ANOVA "
            "with Tukey's test (Tukey 1949), with one observation for each combination. That ignores that "
            "combinations share participants."
        )
