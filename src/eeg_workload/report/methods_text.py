"""A methods paragraph and its references, to adapt for a paper."""

from typing import Any

import pandas as pd

from eeg_workload.errors import listed

REFERENCES = {
    "hefron2018": "Hefron, Borghetti, Schubert Kabban, Christensen and Estepp (2018). Cross-participant EEG-based "
    "assessment of cognitive workload using multi-path convolutional recurrent neural networks. Sensors 18:1339.",
    "hefron2017": "Hefron, Borghetti, Christensen and Schubert Kabban (2017). Deep long short-term memory structures "
    "model temporal dependencies improving cognitive workload estimation. Pattern Recognition Letters 94:96.",
    "zhang2017": "Zhang, Li and Wang (2017). Pattern recognition of momentary mental workload based on multi-channel "
    "electrophysiological data and ensemble convolutional neural networks. Frontiers in Neuroscience 11:310.",
    "gupta2021": "Gupta, Siddhad, Pandey, Roy and Kim (2021). Subject-specific cognitive workload classification "
    "using EEG-based functional connectivity and deep learning. Sensors 21:6710.",
    "zhang2019": "Zhang and Shen (2019). Parallel mechanism of spectral feature-enhanced maps in EEG-based cognitive "
    "workload classification. Sensors 19:808.",
    "prep": "Bigdely-Shamlo, Mullen, Kothe, Su and Robbins (2015). The PREP pipeline: standardized preprocessing for "
    "large-scale EEG analysis. Frontiers in Neuroinformatics 9:16.",
}
SOFTWARE = {"mne": "MNE-Python", "torch": "PyTorch", "scikit-learn": "scikit-learn", "pyriemann": "pyRiemann"}
SOFTWARE |= {"braindecode": "Braindecode", "statsmodels": "statsmodels", "pingouin": "Pingouin"}
CLEANING = {
    "prep": "bad channels were found and interpolated with PREP",
    "sparse": "flat and grossly deviating channels were interpolated",
    "causal": "all filters ran forwards only",
}
REFERENCE_FRAMES = {
    "none": "with statistics of the training data only",
    "unlabelled": "against the participant's own unlabelled frames of the same {unit}",
    "baseline": "against the participant's baseline in the same {unit}, which was not scored",
    "running": "against the participant's preceding frames",
}


def _cleaning(settings: dict[str, Any], quality: pd.DataFrame) -> str:
    if set(quality["cleaning"]) == {"imported"}:
        return "Features were computed elsewhere."
    reference = settings["reference"]
    steps = [
        settings["resample"] and f"recordings were resampled to {settings['resample']:g} Hz",
        settings["line_frequency"] and f"line noise at {settings['line_frequency']:g} Hz was removed",
        *(CLEANING.get(method) for method in quality["cleaning"].unique()),
        reference != "recorded"
        and f"the reference was the {'average' if reference == 'average' else 'mean of ' + listed(reference)}",
        settings["highpass"] and f"a {settings['highpass']:g} Hz high-pass was applied",
        settings["lowpass"] and f"a {settings['lowpass']:g} Hz low-pass was applied",
        settings["eye_channels"]
        and f"ICA components that correlated with {listed(settings['eye_channels'])} were removed",
    ]
    return f"In cleaning, {'; '.join(filter(None, steps)) or 'nothing was changed'}."


def methods_text(
    study: dict[str, Any],
    context: dict[str, Any],
    quality: pd.DataFrame,
    marks: dict[str, bool],
    versions: dict[str, str],
) -> tuple[str, list[str]]:
    def described(entries: dict[str, Any]) -> str:
        texts = {name: context["descriptions"][own["kind"]].rstrip(".") for name, own in entries.items()}
        return listed((f"{name} ({text[0].lower()}{text[1:]})" for name, text in texts.items()), most=8)

    sentences = [
        f"We analysed {'simulated ' * ('simulated' in marks)}EEG of {quality['participant'].nunique()} participants "
        f"({quality['channels'].max()} channels) in the classes {listed(study['classes'])}.",
        _cleaning(study["preprocessing"], quality),
        f"The features were {described(study['features'])}.",
    ]
    for own in study["features"].values():
        frames = "whole spans" if own["per_span"] else f"{own['window']:g} s long and {own['step']:g} s apart"
        against = REFERENCE_FRAMES[own["calibration"]].format(unit=own["normalization_unit"])
        sentences.append(f"Frames of {own['kind']} were {frames}, and normalised ({own['normalization']}) {against}.")
    seeds, metric = len(study["seed"]), study["statistics"]["metric"].replace("_", " ")
    sentences += [
        f"Frames marked as artifacts ({quality['bad_share'].mean():.1%}) were set to zero and still scored.",
        f"On windows of {listed(study['sequence_lengths'])} frames we trained {described(study['architectures'])}.",
        f"The training methods were {described(study['methods'])}.",
        "Some splits were random over overlapping windows, which inflates their scores."
        if "leaky" in marks
        else "Test data played no part in choosing epochs or hyperparameters.",
        f"We report {metric} for each participant{f', averaged over {seeds} seeds' * (seeds > 1)}, with bootstrap "
        "intervals over participants, and compare models by paired tests with Holm's correction.",
        f"We used eeg-workload {versions['eeg-workload']} with "
        f"{listed(f'{name} {versions[key]}' for key, name in SOFTWARE.items() if key in versions)}.",
    ]
    cited = [text for key, text in REFERENCES.items() if key in context["papers"] or key in set(quality["cleaning"])]
    return " ".join(dict.fromkeys(sentences)), sorted([*cited, *filter(None, [context["credit"]])])
