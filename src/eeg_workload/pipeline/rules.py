"""What the Snakefile asks of the library."""

import errno
import fcntl
import gc
import inspect
import json
import os
import shlex
import shutil
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from snakemake.io import ancient

from eeg_workload.errors import UserError
from eeg_workload.pipeline.job import PLAN, read_job
from eeg_workload.pipeline.schedule import Job, Schedule, last_attempt, order
from eeg_workload.pipeline.summary import whole_graph
from eeg_workload.pipeline.task import Task
from eeg_workload.store import replacing
from eeg_workload.study.load import load_study

PYTHON = shlex.quote(sys.executable).replace("{", "{{").replace("}", "}}")
COMMAND = PYTHON + " -P -m eeg_workload.pipeline.job {output.ticket:q} --log {log:q} --threads {threads}"
SHOWN_RESOURCES = ("mem_mb", "runtime", "gpu", "gres", "slurm")
NO_GPU = (
    "Warning: the rule `fit` has no resource `gpu`, so networks may train on CPUs. --set-resources replaces the "
    "profile's whole list: add fit:gpu=1 to it, or fit:gpu=0 if that is meant."
)
_planned = cache(read_job)


@contextmanager
def plain_errors() -> Iterator[None]:
    """Snakemake would wrap any exception in a traceback."""
    try:
        yield
    except UserError as error:
        sys.exit(error.explain())
    except OSError as error:
        sys.exit(f"Error: {error.filename or 'the output folder'}: {error.strerror}.")


def open_run(workflow: Any, default_study: Path) -> "Run":
    if not workflow.is_main_process:
        return Run(Path(os.environ[PLAN]).parents[1])
    with plain_errors():
        return MainRun(workflow, default_study)


def _fit_gets_a_gpu(overwritten: Any) -> bool | None:
    """By the profile or --set-resources. None if neither says."""
    asked = overwritten.get("fit", {}).get("gpu")
    asked = getattr(asked, "raw", asked)
    return None if asked is None else str(asked) != "0"


class Run:
    """As a cluster job sees it when it parses the Snakefile: from the stored plan, without the study."""

    def __init__(self, root: Path) -> None:
        self.root = root

    def stage(self, pattern: str) -> "Stage":
        return Stage(self, pattern)

    def facts(self, output: str) -> dict[str, Any]:
        return _planned(output)

    def inputs(self, output: str) -> dict[str, list[str]]:
        return {}

    def targets(self, *rules: str) -> Callable[[Any], list[str]]:
        """An input function that asks for all results of these rules."""
        return lambda wildcards: self._outputs(rules)

    def _outputs(self, rules: Collection[str]) -> list[str]:
        return []

    def bundle(self, wildcards: Any) -> list[str]:
        return []


