"""The methods and their references, to adapt for a paper. Built from the settings and from what the records say ran."""

from collections.abc import Iterable, Iterator
from itertools import product
from typing import Any

import pandas as pd

from eeg_workload.analysis.confounds import commonest_order
from eeg_workload.features.calibration import threshold_adapts
from eeg_workload.features.settings import FeatureSet
from eeg_workload.phrases import joined
from eeg_workload.preprocessing.settings import Preprocessing
from eeg_workload.report.evidence import Evidence
from eeg_workload.report.inputs import Described, TrainedPoint
from eeg_workload.report.wording import alike, counted, listing, mean_and_sd, named, spanning

SOFTWARE = {"mne": "MNE-Python", "torch": "PyTorch", "scikit-learn": "scikit-learn", "pyriemann": "pyRiemann"}
SOFTWARE |= {"braindecode": "Braindecode", "scipy": "SciPy", "statsmodels": "statsmodels", "pingouin": "Pingouin"}
MOST_SPANS_NAMED = 12
OPTIONAL_SOFTWARE = {"pyriemann", "braindecode"}
"""These are named only if a kind says that it uses them, since a process may have loaded them for another study."""
BAD_CHANNELS = {"prep": "PREP (Bigdely-Shamlo et al. 2015)", "sparse": "a test for flat and grossly deviating signal"}
LEAKS = {
    "random_split": "Random splits put neighbouring or overlapping windows into training and test, which inflates "
    "their scores.",
    "baseline": "Some calibration references shared their recording only or mostly with some classes, which can "
    "inflate those scores.",
}


def _for_each(texts: dict[str, str]) -> Iterator[str]:
    """Turn a text for each feature set into sentences, which name the sets only where their texts differ."""
    for text, names in alike(texts).items():
        yield f"{text}." if len(names) == len(texts) else f"For {listing(names)}: {text[0].lower()}{text[1:]}."


def _classes(study: Described, evidence: Evidence) -> Iterator[str]:
    seconds = evidence.table("signal").pivot_table("seconds", "participant", "label")
    durations = joined(f"{mean_and_sd(seconds[name], '.0f', ' s')} of {named(name)}" for name in study.classes)
    yield f"A participant had {durations}, in {spanning(map(len, evidence.people.values()))} spans."
    if study.order == "unknown":
        yield "The order of the recordings was unknown."
        return
    usual, count = commonest_order([row.label for row in rows] for rows in evidence.people.values())
    if count == 1 < len(evidence.people):
        yield "No two participants met the classes in the same order."
    else:
        order = ", ".join(map(named, usual[:MOST_SPANS_NAMED])) + (" and so on" if usual[MOST_SPANS_NAMED:] else "")
        yield f"The classes came in the order {order} for {count} of {counted(len(evidence.people), 'participant')}."


def _data(
    study: Described, source: str, evidence: Evidence, recordings: pd.DataFrame, simulated: bool
) -> Iterator[str]:
    imported = set(recordings["cleaning"]) == {"imported"}
    seconds = recordings.groupby("participant")["seconds"].sum()
    what = "simulated EEG" if simulated else "EEG"
    if imported:
        what = "features that were computed elsewhere"
    yield (
        f"We analysed {what} from {counted(len(seconds), 'participant')} in the classes {listing(study.classes)}: "
        f"{counted(len(recordings), 'recording')}, with {mean_and_sd(seconds, '.0f', ' s')} of signal a person."
    )
    yield f"The data came from {source}."
    yield from _classes(study, evidence)
    if not imported:
        yield f"It was sampled at {spanning(recordings['sfreq'])} Hz."
        yield from _cleaning(study.preprocessing, recordings)
        if study.reading and (others := study.reading.other_channels):
            yield (
                f"Channels other than EEG ({joined(others)}) were filtered alike but not re-referenced, and had no "
                "part in the artifact tests. They joined the features of single channels, and any that named them."
            )


def _in_some(applies: pd.Series) -> str:
    return "" if applies.all() else f" in {applies.sum()} of {len(applies)} recordings"


