"""The stage that writes the bundle: the grid point that `deploy` names, trained on everyone as for a newcomer."""

from dataclasses import asdict, replace
from typing import cast

from eeg_workload.deploy.pack_settings import DeployedPoint, PackSettings, Personalising
from eeg_workload.methods.plan import NEWCOMER
from eeg_workload.pipeline.costs import Cost
from eeg_workload.pipeline.graph import Graph
from eeg_workload.pipeline.points import deployed_point
from eeg_workload.pipeline.stage import Stage
from eeg_workload.pipeline.stages.cells import combining, components_of
from eeg_workload.pipeline.stages.cubes import cubes_of
from eeg_workload.pipeline.stages.scores import circumstances, plan_controls, scoring
from eeg_workload.recordings.settings import Reading


def plan_bundle(graph: Graph) -> None:
    settings = graph.settings
    if not settings.deploy:
        return
    point = deployed_point(settings)
    method, controls = settings.methods[point.method], plan_controls(graph)
    scored, scored_from = scoring(graph, [replace(point, seed=seed) for seed in settings.seed])
    personalising = method.personalising()
    predictors = [] if personalising else method.predictors(graph.study.cohort, NEWCOMER)
    components, needs = components_of(graph, point, predictors, next(iter(graph.study.people)))
    everyones_cubes = None
    if personalising:
        cubes = [list(cubes_of(graph, part.features).values()) for part in point.components(settings)]
        everyones_cubes = [[job.ref for job in jobs] for jobs in cubes]
        needs += [job for jobs in cubes for job in jobs]

    # What a named source knows of its own files must not overrule what a new person's files state.
    reading = settings.effective_reading.dump()
    if_unstated = {key: reading[key] for key in ("sfreq", "unit", "names") if not getattr(settings.reading, key)}
    needs = [*scored_from, *needs, *filter(None, [controls])]
    kinds = [*(component.architecture for component in components), *map(settings.features.__getitem__, scored.cubes)]
    graph.add(
        PACK,
        PackSettings(
            point=cast(DeployedPoint, asdict(point) | {"calibration": point.knows_of_the_person(settings)}),
            components=components,
            ensemble=combining(graph, point),
            scoring=scored,
            circumstances=circumstances(graph, point, controls),
            reading=Reading.model_validate(reading | dict.fromkeys(if_unstated)),
            if_unstated=if_unstated,
            preprocessing=settings.preprocessing,
            threshold=method.threshold,
            cubes=everyones_cubes,
            personalising=Personalising(**personalising) if personalising else None,
            graded=settings.graded,
            events=settings.events,
            join_trials=settings.join_trials,
            events_until_next=settings.events_until_next,
        ),
        needs=needs,
        cost=Cost(3, 2 * max(job.cost.memory_mb for job in needs)),
        sources=[source for kind in kinds for source in kind.sources()],
        study_keys={"point": "deploy", "if_unstated": "reading"},
    )


PACK = Stage(
    rule="pack",
    noun="bundle",
    outputs=("bundle.safetensors",),
    plan=plan_bundle,
    in_all=False,
    sentences=dict.fromkeys(("components", "cubes"), "it holds other fits or participants")
    | dict.fromkeys(("scoring", "circumstances", "cells", "stress"), "the score that it states is found anew")
    | {"components.architecture": "", "point.calibration": ""},
)
