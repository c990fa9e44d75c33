"""The stages of the workflow. Each module declares some of them, and says which jobs they have in a study."""

from pathlib import Path

from eeg_workload.pipeline.costs import Costs
from eeg_workload.pipeline.graph import Graph
from eeg_workload.pipeline.stages import bundle, cells, cubes, fits, recordings, report, scores
from eeg_workload.study.study import Study

STAGES = [
    recordings.SIMULATE,
    recordings.SCREEN,
    recordings.CLEAN,
    cubes.CUBE,
    fits.FIT,
    fits.ESTIMATE,
    cells.PREDICT,
    scores.SCORE,
    scores.CONTROLS,
    scores.STATISTICS,
    report.REPORT,
    bundle.PACK,
]


def plan_study(study: Study, any_code: bool = False, costs: Costs | None = None, workflow: Path | None = None) -> Graph:
    """Find every job of a study. The arguments are those of `Graph`."""
    graph = Graph(study, any_code, costs, workflow)
    for stage in STAGES:
        if stage.plan:
            stage.plan(graph)
    return graph