def _dead_signal(seconds: pd.Series, causal: bool) -> str:
    rule = "Dead signal (a channel that stayed within 0.25 µV for 0.5 s, or swung between its amplifier's limits)"
    if not seconds.any():
        return f"{rule} was sought, and no stretch was marked."
    amount = f"{seconds.sum():.1f} s in {counted(int((seconds > 0).sum()), 'recording')}"
    if causal:
        return f"{rule} was marked as bad from its detection until 1 s after it ended ({amount})."
    return f"{rule} was bridged before filtering and treated as a BAD annotation ({amount})."


def _cleaning(settings: Preprocessing, recordings: pd.DataFrame) -> Iterator[str]:
    if len(dead := recordings["dead_seconds"].dropna()):
        yield _dead_signal(dead, settings.causal)
    rates = recordings["sfreq"]
    if settings.resample and (changed := rates != settings.resample).any():
        yield f"It was resampled to {settings.resample:g} Hz{_in_some(changed)}."
    lines = rates.map(lambda rate: len(settings.lines(settings.resample or rate)))
    if settings.line_frequency and lines.any():
        harmonics = ", with its harmonics" if lines.max() > 1 else ""
        yield f"Line noise at {settings.line_frequency:g} Hz was removed{_in_some(lines > 0)}{harmonics}."
    else:
        yield "No notch filter was applied."

    if tests := [text for name, text in BAD_CHANNELS.items() if name in set(recordings["cleaning"])]:
        counts = recordings["n_interpolated"]
        outcome = "none was found"
        if counts.any():
            outcome = f"{mean_and_sd(counts, '.1f')} a recording were interpolated, and at most {counts.max()}"
        yield f"Bad channels were sought with {joined(tests, 'or')}; {outcome}."
        if settings.bad_channel_unit == "session":
            yield (
                "All recordings of a session had the same channels interpolated: those that were flat or grossly "
                "deviating in any of them, or otherwise bad in most."
            )
    else:
        yield "No channel was interpolated."

    if isinstance(settings.reference, list):
        mean = "the mean of " if len(settings.reference) > 1 else ""
        yield f"The signal was re-referenced to {mean}{joined(settings.reference)}."
    elif settings.reference == "average" and recordings["channels"].max() > 1:
        yield f"The signal was re-referenced to the average of its {spanning(recordings['channels'])} electrodes."
    else:
        yield "The recorded reference was kept."

    cutoffs = {"high-pass": settings.highpass, "low-pass": settings.lowpass}
    if filters := [f"a {hertz:g} Hz {name}" for name, hertz in cutoffs.items() if hertz]:
        design = "fourth-order Butterworth, run forwards only" if settings.causal else "zero-phase FIR"
        yield f"It was filtered with {joined(filters)} ({design})."
    if settings.eye_channels:
        yield f"ICA components that correlated above 0.7 with {joined(settings.eye_channels, 'or')} were removed."


def _frames(features: FeatureSet, recordings: pd.DataFrame) -> str:
    text = f"Frames were {features.window:g} s long and {features.step:g} s apart"
    if features.per_span:
        text = "Each span gave one frame, as long as the participant's shortest span"
    if features.channels:
        text += f", from {counted(len(features.channels), 'channel')} ({joined(features.channels)})"
    elif not features.reads_arrays:
        counts = recordings["channels"]
        text += f", from {spanning(counts)} channels" if counts.max() > 1 else ", from 1 channel"
    return f"{text}, leaving out {features.trim:g} s at each end of a span" if features.trim else text


