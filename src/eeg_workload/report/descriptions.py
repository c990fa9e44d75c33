"""Feature sets, architectures and methods in words, from their settings.

A setting that a kind's phrase does not mention is listed after it, so that none goes unsaid.
"""

import math
from string import Formatter
from typing import Any

from eeg_workload.features.settings import FeatureSet
from eeg_workload.features.stft import SHOWN_BANDS, Stft
from eeg_workload.methods.settings import Method
from eeg_workload.methods.splits import GAP
from eeg_workload.models.settings import Architecture
from eeg_workload.report.wording import counted, joined

FEATURES = {
    "stft": "power spectra of Hann-windowed frames at each whole hertz from {fmin} to {fmax} Hz",
    "morlet": "the {moments} of the power of {n_frequencies} Morlet wavelets from {fmin} to {fmax} Hz, in {bands}",
    "band_power": "the power of Hann-windowed frames in {bands}",
    "spectral_maps": "scalp images of the power in {bands}",
    "mutual_information": "the mutual information between channels, from histograms with {bins} bins",
    "phase_locking": "the phase locking value between channels",
    "transfer_entropy": "the directed phase transfer entropy between channels",
    "covariance": "matrix logarithms of the covariances in {bands}, with a shrinkage of {shrinkage}",
    "raw": "the cleaned signal",
    "imported": "arrays that were computed elsewhere",
}
LSTM = "{depth} LSTM {layers} of {units} units"
RESIDUAL = "{layers} bidirectional LSTM layers of {units} units with residual connections"
ARCHITECTURES = {
    "ann": "a network with one hidden layer of {hidden} units on the flattened window",
    "frame_ann": "a network with one hidden layer of {hidden} units on the window's last frame",
    **dict.fromkeys(("lstm", "lstm1", "lstm2"), LSTM),
    "bdlstm": "{depth} bidirectional LSTM {layers} of {units} units",
    "rnn": "{depth} simple recurrent {layers} of {units} units",
    "bdrlstm": RESIDUAL,
    "mpcrnn": "multi-path residual convolutions of width {width}, which pass {summary} values a frame to " + RESIDUAL,
    "cnn": "a CNN over time and frequency with stages of {widths} filters and a dense layer of {dense} units",
    **{f"cnn{n}": f"CNN{n} of Zhang et al. (2017), with a dense layer of {{dense}} units" for n in range(1, 6)},
    **{
        f"matrix_{family}_{variant}": f"{name} {variant.upper()} of Gupta et al. (2021) at {{width}} times its width"
        for family, name in (("cnn", "CNN"), ("lstm", "LSTM"), ("convlstm", "Conv-LSTM"))
        for variant in "abc"
    },
    "braindecode": "Braindecode's {model}",
    "logistic": "logistic regression with an L2 penalty (C = {C})",
    "ridge": "ridge regression on the classes with a penalty of {penalty}",
    "svm_linear": "a linear support vector machine (C = {C})",
    "svm_rbf": "a support vector machine with a radial kernel (C = {C})",
    "lda": "linear discriminant analysis",
    "naive_bayes": "Gaussian naive Bayes",
    "stepwise": "stepwise discriminant analysis of at most {most} inputs (F to enter {f_to_enter})",
    "chance": "a constant answer",
}
IMAGE_NETWORKS = ("alexnet", "vgg", "resnet", "densenet")
SUMMARIES = {"mean": "the mean of a window's good frames", "last": "a window's last frame", "flatten": "a whole window"}
COMBINATIONS = {
    "mean": "the mean probability",
    "vote": "the majority vote",
    "rank": "the mean probability, weighted by validation rank,",
    "stacking": "a logistic regression, fitted on validation predictions, over the probabilities",
}
SELECTIONS = {
    "all": "",
    "best_of_each": "the best in validation of each kind among ",
    "best_and_worst": "the best and the worst in validation of each kind among ",
    "top": "the {top} best in validation among ",
}
REFIT = "and a refit on all of them predicted"
OWN_FOLDS = "folds of their own data (their blocks if each held every class, else {time_folds} stretches of time)"
METHODS = {
    "group_cv": "each participant was left out in turn; {inner_folds} folds of the others served as validation, "
    + REFIT,
    "group_holdout": "each participant was left out in turn; one more served as validation, and the model trained on "
    "the rest predicted",
    "group_all": "each participant was left out in turn, and one model was trained on all others, without validation",
    "ensemble_participants": "each participant was predicted by the mean probability of one model for each other "
    f"person, refitted on all that person's data after validation on {OWN_FOLDS}",
    "ensemble_folds": "each participant was predicted by the mean probability of the other people's models, one for "
    f"each of the {OWN_FOLDS}, with that fold as its validation",
    "cross_session": "within each participant, {test} session was tested; the other sessions served in turn as "
    "validation, " + REFIT,
    "within_participant": "within each participant, {split} {test_share} of each class was tested; {inner_folds} folds "
    "of the rest served as validation, " + REFIT,
    "pooled": "{split} {test_share} of each participant's classes was tested; {inner_folds} folds of the rest, pooled "
    "over participants, served as validation, " + REFIT,
    "personalised": "one model was trained on all other people and the test participant's labelled first block, which "
    "had {weight} of the weight; their later blocks were tested",
    "cross_task": "each task of each participant was predicted by one model trained on the other people's other tasks",
}
ONE_VALIDATION = (
    "within each participant, {split} {test_share} of each class was tested, another {validation_share} served as "
    "validation, and the model trained on the rest predicted"
)
FIRST_BLOCK_ALONE = (
    "a model was trained on the participant's labelled first block alone, and tested on their later ones"
)


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return "on" if value else "off"
    if isinstance(value, dict):
        return f"({', '.join(f'{key} {_text(item)}' for key, item in value.items())})"
    return joined(value if isinstance(value, list) else [value])


