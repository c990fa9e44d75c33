"""The graph of a study holds all its jobs. Each stage's planning function adds its own."""

import json
from collections.abc import Callable, Hashable, Iterable, Mapping
from functools import cache, wraps
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, TypeVar

from eeg_workload.errors import UserError
from eeg_workload.jobs.code import Code, read_code
from eeg_workload.jobs.fingerprints import recording_version
from eeg_workload.naming import digest, path_safe
from eeg_workload.pipeline import workflow_folder
from eeg_workload.pipeline.costs import Cost, Costs
from eeg_workload.pipeline.job import Job
from eeg_workload.pipeline.stage import Stage
from eeg_workload.store import Store, file_digest, is_ref
from eeg_workload.study.study import Study

FROM_THE_SHEET = ("participant", "session", "recording")
"""These wildcards hold users' text, which is made safe for a path. Names from the study file are safe already."""
SMALL = Cost()

P = ParamSpec("P")
T = TypeVar("T")


class Graph:
    def __init__(
        self, study: Study, any_code: bool = False, costs: Costs | None = None, workflow: Path | None = None
    ) -> None:
        """With `any_code`, a stored result counts as current whatever code made it.

        `workflow` is the folder of the Snakefile, whose scripts the jobs will run.
        """
        self.study, self.settings, self.any_code = study, study.settings, any_code
        self.store, self.costs = Store(study.settings.output), costs or Costs(study)
        self.scripts = (workflow or workflow_folder()) / "workflow" / "scripts"
        self.jobs: dict[str, Job] = {}
        """By the name of its result, each job after those that it needs."""
        self.remembered: dict[Hashable, Any] = {}
        self._checked: set[Stage] = set()
        self._checksum = cache(file_digest)
        self._code = cache(self._read_code)

    def _read_code(self, rule: str, sources: tuple[str, ...]) -> tuple[Path, Code]:
        script = self.scripts / f"{rule}.py"
        return script, read_code(script, sources)

    def add(
        self,
        stage: Stage,
        settings: Any,
        wildcards: Mapping[str, str] | None = None,
        *,
        needs: Iterable[Job] = (),
        cost: Cost = SMALL,
        sources: Iterable[str] = (),
        recording: Iterable[Path] = (),
        other_files: Iterable[Path] = (),
        unkeyed: Mapping[str, str] | None = None,
        study_keys: Mapping[str, str] | None = None,
        folder: str = "",
        suffix: str = "",
    ) -> Job:
        """Add one job, or return the one that already makes this result.

        Args:
            stage: The stage that it belongs to.
            settings: A dataclass with all that the script is told. It names each input by that job's `ref`.
            wildcards: A value for each wildcard in the stage's outputs.
            needs: The jobs whose results it opens.
            cost: Its rough time and memory, for estimates and for requests on a cluster.
            sources: The modules or classes that it loads by name, as a kind's `sources()` lists them.
            recording: The files of the recording that it reads.
            other_files: Any other files that it reads. Their checksums go into its key.
            unkeyed: Values for the script that change no result, and so stay out of the key.
            study_keys: For fields of the settings, the keys of the study file that a dry run should name instead.
            folder: A folder within the output folder, for a result that is to stand beside the usual one.
            suffix: An ending for the last wildcard, such as that of a further seed.
        """
        values = {key: path_safe(text) if key in FROM_THE_SHEET else text for key, text in (wildcards or {}).items()}
        if values.keys() != set(stage.wildcards):
            raise UserError(f"A job of `{stage.rule}` needs a value for each wildcard of {stage.outputs[0]}.")
        if suffix:
            values[stage.wildcards[-1]] += suffix
        name = folder + stage.name.format_map(values)
        if planned := self.jobs.get(name):
            if planned.stage is not stage:
                rules = f"`{planned.stage.rule}` and `{stage.rule}`"
                raise UserError(f"The stages {rules} both name a result {name}. Give one of them a `record_name`.")
            return planned
        sources, files, needs = sorted(set(sources)), list(recording), list(dict.fromkeys(needs))
        script, code = self._code(stage.rule, tuple(sources))
        # The key of a simulated recording's job stands for its files, which may not exist yet.
        version = recording_version(self.store, name, files) if files and not self.study.simulated else None
        job = Job(
            stage=stage,
            wildcards=values,
            name=name,
            outputs=[folder + output.format_map(values) for output in stage.outputs],
            settings=settings,
            needs=needs,
            cost=cost,
            script=script,
            sources=sources,
            code=code,
            files=files,
            recording=version,
            checksums=[self._checksum(Path(file).absolute()) for file in other_files],
            unkeyed=unkeyed or {},
            study_keys=study_keys or {},
        )
        if stage not in self._checked:  # a stage's jobs are alike, so the first shows any mistake in its declaration
            self._checked.add(stage)
            _require_needs(job)
        if self.any_code:
            job.accept_other_code(self.store)
        self.jobs[name] = job
        return job

    def write_job_file(self, job: Job) -> Path:
        """Write the file from which `jobs.attempt.perform` makes a result outside Snakemake."""
        path = self.store.root / ".work" / "jobs" / f"{digest(job.name)}.json"
        job.job_file(self.store, self.study.path).write(path)
        return path


def _require_needs(job: Job) -> None:
    """Refuse a job whose settings name a result that it would not wait for."""
    parts: list[dict[str, Any]] = []
    json.loads(json.dumps(job.stored_settings()), object_hook=parts.append)
    named = [part["name"] for part in parts if is_ref(part)]
    upstream, queue = set(), list(job.needs)
    while queue:
        if (need := queue.pop()).name not in upstream:
            upstream.add(need.name)
            queue += need.needs
    if missing := [name for name in named if name not in upstream]:
        raise UserError(f"The settings of `{job.stage.rule}` name {missing[0]}. Add that job to its `needs`.")


def once(plan: Callable[Concatenate[Graph, P], T]) -> Callable[Concatenate[Graph, P], T]:
    """Decorate a planning function, so that it is worked out only once for a graph and the same arguments."""

    @wraps(plan)
    def remembering(graph: Graph, /, *args: P.args, **kwargs: P.kwargs) -> T:
        key = (plan, args, *kwargs.items())
        if key not in graph.remembered:
            graph.remembered[key] = plan(graph, *args, **kwargs)
        return graph.remembered[key]

    return remembering