def _features(study: Described, quality: pd.DataFrame, recordings: pd.DataFrame) -> Iterator[str]:
    sets = study.features
    for text, names in alike({name: kind.describe() for name, kind in sets.items()}).items():
        yield f"The features were {text}." if len(sets) == 1 else f"The features of {listing(names)} were {text}."
    yield from _for_each({name: _frames(kind, recordings) for name, kind in sets.items()})
    yield from _for_each({name: kind.describe_artifacts() for name, kind in sets.items()})
    totals = quality.groupby("features")[["bad_frames", "frames"]].sum()
    shares = (100 * totals["bad_frames"] / totals["frames"]).round(1)
    yield (
        f"Bad frames ({spanning(shares)}% of {spanning(totals['frames'])}) were set to zero, and their windows were "
        "still scored."
    )
    yield from _for_each({name: _scaling(kind, study) for name, kind in sets.items()})


def _scaling(features: FeatureSet, study: Described) -> str:
    models = {name: kind for name, kind in study.architectures.items() if not kind.member_names()}
    unscaled = [name for name, kind in models.items() if kind.takes_unscaled_frames]
    if features.calibration.uses_the_person or not unscaled:
        return features.describe_normalization()
    if len(unscaled) < len(models):
        return f"{features.describe_normalization()}; no such scaling preceded {listing(unscaled)}"
    logged = "log-transformed but " if features.normalization == "log" else ""
    return f"Values were {logged}not scaled before they reached the models"


def _subject(pairs: list[tuple[str, str]], everything: Iterable[tuple[str, str]], all_of_them: str) -> str:
    """Names some of the pairs of a model and a method as briefly as it can."""
    models, methods = (list(dict.fromkeys(names)) for names in zip(*pairs, strict=True))
    if set(pairs) != set(product(models, methods)):
        return joined(f"{named(model)} for {named(method)}" for model, method in pairs)
    all_models, all_methods = map(set, zip(*everything, strict=True))
    subject = all_of_them if len(models) == len(all_models) > 1 else listing(models)
    return subject if len(methods) == len(all_methods) else f"{subject} for {listing(methods)}"


def _optimization(settings: dict[str, Any], tuned: dict[str, list[Any]], validates: bool) -> str:
    """Say how a network was trained. `tuned` is its `grid`."""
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


def _models(study: Described, points: list[TrainedPoint], training: pd.DataFrame) -> Iterator[str]:
    lengths = joined(study.sequence_lengths, "or")
    yield f"A model saw windows of {'1 frame' if lengths == '1' else f'{lengths} consecutive frames'} within one span."
    sizes, texts = training.groupby("architecture")["parameters"], {}
    for name, model in study.architectures.items():
        texts[name] = model.describe()
        if model.features and len(study.features) > 1 and not model.member_names():
            texts[name] += f", with the features {listing(model.features)}"
        if model.has_epochs and name in sizes.groups:
            texts[name] += f"; it had {spanning(sizes.get_group(name))} parameters"
    for text, names in alike(texts).items():
        yield f"The model {named(names[0])} was {text}." if len(names) == 1 else f"Each of {listing(names)} was {text}."

    trainings, shares = {}, {}
    for point in points:
        model, pair = study.architectures[point.architecture], (point.architecture, point.method)
        if model.has_epochs:
            trainings[pair] = _optimization(point.optimization, model.grid, study.methods[point.method].validates)
        if not model.member_names():
            shares[pair] = f"{point.optimization['resample']:.0%}"
    for text, pairs in alike(trainings).items():
        yield f"We trained {_subject(pairs, trainings, 'the networks')} {text}."
    for share, pairs in alike(shares).items():
        if share != "100%":
            yield f"We gave {_subject(pairs, shares, 'the models')} a random {share} of the training windows."
    if trainings:
        yield "The loss was the cross-entropy, with the classes weighted equally."
    if normed := [name for name, model in study.architectures.items() if model.uses_batch_norm_layers()]:
        yield f"For {listing(normed)}, batch-norm statistics were measured anew on training windows before scoring."
    yield from _precision(training)
    yield from _gpus(training)


