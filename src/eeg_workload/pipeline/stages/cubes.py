"""The stage that turns a person's cleaned recordings into a cube of frames, for each feature set."""

from collections import defaultdict
from dataclasses import replace

from eeg_workload.features.cube_settings import CubeSettings, CutSettings
from eeg_workload.features.settings import FeatureSet
from eeg_workload.features.timeline import Row
from eeg_workload.naming import digest
from eeg_workload.pipeline.costs import Cost
from eeg_workload.pipeline.graph import Graph, once
from eeg_workload.pipeline.job import Job
from eeg_workload.pipeline.stage import Stage
from eeg_workload.pipeline.stages.recordings import cleaned_recordings

OTHER_ORDER = "the order of a participant's spans changed"


def plan_cubes(graph: Graph) -> None:
    for features in graph.settings.features:
        cubes_of(graph, features)


CUBE = Stage(
    rule="cube",
    noun="cube",
    outputs=("features/{features}/{participant}.zarr",),
    plan=plan_cubes,
    sentences={
        "recordings": "a participant has other recordings",
        "spans": "a participant's spans or their labels changed",
        "order": OTHER_ORDER,
        "table": "a participant has other rows or columns in the table",
        "whole": "",
        "keep": "",
    },
    slow_imports=("zarr",),
)


@once
def cubes_of(graph: Graph, features: str) -> dict[str, Job]:
    """For each participant, the job that makes their cube of the feature set with this name."""
    kind = graph.settings.features[features]
    return {person: add_cube(graph, features, kind, person) for person in graph.study.people}


@once
def stressed_cube_of(graph: Graph, features: str, person: str) -> Job | None:
    """The job for a person's cube under the stress conditions, or None if these cannot change their calibration."""
    kind, cohort = graph.settings.features[features], graph.study.cohort
    if not (graph.settings.stress and kind.calibration.leans_on_scored_frames):
        return None
    if not kind.calibration.depends_on_time and _has_equal_shares(cohort.rows[person], cohort.classes):
        return None
    return add_cube(graph, features, kind, person, stressed=True)


def _has_equal_shares(rows: list[Row], classes: list[str]) -> bool:
    """True if every block gives each class spans of the same stated lengths."""
    blocks: dict[tuple[str, ...], dict[str, list[float]]] = defaultdict(lambda: {name: [] for name in classes})
    for row in rows:
        if row.duration is None or row.label not in classes:
            return False
        blocks[row.unit("block")][row.label].append(row.duration)
    return all(len({tuple(sorted(lengths)) for lengths in block.values()}) == 1 for block in blocks.values())


def add_cube(graph: Graph, features: str, kind: FeatureSet, person: str, stressed: bool = False) -> Job:
    """Feature sets that are parts of one larger set are cut from its cube, so that it is computed only once."""
    suffix, study_keys = "@stressed" if stressed else "", {"features": f"features.{features}"}
    if not (cut := kind.whole()):
        return _computed(graph, features + suffix, kind, person, stressed, study_keys)
    larger, keep = cut
    whole = _computed(graph, f"{larger.kind}@{digest(larger.dump())[:8]}{suffix}", larger, person, stressed, study_keys)
    return graph.add(
        CUBE,
        CutSettings(whole.ref, keep, kind),
        {"features": features + suffix, "participant": person},
        needs=[whole],
        cost=Cost(0.5, whole.cost.memory_mb),
        sources=kind.sources(),
        study_keys=study_keys,
    )


def _computed(
    graph: Graph, folder: str, kind: FeatureSet, person: str, stressed: bool, study_keys: dict[str, str]
) -> Job:
    study, recordings = graph.study, graph.study.recordings(person)
    cleaned = {} if kind.reads_arrays else cleaned_recordings(graph, person)
    rows = study.cohort.rows[person]
    labelled_by_events = any(not row.label for row in rows)
    settings = CubeSettings(
        participant=person,
        features=kind,
        classes=study.settings.classes,
        recordings=[(name, cleaned[file].ref if cleaned else None) for file, name in recordings.items()],
        spans=rows,
        events=study.settings.event_labels if labelled_by_events else {},
        order=study.cohort.order(person) if kind.calibration.depends_on_time else (),
        stressed=stressed,
        join_trials=study.settings.join_trials if labelled_by_events else None,
        events_until_next=study.settings.events_until_next and labelled_by_events,
        table=study.table.people[person] if study.table else None,
    )
    arrays = [study.table.file] if study.table else list(recordings)
    cost = graph.costs.cube(kind, person)
    if stressed:  # the frames are computed once, and calibrated for three conditions at most
        cost = replace(cost, seconds=1.2 * cost.seconds, memory_mb=2 * cost.memory_mb, disk_mb=3 * cost.disk_mb)
    return graph.add(
        CUBE,
        settings,
        {"features": folder, "participant": person},
        needs=cleaned.values(),
        cost=cost,
        sources=kind.sources(),
        recording=[] if cleaned else arrays,
        study_keys=study_keys,
    )
