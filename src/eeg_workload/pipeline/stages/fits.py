"""The stages that train one model on one training set. They are two, so that only networks ask for a GPU."""

import math
from dataclasses import dataclass, field, replace
from typing import cast

from eeg_workload.methods.plan import Check, Fit
from eeg_workload.models.settings import Architecture, Optimization
from eeg_workload.pipeline.graph import Graph, once
from eeg_workload.pipeline.job import Job
from eeg_workload.pipeline.points import Point
from eeg_workload.pipeline.stage import Stage
from eeg_workload.pipeline.stages.cubes import cubes_of
from eeg_workload.training.fit_settings import FitSettings, StoredCheck, TrainingSettings


def _other_seed(old: str, new: str) -> str:
    """A fit's seed begins with the study's. The rest of it names the training set, which has its own reason."""
    old, new = old.split()[0], new.split()[0]
    return f"seed {old} -> {new}" if old != new else ""


OTHER_DATA = "the participants or their folds changed"

FIT = Stage(
    rule="fit",
    noun="fit",
    outputs=("fits/{features}/{length}/{architecture}/{fit}.safetensors",),
    uses_a_gpu=True,
    group_by=("features", "length", "architecture"),
    sentences=dict.fromkeys(("cubes", "train_on", "validate_on", "tuned_by", "keep_best"), OTHER_DATA)
    | {"seed": _other_seed},
    slow_imports=("zarr", "torch._dynamo"),
)
ESTIMATE = replace(
    FIT,
    rule="estimate",
    uses_a_gpu=False,
    slow_imports=("zarr",),
    record_name="estimates/{features}/{length}/{architecture}/{fit}",
)
FITS = (FIT, ESTIMATE)


@dataclass
class _Shared:
    """What all fits at one grid point have in common."""

    optimization: TrainingSettings
    suffix: str
    """It ends their names with the training settings that the method overrides, and with any further seed."""
    study_keys: dict[str, str]
    jobs: dict[str, Job] = field(default_factory=dict)
    """The jobs that are planned so far, by the name that the method gives the fit."""


@once
def bare_architecture(graph: Graph, name: str) -> Architecture:
    """An architecture without its `features` and its training settings, which reach a job by other ways."""
    return graph.settings.architectures[name].model_copy(update=dict.fromkeys(["features", *Optimization.model_fields]))


@once
def _shared(graph: Graph, point: Point) -> _Shared:
    settings = graph.settings
    architecture, method = settings.architectures[point.architecture], settings.methods[point.method]
    optimization = settings.optimization(architecture, method)
    usual = settings.optimization(architecture, method, by_method=False)
    overridden = "".join(f".{key}-{value}" for key, value in sorted(optimization.items()) if value != usual[key])
    study_keys = {
        "architecture": f"architectures.{point.architecture}",
        "optimization": "training",
        "ordinal": "graded",
    }
    study_keys |= {key: f"training.{key}" for key in ("mixed_precision", "repeatable")}
    for section, kind in ((study_keys["architecture"], architecture), (f"methods.{point.method}", method)):
        study_keys |= {f"optimization.{key}": f"{section}.{key}" for key in kind.overrides()}
    suffix = overridden.replace("+", "") + point.seed_suffix(settings)
    return _Shared(cast(TrainingSettings, optimization), suffix, study_keys)


def fit_of(graph: Graph, point: Point, fit: Fit) -> Job:
    """The job that trains a fit of the point's method. Methods that need an equal fit get the same job."""
    shared = _shared(graph, point)
    if fit.name not in shared.jobs:
        stage = FIT if graph.settings.architectures[point.architecture].has_epochs else ESTIMATE
        wildcards = point.wildcards | {"fit": fit.name + shared.suffix}
        job = graph.jobs.get(stage.name.format_map(wildcards))
        if job and job.settings.optimization != shared.optimization:  # methods differ in their default epochs
            wildcards["fit"] += f".epochs-{shared.optimization['epochs']}"
            job = None
        shared.jobs[fit.name] = job or _add_fit(graph, stage, wildcards, point, fit)
    return shared.jobs[fit.name]


def stored_checks(graph: Graph, point: Point, checks: tuple[Check, ...]) -> list[StoredCheck]:
    return [StoredCheck(fit_of(graph, point, check.fit).ref, [part.name for part in check.on]) for check in checks]


def _add_fit(graph: Graph, stage: Stage, wildcards: dict[str, str], point: Point, fit: Fit) -> Job:
    architecture, shared = bare_architecture(graph, point.architecture), _shared(graph, point)
    training, optimization, parts = graph.settings.training, shared.optimization, (*fit.train, *fit.validate)
    everyones = cubes_of(graph, point.features)
    cubes = {part.participant: everyones[part.participant] for part in parts}
    settings = FitSettings(
        architecture=architecture,
        length=point.sequence_length,
        optimization=optimization,
        seed=" ".join(map(str, [point.seed, point.sequence_length, *(part.name for part in fit.train)])),
        cubes={person: job.ref for person, job in cubes.items()},
        train_on=list(map(point.seeded, fit.train)),
        validate_on=list(map(point.seeded, fit.validate)),
        keep_best=fit.keeps_best,
        tuned_by=stored_checks(graph, point, fit.tuned_by),
        mixed_precision=training.mixed_precision and architecture.has_epochs,
        repeatable=training.repeatable and architecture.has_epochs,
        last_weight=fit.last_weight,
        ordinal=graph.settings.graded and architecture.has_an_ordinal_form,
    )
    candidates = 1 if fit.tuned_by else math.prod(map(len, architecture.grid.values()))
    epochs = min(optimization["epochs"], 3 * optimization.get("patience", 0) or math.inf)  # if it stops early
    passes, batch = 3 * epochs * optimization["resample"] * candidates, optimization.get("batch_size", 128)
    features = graph.settings.features[point.features]
    cost = graph.costs.network(features, point.sequence_length, architecture, fit.train, passes, batch, fit.validate)
    return graph.add(
        stage,
        settings,
        wildcards,
        needs=[*cubes.values(), *(fit_of(graph, point, check.fit) for check in fit.tuned_by)],
        cost=replace(cost, disk_mb=cost.disk_mb * (len(fit.validate) if fit.keeps_best else 1)),
        sources=architecture.sources(),
        other_files=architecture.files(),
        unkeyed={"device": training.device},
        study_keys=shared.study_keys,
    )