def _load_index(study: Described, rated: bool) -> Iterator[str]:
    if not study.graded:
        return
    yield "The classes were treated as ordered levels of one load."
    ordinal = {
        name: kind.describe_ordinal_form() for name, kind in study.architectures.items() if kind.has_an_ordinal_form
    }
    for text, names in alike(ordinal).items():
        yield f"The model {named(names[0])} {text}." if len(names) == 1 else f"Each of {listing(names)} {text}."
    yield (
        "A window's load index was its expected level under the predicted probabilities, scaled from 0 to 1; 1% of it "
        "followed the log odds, to keep confident answers in order. Within each participant we took Spearman's "
        "correlation of the index with the level over windows"
        + (", and of each rated span's mean index with its rating." if rated else ".")
    )


def _precision(training: pd.DataFrame) -> Iterator[str]:
    counts = training.groupby("architecture", sort=False)[["mixed_precision_fits", "fits"]].sum()
    mixed = counts[counts["mixed_precision_fits"] > 0]
    for share, names in alike({str(name): "The" if n == of else "Some" for name, n, of in mixed.itertuples()}).items():
        yield f"{share} fits of {listing(names)} were trained in mixed precision (bfloat16), and scored in float32."


def _gpus(training: pd.DataFrame) -> Iterator[str]:
    devices = sorted({name for names in training["device"] for name in names.split(", ")} - {"cpu"})
    if not devices:
        return
    yield f"Training used {joined(devices)}."
    unchecked = training["unchecked_gpu_fits"].any()
    if training["gradient_difference"].notna().any():
        yield (
            f"Before {'some' if unchecked else 'each'} of the fits there, the loss and gradients were checked against "
            f"the CPU's (largest relative difference {training['gradient_difference'].max():.1g})."
        )
    else:
        yield "The gradients there were not checked against the CPU's."


def _splits(study: Described, leaks: list[str]) -> Iterator[str]:
    for text, names in alike({name: kind.describe() for name, kind in study.methods.items()}).items():
        yield f"With {listing(names)}, {text}."
    if names := [name for name, kind in study.methods.items() if kind.threshold == "otsu"]:
        frozen = any(not threshold_adapts("otsu", [kind.calibration]) for kind in study.features.values())
        yield (
            f"With {listing(names)}, the boundaries between the classes were set by Otsu's rule (Otsu 1979) on "
            f"the test participant's unlabelled {'values of the load index' if study.graded else 'decision values'}"
            + (", which were those of the first block wherever that alone calibrated the features." if frozen else ".")
        )
    has_choices = any(model.has_epochs or model.grid for model in study.architectures.values())
    if has_choices and any(kind.validates for kind in study.methods.values()):
        yield "Validation chose epochs and any tuned settings by balanced accuracy, never on the windows then tested."
    yield from (LEAKS[kind] for kind in leaks)


def paragraphs(
    study: Described,
    source: str,
    points: list[TrainedPoint],
    *,
    evidence: Evidence,
    quality: pd.DataFrame,
    training: pd.DataFrame,
    caveats: list[str],
    tests: list[list[str]],
    versions: dict[str, str],
) -> list[str]:
    """Write the paragraphs of the methods text.

    `source` says where the data came from, and `evidence` is that of the verdict. `caveats` holds `simulated` and
    the kinds of leak where they apply, and `tests` has the paragraphs on the checks and the statistics.
    """
    recordings = quality.drop_duplicates(["participant", "recording"])
    of_kinds = [library for kind in study.kinds() for library in kind.describe_libraries()]
    used = [key for key in dict.fromkeys([*SOFTWARE, *of_kinds]) if key in of_kinds or key not in OPTIONAL_SOFTWARE]
    libraries = joined(f"{SOFTWARE.get(key, key)} {versions[key]}" for key in used if key in versions)
    parts = [
        _data(study, source, evidence, recordings, "simulated" in caveats),
        _features(study, quality, recordings),
        [*_models(study, points, training), *_load_index(study, "rating_correlation" in evidence.tables["scores"])],
        _splits(study, [kind for kind in caveats if kind in LEAKS]),
        *tests,
        [f"We used eeg-workload {versions['eeg-workload']} with {libraries}."],
    ]
    return list(filter(None, map(" ".join, parts)))