class MainRun(Run):
    def __init__(self, workflow: Any, default_study: Path) -> None:
        gc.set_threshold(100_000)  # the plan and the DAG live as long as the run, so scanning them is wasted
        self.workflow, given = workflow, workflow.config_settings
        paths = [*filter(None, [os.environ.pop("EEG_WORKLOAD_STUDY", "")]), *given.configfiles] or [default_study]
        dry = workflow.output_settings.dryrun
        self.study = load_study(*paths, overrides=dict(given.config or {}), fetch=not dry)
        graph = whole_graph(self.study)
        super().__init__(graph.store.root)
        run = "run0" if dry else time.strftime("run%y%m%d%H%M%S", time.gmtime())
        limits = workflow.resource_settings
        # The executor is not known yet. `-j 4` alone may be local; a cluster's profile also sets default resources.
        cores = None if limits.nodes and limits.default_resources else limits.nodes or limits.cores or 1
        gpu = self.study.settings.training.device != "cpu" and _fit_gets_a_gpu(limits.overwrite_resources)
        self.schedule = Schedule(list(graph.tasks.values()), graph.store, cores, run, bool(gpu))
        self.jobs = {str(job.output): job for job in self.schedule.jobs.values()}
        os.environ[PLAN] = str(self.root / ".work" / "plan")
        wanted = self.schedule.wanted()
        for task in wanted:
            if task in self.schedule.damaged:
                print(f"{self.schedule.damaged[task]}; it will be made again.", file=sys.stderr)
        if cores is None and gpu is None and any(task.rule == "fit" for task in wanted):
            print(NO_GPU, file=sys.stderr)

    def _job(self, output: str) -> Job:
        if output not in self.jobs:
            sys.exit(f"Error: {output} is not a target. Ask for preprocess, features, scores or all.")
        return self.jobs[output]

    def facts(self, output: str) -> dict[str, Any]:
        return self._job(output).facts

    @cached_property
    def _forced(self) -> set[Task]:
        """What --forcerun or --forceall names, and all that follows."""
        asked = self.workflow.dag_settings
        forced: set[Task] = set()
        for task in self.schedule.tasks:
            named = {task.rule, str(self.schedule.jobs[task].output)} & set(asked.forcerun or ())
            if asked.forceall or named or not forced.isdisjoint(task.needs):
                forced.add(task)
        return forced

    @cached_property
    def _whole_dag(self) -> bool:
        """A run needs only the unfinished jobs. --dag and the like, which execute nothing, show all."""
        return bool(self._forced) or self.workflow.execution_settings is None

    def inputs(self, output: str) -> dict[str, list[str]]:
        """Marked ancient, as file times decide nothing here."""
        schedule, job = self.schedule, self._job(output)
        found: dict[str, dict[str, bool]] = defaultdict(dict)
        for task in job.tasks:
            # A finished task stays finished while an input is made again under the same key.
            will_run = task in self._forced or task not in schedule.done
            for need in task.needs:
                if schedule.jobs[need] is not job and (self._whole_dag if need in schedule.done else will_run):
                    found[need.rule][str(schedule.jobs[need].output)] = need in self._forced
            if task.recording and task.recording["stamps"]:
                # Snakemake would read braces as wildcards. The task's key covers such a file all the same.
                found["recordings"] |= {file: False for file in map(str, task.files) if "{" not in file}
        return {
            name: [path if forced else ancient(path) for path, forced in own.items()] for name, own in found.items()
        }

    def _outputs(self, rules: Collection[str]) -> list[str]:
        schedule = self.schedule
        tasks = [task for task in schedule.tasks if task.rule in rules and task in schedule.in_study]
        if not self._whole_dag:
            pending = [task for task in tasks if task not in schedule.done]
            if not pending:  # a target without any input would always run
                return [str(self.root / task.outputs[0]) for task in tasks[-1:]]
            implied = {need for task in pending for need in task.needs}
            tasks = [task for task in pending if task not in implied]
        return list(dict.fromkeys(str(schedule.jobs[task].output) for task in tasks))

    def bundle(self, wildcards: Any) -> list[str]:
        if not self.study.settings.deploy:
            sys.exit(f"Error: {self.study.path} has no `deploy`. Add it, such as `deploy: {{architecture: lstm2}}`.")
        return self._outputs(["pack"])

    def start(self) -> None:
        """Check the recordings' headers, take the output folder, and store the plan for the jobs."""
        from eeg_workload.study.headers import check_headers

        with plain_errors():
            check_headers(self.study)
            self._claim_folder()
            shared = {"root": str(self.root), "study_folder": str(self.study.path.absolute().parent)}
            with replacing(Path(os.environ[PLAN])) as draft, draft.open("w") as plan:
                for output, job in self.jobs.items():
                    entry = shared | job.facts | {"orders": list(map(order, job.tasks))}
                    print(json.dumps(output), json.dumps(entry), sep="\t", file=plan)

    def _claim_folder(self) -> None:
        names = {Path(output).parts[0] for task in self.schedule.tasks for output in task.outputs}
        if not (self.root / "records").is_dir():
            for path in (self.root / name for name in sorted(names) if (self.root / name).exists()):
                raise UserError(
                    f"{path} exists, has no record of being made by eeg-workload, and would be replaced. "
                    "Move it away or choose another `output`."
                )
        for folder in ("records", ".work"):
            (self.root / folder).mkdir(parents=True, exist_ok=True)
        try:  # never closed: the lock ends with the process, however that ends
            fcntl.flock(os.open(self.root / ".work" / "lock", os.O_CREAT | os.O_RDWR), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:  # some cluster file systems have no locks
            if error.errno in (errno.EAGAIN, errno.EACCES):
                raise UserError(f"Another run is writing to {self.root}. Wait for it, or stop it.") from None

    def finish(self, success: bool) -> None:
        for ticket in (self.root / "records").rglob("*.run*"):
            if ticket.is_file() and ticket.suffix.removeprefix(".run").isdecimal():
                ticket.unlink()
        report = next(task for task in self.schedule.tasks if task.rule == "report")
        if not success:
            notes = (last_attempt(self.schedule.store, task) or {} for task in self.schedule.wanted())
            if errors := [note["error"] for note in notes if "error" in note]:
                print(UserError(*errors).explain(most=10), file=sys.stderr)
            print(f"To see what failed and why: eeg-workload status {self.study.path}", file=sys.stderr)
        elif self.schedule.store.is_current(report.ref):
            in_use = {
                self.schedule.store.workplace(task.name)
                for task in self.schedule.tasks
                if task not in self.schedule.in_study
            }
            for leftover in set(filter(Path.is_dir, (self.root / ".work").iterdir())) - in_use:
                shutil.rmtree(leftover, ignore_errors=True)  # checkpoints of fits that the study no longer has
            print(f"Report: {(self.root / report.outputs[0]).absolute()}", file=sys.stderr)


def _with_signature(function: Callable[..., Any]) -> Callable[..., Any]:
    """Snakemake inspects a function twice for every call, which is a tenth of a large dry run."""
    function.__signature__ = inspect.signature(function)  # type: ignore[attr-defined]
    return function


class Stage:
    """The paths and functions of one rule. `pattern` is its tasks' name, with wildcards."""

    def __init__(self, run: Run, pattern: str) -> None:
        self.ticket = ticket = str(run.root / "records" / f"{pattern}.{{run}}")
        self.log = str(run.root / "logs" / f"{pattern}.{{run}}.log")

        def doubling(name: str) -> Callable[..., int]:
            return lambda wildcards, attempt: run.facts(ticket.format(**wildcards))[name] * 2 ** (attempt - 1)

        def message(wildcards: Any, resources: Any) -> str:
            asked = (f"{name}={value}" for name, value in resources.items() if name.startswith(SHOWN_RESOURCES))
            return f"{run.facts(ticket.format(**wildcards))['message']}\nResources: {', '.join(asked)}"

        self.inputs = _with_signature(lambda wildcards: run.inputs(ticket.format(**wildcards)))
        self.message = _with_signature(message)
        self.mem_mb, self.runtime = _with_signature(doubling("mem_mb")), _with_signature(doubling("runtime"))
