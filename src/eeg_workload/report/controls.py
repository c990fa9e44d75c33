"""The controls beside the result, and what follows from them."""

from collections.abc import Iterator

import pandas as pd

from eeg_workload.analysis.participants import against_chance
from eeg_workload.phrases import joined

NAMES = {
    "time": "Time in the session alone",
    "muscle": "Muscle alone (30 Hz and up)",
    "eyes": "Eyes alone (1 to 3 Hz)",
    "theta_alpha": "Theta and alpha alone (4 to 13 Hz)",
    "sham": "Sham (start against end of one class)",
}
KEYS = ["control", "calibration", "sequence_length"]
COLUMNS = [*KEYS, "n", "mean", "variance", "sd", "ci_low", "ci_high", "chance", "above_chance", "p"]
CLOSE = 0.03
"""A control that comes this near to the result does as well as it."""
RAISED = 0.1
"""A control this far above chance is not dismissed merely because few people make its test weak."""


def summary(controls: pd.DataFrame, classes: int, alpha: float) -> pd.DataFrame:
    """Test each control, calibration and length against chance. The p is uncorrected, so as not to hide a confound."""
    rows = [
        dict(zip(KEYS, key, strict=True))
        | against_chance(people["balanced_accuracy"], 0.5 if key[0] == "sham" else 1 / classes, alpha, shared=True)
        for key, people in controls.groupby(KEYS, sort=False)
    ]
    return pd.DataFrame(rows, columns=COLUMNS)


def _succeeds(control: pd.Series, alpha: float) -> bool:
    return control["p"] < alpha or control["mean"] >= control["chance"] + RAISED


def _meaning(control: pd.Series, result: float, alpha: float, sham_class: str) -> str:
    name, succeeds = control["control"], _succeeds(control, alpha)
    as_well = control["mean"] >= result - CLOSE
    share = "all" if as_well else "part"
    match name, succeeds:
        case "time", True:
            return f"Drift or fatigue could account for {share} of the result, as the classes go with the time."
        case "time", False:
            return "A steady trend over time does not clearly predict the class."
        case "muscle", True:
            return f"Tension of the jaw, neck or brow could account for {share} of the result."
        case "eyes", True:
            return f"Blinks and eye movements could account for {share} of the result."
        case "theta_alpha", True:
            amount = "as much as" if as_well else "some of what"
            return f"The rhythms that are usually tied to workload carry {amount} the model finds."
        case "theta_alpha", False:
            return "The rhythms that are usually tied to workload do not clearly tell the classes apart."
        case "sham", True:
            return f"A model can learn a drift within {sham_class}, although the label stays the same."
        case "sham", False:
            return f"There is no clear sign of a drift within {sham_class} that is common to the participants."
    return "This band does not clearly tell the classes apart."


def explained(controls: pd.DataFrame, result: float, alpha: float, sham_class: str) -> pd.DataFrame:
    """The rows of `summary` for one grid point, whose balanced accuracy is `result`, with a name and a meaning."""
    meanings = []
    for _, control in controls.iterrows():
        doubtful = _succeeds(control, alpha) and not control["p"] < alpha
        doubt = "Not significant, but too high to dismiss. " if doubtful else ""
        meanings.append(doubt + _meaning(control, result, alpha, sham_class))
    return controls.assign(name=controls["control"].map(NAMES), meaning=meanings)


def sentences(controls: pd.DataFrame, alpha: float) -> Iterator[str]:
    """Write the finding's sentences about the controls, from the rows of `summary` for the best grid point."""
    inputs = {"time": "the time alone", "muscle": "the muscle band alone", "eyes": "the eye band alone"}
    scores = {row["control"]: row["mean"] for _, row in controls.iterrows() if _succeeds(row, alpha)}
    if rivals := [f"{scores[name]:.2f} from {words}" for name, words in inputs.items() if name in scores]:
        yield f"A linear control reaches {joined(rivals)}, so the classes may differ in more than workload."
    elif checked := [words for name, words in inputs.items() if name in set(controls["control"])]:
        yield f"A linear control does not clearly tell the classes apart from {joined(checked, 'or')}."
    if "sham" in scores:
        yield f"A sham, the start against the end of one class, reaches {scores['sham']:.2f}: the signal may drift."