def _filled(phrase: str, options: dict[str, Any], **derived: str) -> str:
    mentioned = {name for _, name, _, _ in Formatter().parse(phrase)}
    texts = {key: _text(value) for key, value in options.items() if value is not None and value != {}}
    unsaid = [f"{key.replace('_', ' ')} {text}" for key, text in texts.items() if key not in mentioned]
    text = phrase.format(**(derived | texts))
    return f"{text} ({', '.join(unsaid)})" if unsaid else text


def _unknown(kind: str) -> str:
    return kind.replace("{", "{{").replace("}", "}}")


def band_limits(features: FeatureSet) -> dict[str, str]:
    """The frequencies that each of its bands really holds, as in '4 to 7 Hz'."""
    options = features.dump()
    bands, lowest, highest = options.get("bands", {}), options.get("fmin", 0), options.get("fmax", math.inf)
    if isinstance(features, Stft):
        bands, lowest, highest = SHOWN_BANDS, features.frequencies[0], features.frequencies[-1]
    elif features.kind not in FEATURES:
        return {}
    limits = {name: (max(low, lowest), min(high, highest)) for name, (low, high) in bands.items()}
    return {name: f"{low:g} to {high:g} Hz" if low < high else f"{low:g} Hz" for name, (low, high) in limits.items()}


def feature_set(features: FeatureSet) -> str:
    """Without the settings that every kind has."""
    options = {key: value for key, value in features.dump().items() if key not in FeatureSet.model_fields}
    if isinstance(features, Stft):
        options |= {"fmin": features.frequencies[0], "fmax": features.frequencies[-1]}
    elif limits := band_limits(features):
        options["bands"] = [f"{name} ({hertz})" for name, hertz in limits.items()]
    return _filled(FEATURES.get(features.kind, _unknown(features.kind)), options)


def architecture(model: Architecture) -> str:
    options = {key: value for key, value in model.options().items() if key not in ("kind", "grid")}
    if model.kind == "ensemble":
        among = SELECTIONS[options["select"]].format(top=options["top"])
        return f"{COMBINATIONS[options['combine']]} of {among}{joined(options['members'])}"

    phrase = ARCHITECTURES.get(model.kind, _unknown(model.kind))
    depths = []
    if "{depth}" in phrase:
        depths = sorted({len(units) for units in model.grid.get("units", [options["units"]])})
    if model.kind.startswith(IMAGE_NETWORKS) and ":" not in model.kind:
        start = "pretrained" if options.pop("weights") else "random"
        phrase += f" at {{width}} times its width, with one stream for every three maps, from {start} weights"
    if options.get("summary") in list(SUMMARIES) and "summary" not in model.grid:
        phrase += f" on {SUMMARIES[options.pop('summary')]}"
    if options.get("components") and "components" not in model.grid:
        phrase += ", reduced to {components} principal components"
    options |= {key: joined(map(_text, values), "or") for key, values in model.grid.items()}
    text = _filled(phrase, options, depth=joined(depths, "or"), layers="layer" if depths == [1] else "layers")
    return f"{text}, with {joined(model.grid)} chosen by validation" if model.grid else text


def method(plan: Method) -> str:
    options = {key: value for key, value in plan.options().items() if key not in ("kind", "threshold")}
    if plan.kind not in METHODS:
        return _filled(f"the plan {_unknown(plan.kind)} was followed", options)

    phrase = METHODS[plan.kind]
    if options.get("validation_share"):
        phrase = ONE_VALIDATION
        del options["inner_folds"]
    if options.get("weight") == 1:
        phrase = FIRST_BLOCK_ALONE
        del options["weight"]
    if options.get("seconds"):
        phrase += "; of the first block, training used only the first {seconds} s of each span"
    if options.pop("weighting", "") == "similarity":
        phrase += (
            "; the models were weighted by the similarity of their person's features to the test participant's "
            "unlabelled ones (a softmax of standardised RV coefficients)"
        )
    if options.get("split") == "blocked":
        phrase += f"; training data lay at least {GAP:g} s from validation and test data"
    words = {"last": "the last", "each": "each", "blocked": "the last", "random": "a random"}
    options |= {key: words[options[key]] for key in ("test", "split") if key in options}
    options |= {key: f"{options[key]:.0%}" for key in ("test_share", "validation_share", "weight") if options.get(key)}
    return _filled(phrase, options)


def optimization(settings: dict[str, Any], tuned: dict[str, list[Any]], validates: bool) -> str:
    """Of a network. `tuned` is its `grid`."""
    names = {"adam": "Adam", "sgd": "SGD (momentum 0.9)", "nesterov": "SGD with Nesterov momentum (0.9)"}
    schedules = {
        "constant": "constant",
        "exponential": "lowered by 3% an epoch",
        "plateau": "halved when the training loss stalled for 5 epochs",
    }
    values = {key: tuned.get(key, [value]) for key, value in settings.items()}
    optimizer = joined((names.get(name, name.capitalize()) for name in values["optimizer"]), "or")
    schedule = joined((schedules[name] for name in values["schedule"]), "or")
    text = (
        f"with {optimizer} at a learning rate of {joined(values['learning_rate'], 'or')} ({schedule}), in batches of "
        f"{joined(values['batch_size'], 'or')} windows, for {'at most ' if validates else ''}"
        f"{counted(settings['epochs'], 'epoch')}"
    )
    if validates and any(values["patience"]):
        text += f", stopping after {joined(values['patience'], 'or')} without a better validation score"
    return text
