"""Checks that a study's features, architectures and methods can work together."""

import math
from collections.abc import Iterator

from eeg_workload.analysis.settings import AXES
from eeg_workload.errors import suggest
from eeg_workload.features.frames import seconds_needed
from eeg_workload.features.imported import Imported
from eeg_workload.models.settings import Ensemble
from eeg_workload.study.settings import StudySettings


def combination_problems(settings: StudySettings) -> list[str]:
    """Each begins with its key in the study file."""
    return list(_names(settings)) or [*_pairs(settings), *_features(settings), *_analyses(settings), *_deploy(settings)]


def _names(settings: StudySettings) -> Iterator[str]:
    plain = [name for name, kind in settings.architectures.items() if not isinstance(kind, Ensemble)]
    for name, kind in settings.architectures.items():
        for unknown in sorted(set(kind.features or ()) - set(settings.features)):
            yield f"architectures.{name}.features: no feature set '{unknown}'. {suggest(unknown, settings.features)}"
        for unknown in sorted(set(kind.members) - set(plain)) if isinstance(kind, Ensemble) else ():
            yield f"architectures.{name}.members: '{unknown}' is no plain architecture. {suggest(unknown, plain)}"


def _pairs(settings: StudySettings) -> Iterator[str]:
    for features, length, name, method in settings.grid():
        components = settings.components(features, name)
        for its_features, member in components:
            if why := settings.architectures[member].unfit(settings.features[its_features]):
                yield (
                    f"architectures.{member}: cannot run on '{its_features}', as {why}. "
                    "List the feature sets that it should run on in its `features`."
                )
        timing = {
            settings.features[its_features].model_dump_json(include={"window", "step", "trim", "per_span"})
            for its_features, _ in components
        }
        if len(timing) > 1:
            yield f"architectures.{name}: its members' frames differ. Give their feature sets one `window` and `step`."
        architecture = settings.architectures[name]
        tunes = isinstance(architecture, Ensemble) and architecture.needs_validation
        if (tunes or architecture.grid) and not settings.methods[method].validates:
            yield f"architectures.{name}: {method} has no validation data to choose or rank by. Use group_cv."
        stacks = isinstance(architecture, Ensemble) and architecture.combine == "stacking"
        if stacks and settings.methods[method].kind.startswith("ensemble"):
            yield f"architectures.{name}: {method} validates within people, which stacking cannot use. Remove one."
        frozen = [settings.features[its_features] for its_features, _ in components]
        frozen = [kind for kind in frozen if kind.calibration == "first_block"]
        if (
            frozen
            and settings.methods[method].kind == "cross_session"
            and settings.methods[method].dump()["test"] == "each"
        ):
            yield f"methods.{method}: would test the first block, which calibrates '{features}'. Set `test: last`."
        shortest = max((kind.calibration_seconds or math.inf for kind in frozen), default=math.inf)
        if settings.methods[method].threshold == "otsu" and shortest < seconds_needed(
            length, settings.features[features]
        ):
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
    if len({isinstance(kind, Imported) for kind in settings.features.values()}) > 1:
        yield "features: imported features cannot be mixed with computed ones. Make them separate studies."


def _analyses(settings: StudySettings) -> Iterator[str]:
    """A built-in kind or a length that the grid no longer has may stay excluded; a misspelling may not."""
    known = {
        "features": [*settings.features],
        "architecture": [*settings.architectures, *Ensemble.registry],
        "method": [*settings.methods, *next(iter(settings.methods.values())).registry],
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
    if method.kind == "personalised":
        members = [settings.architectures[member] for _, member in components]
        if any(kind.has_epochs or settings.optimization(kind, method)["resample"] < 1 for kind in members):
            yield f"deploy: {name} fits anew for each person. Choose a model such as ridge, without `resample`."
    elif method.kind == "cross_task":
        yield f"deploy: {name} leaves a task out to measure transfer. Deploy group_all, which trains on all tasks."
    elif method.calibration == "labelled" or method.by_similarity:
        yield f"deploy: {name} needs the new person's labels or the others' data. Choose another method."
    kinds = [settings.features[its_features] for its_features, _ in components]
    calibrations = {kind.calibration for kind in kinds}
    if "first_block" in calibrations and calibrations - {"first_block", "none"}:
        yield "deploy: a bundle cannot mix `first_block` with another calibration. Give its feature sets the same."
    if method.kind == "personalised" and calibrations & {"baseline", "running"}:
        yield f"deploy: a bundle of {name} starts from the calibration run alone. Use `calibration: first_block`."
    if any(kind.per_span or isinstance(kind, Imported) for kind in kinds):
        yield "deploy: a bundle computes frames of fixed length from EEG. Choose features without `per_span` or import."
