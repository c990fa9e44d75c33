"""Checks that a study's features, architectures and methods can work together."""

import math
from collections.abc import Iterator

from eeg_workload.analysis.settings import AXES
from eeg_workload.errors import suggest
from eeg_workload.features.calibration import threshold_adapts
from eeg_workload.features.frames import seconds_needed
from eeg_workload.methods.settings import Method
from eeg_workload.models.settings import Architecture
from eeg_workload.study.settings import StudySettings


def combination_problems(settings: StudySettings) -> list[str]:
    """List the settings that cannot work together. Each message begins with its key in the study file."""
    checks = (_pairs, _features, _phrases, _analyses, _deploy)
    return list(_names(settings)) or [problem for check in checks for problem in check(settings)]


def _names(settings: StudySettings) -> Iterator[str]:
    plain = [name for name, kind in settings.architectures.items() if not kind.member_names()]
    for name, kind in settings.architectures.items():
        for unknown in sorted(set(kind.features or ()) - set(settings.features)):
            yield f"architectures.{name}.features: no feature set '{unknown}'. {suggest(unknown, settings.features)}"
        for unknown in sorted(set(kind.member_names()) - set(plain)):
            yield (
                f"architectures.{name}.members: '{unknown}' is not an architecture of the study, or is an ensemble. "
                f"{suggest(unknown, plain)}"
            )


def _pairs(settings: StudySettings) -> Iterator[str]:
    for features, length, name, method in settings.grid():
        components = settings.components(features, name)
        for its_features, model in components:
            if why := settings.architectures[model].unfit(settings.features[its_features]):
                yield (
                    f"architectures.{model}: cannot run on '{its_features}', as {why}. "
                    "List the feature sets that it should run on in its `features`."
                )
        timing = {
            settings.features[its_features].model_dump_json(include={"window", "step", "trim", "per_span"})
            for its_features, _ in components
        }
        if len(timing) > 1:
            yield f"architectures.{name}: its members' frames differ. Give their feature sets one `window` and `step`."
        architecture, its_method = settings.architectures[name], settings.methods[method]
        if architecture.needs_validation and not its_method.validates:
            yield f"architectures.{name}: {method} has no validation data to choose or rank by. Use group_cv."
        if architecture.needs_validation_across_people and its_method.validates_within_people:
            yield (
                f"architectures.{name}: {method} validates each person's models apart, which stacking cannot use, "
                "nor can `combine: weighted`. Use group_cv, or `combine: mean`."
            )
        sets = [settings.features[its_features] for its_features, _ in components]
        calibrations = [kind.calibration for kind in sets]
        if its_method.tests_each_session and any(calibration.takes_the_first_block for calibration in calibrations):
            yield f"methods.{method}: would test the first block, which calibrates '{features}'. Set `test: last`."
        set_once = its_method.threshold == "otsu" and not threshold_adapts(its_method.threshold, calibrations)
        run_seconds = max(kind.calibration_seconds or math.inf for kind in sets)
        if set_once and run_seconds < seconds_needed(length, settings.features[features]):
            yield (
                f"features.{features}: `calibration_seconds` holds no window of {length} frames, from which {method} "
                "would take its threshold. Raise it."
            )


def _features(settings: StudySettings) -> Iterator[str]:
    used = {features for features, *_ in settings.grid()}
    for name, kind in settings.features.items():
        if name not in used:
            yield f"features.{name}: no architecture runs on it. Remove it, or add it to an architecture's `features`."
        if kind.per_span and settings.sequence_lengths != [1]:
            yield f"features.{name}: with `per_span` a span is one frame. Set `sequence_lengths: [1]`."
    if len({kind.reads_arrays for kind in settings.features.values()}) > 1:
        yield "features: imported features cannot be mixed with computed ones. Make them separate studies."


def _phrases(settings: StudySettings) -> Iterator[str]:
    """A mistake in the `phrase` of a user's kind would otherwise show only in the report, after all training."""
    for section in ("features", "architectures", "methods"):
        for name, kind in getattr(settings, section).items():
            try:
                kind.describe()
            except (LookupError, ValueError) as error:
                yield (
                    f"{section}.{name}: the `phrase` of {kind.kind} cannot be filled in ({error}). "
                    "Put only the name of a setting between braces."
                )


def _analyses(settings: StudySettings) -> Iterator[str]:
    """Find misspelt names in the analyses. They may exclude a built-in kind or a length that the grid lacks."""
    known = {
        "features": [*settings.features],
        "architecture": [*settings.architectures, *Architecture.registry],
        "method": [*settings.methods, *Method.registry],
    }
    factors = [*AXES, *sorted(set.intersection(*(set(kind.factors()) for kind in settings.features.values())))]
    for name, analysis in settings.statistics.analyses.items():
        for axis, level in ((a, v) for rule in analysis.exclude for a, levels in rule.items() for v in levels):
            names = known.get(axis, list(map(str, settings.sequence_lengths)))
            if level not in names and (axis in known or not level.isdecimal()):
                yield f"statistics.analyses.{name}.exclude: no {axis} '{level}'. {suggest(level, names)}"
        pairs = [] if isinstance(analysis.interactions, bool) else analysis.interactions
        for unknown in sorted(
            {*(analysis.factors or ()), *(n for pair in pairs for n in pair.split(":"))} - set(factors)
        ):
            yield f"statistics.analyses.{name}: no factor '{unknown}'. {suggest(unknown, factors)}"


def _deploy(settings: StudySettings) -> Iterator[str]:
    if not settings.deploy:
        return
    if len(matches := settings.deployable()) != 1:
        yield (
            f"deploy: {len(matches)} grid points match. Name one by its `features`, `sequence_length`, "
            "`architecture` and `method`."
        )
        return
    features, _, architecture, name = matches[0]
    method, components = settings.methods[name], settings.components(features, architecture)
    if method.personalising():
        models = [settings.architectures[model] for _, model in components]
        if any(kind.has_epochs or settings.optimization(kind, method)["resample"] < 1 for kind in models):
            yield f"deploy: {name} fits anew for each person. Choose a model such as ridge, without `resample`."
    if why := method.undeployable():
        yield f"deploy: {name} {why}"
    kinds = [settings.features[its_features] for its_features, _ in components]
    from_the_run = {kind.calibration.takes_the_first_block for kind in kinds if kind.calibration.uses_the_person}
    if len(from_the_run) > 1:
        yield "deploy: a bundle cannot mix `first_block` with another calibration. Give its feature sets the same."
    if method.personalising() and any(
        kind.calibration.takes_a_baseline or kind.calibration.follows_the_past for kind in kinds
    ):
        yield f"deploy: a bundle of {name} starts from the calibration run alone. Use `calibration: first_block`."
    if any(kind.per_span or kind.reads_arrays for kind in kinds):
        yield "deploy: a bundle computes frames of fixed length from EEG. Choose features without `per_span` or import."
