"""All that is used of Snakemake beyond its documentation. The workflow's tests fail when any of it changes.

Snakemake parses the Snakefile before it knows the targets and the executor. So all but the first few methods work
only from an input function on.
"""

import inspect
import logging
import signal
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

LANE = "lane"
"""A resource of which a group has 1 and each member needs 1. So members run in turn, and share one GPU."""
FOLDER_STAMP = ".snakemake_timestamp"
"""Snakemake leaves this file in each output that is a folder, and does without it."""
LOGGER = logging.getLogger("snakemake.logging")


def with_signature(function: Callable[..., Any]) -> Callable[..., Any]:
    """Snakemake inspects a function twice for every call, which is a tenth of a large dry run."""
    function.__signature__ = inspect.signature(function)  # type: ignore[attr-defined]
    return function


class Snakemake:
    def __init__(self, workflow: Any) -> None:
        self.workflow = workflow
        self.is_main_process: bool = workflow.is_main_process
        self.is_module: bool = not workflow.modifier.is_main_snakefile()
        self.rule_name: Callable[[str], str] = workflow.modifier.modify_rulename
        """A module may be imported under other names."""
        self.rules_folder = Path(workflow.current_basedir.get_path_or_uri(secret_free=True))
        self.dry: bool = workflow.output_settings.dryrun
        self.study_files: list[Path] = list(workflow.config_settings.configfiles)
        self.overrides: dict[str, Any] = dict(workflow.config_settings.config or {})
        self.uses_conda = "conda" in map(str, workflow.deployment_settings.deployment_method)

    @property
    def heeds_resources(self) -> bool:
        """A cluster needs --jobs. On one machine resources matter only if the user sets some."""
        given = self.workflow.resource_settings
        return bool(given.nodes or given.resources or given.overwrite_resources or not self.is_main_process)

    @property
    def executes(self) -> bool:
        """Or dry-runs. Not so for --dag, --summary, --report, --delete-all-output and the like."""
        return self.workflow.execution_settings is not None

    @property
    def touches(self) -> bool:
        return self.workflow.touch

    @property
    def on_cluster(self) -> bool:
        if (
            self.dry and self.executes
        ):  # it hides the executor. `-j 4` alone may be local; a cluster's profile also has default resources
            settings = self.workflow.resource_settings
            return bool(settings.nodes and settings.default_resources)
        return self.executes and not self.workflow.local_exec

    @property
    def cores(self) -> int:
        return self.workflow.resource_settings.nodes or self.workflow.resource_settings.cores or 1

    @property
    def reruns_on_code(self) -> bool:
        return "code" in map(str, self.workflow.dag_settings.rerun_triggers)

    @property
    def forces_all(self) -> bool:
        return self.workflow.dag_settings.forceall

    def forced(self) -> set[str]:
        """The rules and files named by --forcerun, or by --force as targets."""
        asked = self.workflow.dag_settings
        return {*map(str, asked.forcerun or ()), *map(str, asked.targets if asked.forcetargets else ())}

    def named(self) -> set[str]:
        """All rules and files that the command line makes targets."""
        asked, first = self.workflow.dag_settings, self.workflow.scheduling_settings.prioritytargets
        return {str(name) for names in (asked.targets, asked.forcerun, asked.until, first) for name in names or ()}

    def own_jobs(self) -> list[tuple[str, dict[str, str]]]:
        """Within a cluster job: the rule and wildcards of each member."""
        return [(job.rulename, job.wildcards_dict) for job in self.workflow.dag_settings.target_jobs]

    @property
    def has_planned(self) -> bool:
        return self.workflow.scheduler is not None

    def jobs_to_run(self) -> dict[int, str]:
        """The first output of each job by its number, once the DAG is built."""
        jobs = self.workflow.dag.needrun_jobs(exclude_finished=False)
        return {job.jobid: str(job.output[0]) for job in jobs if job.output}

    def limit(self, resource: str) -> int | None:
        """From --resources."""
        return self.workflow.global_resources.get(resource).value

    def overridden(self, rule: str) -> dict[str, str]:
        """By --set-resources, as the user wrote them."""
        given = self.workflow.resource_settings.overwrite_resources.get(self.rule_name(rule), {})
        return {name: str(getattr(value, "raw", value)) for name, value in given.items()}

    def divide_runtime(self, rule: str, share: Callable[[Any, int], int]) -> None:
        """Give each job `share(wildcards, minutes)` of the runtime that the user set, as a group adds them up."""
        resources = self.workflow.get_rule(self.rule_name(rule)).resources
        whole = resources["runtime"]

        def runtime(wildcards: Any, input: Any, attempt: int, threads: int, rulename: str, async_run: Any) -> int:
            context = {"input": input, "attempt": attempt, "threads": threads, "rulename": rulename}
            return share(wildcards, whole.evaluate(wildcards, async_run=async_run, **context).value)

        resources["runtime"] = runtime

    def run_in_turn(self, groups: list[str]) -> None:
        """As `--resources lane=1 --group-components GROUP=...` would, so that a profile need not say so."""
        self.workflow.global_resources[LANE] = 1
        settings = self.workflow.group_settings
        settings.group_components = dict.fromkeys(groups, sys.maxsize) | dict(settings.group_components)

    def keep_going(self) -> None:
        """As --keep-going, which Snakemake does not hand on to a cluster job."""
        self.workflow.execution_settings.keep_going = True

    def rerun_incomplete(self) -> None:
        """As --rerun-incomplete. Our results are whole or absent, so a killed run leaves no doubt to ask about."""
        self.workflow.dag_settings.force_incomplete = True

    def unlock(self) -> None:
        """As --unlock."""
        self.workflow.persistence.cleanup_locks()
        (Path(self.workflow.persistence.path) / "locks").mkdir(exist_ok=True)  # which that removed

    def wake_only_when_needed(self) -> None:
        """Snakemake's limit on jobs a second sets a timer after each pass of its scheduler, and each causes a pass.

        So every job would add one pass a second to the rest of the run.
        """
        scheduler = self.workflow.scheduler
        set_timer, limit = scheduler._schedule_reevalutation, scheduler.job_rate_limiter

        def if_needed(delay: int) -> None:
            if not limit or not limit.get_free_jobs() or not scheduler.running or self.workflow.dag.queue_input_jobs:
                set_timer(delay)

        scheduler._schedule_reevalutation = if_needed

    def on_sigterm(self, stop_jobs: Callable[[], None]) -> None:
        """Snakemake's own handler takes a lock that the interrupted code may hold, so it gets a thread."""
        scheduler = self.workflow.scheduler

        def stop() -> None:
            scheduler.exit_gracefully()
            stop_jobs()

        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, lambda *_: threading.Thread(target=stop).start())

    def extend_executor(self, name: str, extend: Callable[[type], type]) -> None:
        """Use a subclass of the executor, if it is the one of this name."""
        plugin = self.workflow.executor_plugin
        if plugin.name == name:
            plugin.executor = extend(plugin.executor)
