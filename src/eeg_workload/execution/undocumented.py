"""All that is used of Snakemake and its Slurm plugin beyond their documentation.

pyproject.toml admits only the versions that the tests have run. With any other, a missing name gives one clear line.
Snakemake parses the Snakefile before it knows the targets and the executor, so most of this works only from an input
function on.
"""

import importlib
import logging
import shlex
import signal
import sys
import threading
from collections.abc import Callable, Collection
from concurrent.futures import Future
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

from eeg_workload.errors import UserError

if TYPE_CHECKING:
    from eeg_workload.execution.cluster import Cluster

LANE = "lane"
"""A made-up resource. A group has one lane and each of its jobs needs it, so they run in turn and share one GPU."""
FOLDER_MARKER = ".snakemake_timestamp"
"""Snakemake leaves this file in each output that is a folder, and does without it."""
LOGGER = logging.getLogger("snakemake.logging")


def _get(owner: Any, path: str) -> Any:
    """Follow a dotted path from an object, or from the module of that name."""
    try:
        found = importlib.import_module(owner) if isinstance(owner, str) else owner
        for name in path.split("."):
            found = getattr(found, name)
    except (AttributeError, ImportError):
        wanted = [need for need in metadata.requires("eeg-workload") or [] if need.startswith("snakemake")]
        raise UserError(
            f"This installation of Snakemake lacks `{path}`, which eeg-workload needs. "
            f"Install the tested versions: pip install {shlex.join(wanted)}"
        ) from None
    return found


def _set(owner: Any, path: str, value: Any) -> None:
    """Replace an attribute. Python would silently add one that Snakemake no longer has, so it is looked up first."""
    _get(owner, path)
    parents, _, name = path.rpartition(".")
    setattr(_get(owner, parents) if parents else owner, name, value)


def parse_options(words: list[str]) -> Any:
    """Read Snakemake's command line as Snakemake will."""
    return _get("snakemake.cli", "get_argument_parser")().parse_known_args(words)[0]


def parse_config(entries: list[str]) -> dict[str, Any]:
    return _get("snakemake.cli", "parse_config")(entries)


def run_snakemake(words: list[str]) -> None:
    _get("snakemake.cli", "main")(words)


class LogLine:
    """One record of Snakemake's log."""

    def __init__(self, record: logging.LogRecord) -> None:
        event, text, self.fields = str(getattr(record, "event", "")), str(record.msg), vars(record)
        self.starts_jobs = event == "job_started"
        self.finished_job: int | None = self.fields.get("job_id") if event == "job_finished" else None
        self.described_job: int | None = self.fields.get("jobid") if event == "job_info" else None
        self.interrupts = text.startswith(("Terminating processes", "Will exit after"))
        self.says_nothing_to_do = text.startswith("Nothing to be done")
        self.is_noise = text.startswith("Assuming unrestricted")

    def give_reason(self, reason: str) -> None:
        """Snakemake's own reason would only list the files by which we tell it that the job must run."""
        self.fields["reason"] = reason


class Snakemake:
    def __init__(self, workflow: Any) -> None:
        self.workflow = workflow
        self.is_main_process: bool = self._get("is_main_process")
        self.is_module: bool = not self._get("modifier.is_main_snakefile")()
        self.rule_name: Callable[[str], str] = self._get("modifier.modify_rulename")
        """A module's rules may be imported under other names."""
        self.rules_folder = Path(self._get("current_basedir.get_path_or_uri")(secret_free=True))
        self.dry: bool = self._get("output_settings.dryrun")
        self.study_files: list[Path] = list(self._get("config_settings.configfiles"))
        self.overrides: dict[str, Any] = dict(self._get("config_settings.config") or {})
        self.uses_conda = "conda" in map(str, self._get("deployment_settings.deployment_method"))

    def _get(self, path: str) -> Any:
        return _get(self.workflow, path)

    # What the command line asks for

    @property
    def executes(self) -> bool:
        """True for a run or a dry run, and false for --dag, --summary, --report, --delete-all-output and the like."""
        return self._get("execution_settings") is not None

    @property
    def touches(self) -> bool:
        return self._get("touch")

    @property
    def on_cluster(self) -> bool:
        # A dry run hides the executor. `-j 4` alone may be local, but a cluster's profile also has default resources.
        if self.dry and self.executes:
            return bool(self._get("resource_settings.nodes") and self._get("resource_settings.default_resources"))
        return self.executes and not self._get("local_exec")

    @property
    def jobs_at_once(self) -> int:
        return self._get("resource_settings.nodes") or self._get("resource_settings.cores") or 1

    @property
    def reruns_on_code(self) -> bool:
        return "code" in map(str, self._get("dag_settings.rerun_triggers"))

    @property
    def forces_all(self) -> bool:
        return self._get("dag_settings.forceall")

    def forced(self) -> set[str]:
        """The rules and files named by --forcerun, or by --force as targets."""
        targets = self._get("dag_settings.targets") if self._get("dag_settings.forcetargets") else ()
        return set(map(str, [*(self._get("dag_settings.forcerun") or ()), *targets]))

    def named(self) -> set[str]:
        """All rules and files that the command line makes targets."""
        paths = [f"dag_settings.{name}" for name in ("targets", "forcerun", "until")]
        return {str(name) for path in (*paths, "scheduling_settings.prioritytargets") for name in self._get(path) or ()}

    def own_jobs(self) -> list[tuple[str, dict[str, str]]]:
        """Within a Slurm job, the rule and the wildcards of each job that it is to run."""
        return [(_get(job, "rulename"), _get(job, "wildcards_dict")) for job in self._get("dag_settings.target_jobs")]

    def limit(self, resource: str) -> int | None:
        """The most that --resources allows."""
        return _get(self._get("global_resources").get(resource), "value")

    def overridden(self, rule: str) -> dict[str, str]:
        """The resources that --set-resources gives a rule, as the user wrote them."""
        given = self._get("resource_settings._parsed_overwrite_resources").get(self.rule_name(rule), {})
        return {name: str(_get(value, "raw")) for name, value in given.items()}

    # What Snakemake has planned

    def outputs_of(self, rule: str) -> list[str] | None:
        """A rule's output patterns, or None if the workflow has no such rule."""
        name = self.rule_name(rule)
        return list(map(str, _get(self._get("get_rule")(name), "output"))) if self._get("is_rule")(name) else None

    @property
    def has_planned(self) -> bool:
        return self._get("scheduler") is not None

    def jobs_to_run(self) -> dict[int, str]:
        """The first output of each job by its number, once the DAG is built."""
        jobs = self._get("dag.needrun_jobs")(exclude_finished=False)
        return {job.jobid: str(job.output[0]) for job in jobs if job.output}

    # Patches. Without each, a user would lose work or wait, and Snakemake documents no way to it from a Snakefile.

    def drop_resources(self, rule: str, names: Collection[str]) -> None:
        """Forget what --set-resources gives a rule, before the rule is defined. Slurm jobs are then not told of it."""
        given = self._get("resource_settings._parsed_overwrite_resources")
        name = self.rule_name(rule)
        given[name] = type(given[name])({key: value for key, value in given[name].items() if key not in names})

    def divide_runtime(self, rule: str, share: Callable[[Any, int], int]) -> None:
        """Give each job `share(wildcards, minutes)` of the runtime that the user set, as a group adds them up."""
        resources = _get(self._get("get_rule")(self.rule_name(rule)), "resources")
        evaluate = _get(resources["runtime"], "evaluate")

        def runtime(wildcards: Any, input: Any, attempt: int, threads: int, rulename: str, async_run: Any) -> int:
            context = {"input": input, "attempt": attempt, "threads": threads, "rulename": rulename}
            return share(wildcards, evaluate(wildcards, async_run=async_run, **context).value)

        resources["runtime"] = runtime

    def run_in_turn(self, groups: Collection[str]) -> None:
        """Do as `--resources lane=1 --group-components GROUP=...` would. A profile cannot know the groups' names."""
        self._get("global_resources")[LANE] = 1
        components = dict.fromkeys(groups, sys.maxsize) | dict(self._get("group_settings.group_components"))
        _set(self.workflow, "group_settings.group_components", components)

    def examine_each_group_once(self) -> None:
        """Snakemake goes through a whole group for each of its jobs, and for each of their inputs that is finished.

        With 64 participants and `group_cv` that takes over ten minutes.
        """
        dag = self._get("dag")
        is_ready, update_ready, check_groups = (_get(dag, name) for name in ("_ready", "update_ready", "_check_groups"))

        def update(jobs: Any = None) -> bool:
            known: dict[int, bool] = {}

            def is_ready_once(job: Any) -> bool:
                if (unit := id(_get(dag, "_group").get(job, job))) not in known:
                    known[unit] = is_ready(job)
                return known[unit]

            dag._ready = is_ready_once
            try:
                return update_ready(jobs and dict.fromkeys(jobs))
            finally:
                dag._ready = is_ready

        def check() -> None:
            by_job = _get(dag, "_group")
            dag._group = {id(group): group for group in by_job.values()}
            try:
                check_groups()
            finally:
                dag._group = by_job

        dag.update_ready, dag._check_groups = update, check

    def keep_going(self) -> None:
        """Do as --keep-going would. Snakemake does not hand that on to a Slurm job."""
        _set(self.workflow, "execution_settings.keep_going", True)

    def rerun_incomplete(self) -> None:
        """Do as --rerun-incomplete would. A result is whole or absent, so a killed run leaves no doubt to ask about."""
        _set(self.workflow, "dag_settings.force_incomplete", True)

    def unlock(self) -> None:
        """Do as --unlock would."""
        self._get("persistence.cleanup_locks")()
        (Path(self._get("persistence.path")) / "locks").mkdir(exist_ok=True)  # which that removed

    def ignore_file_times(self, folder: Path) -> None:
        """Snakemake would fail a finished job, and delete its output, if an input is dated later than that."""
        usual = self._get("dag.check_output_mtime")

        async def unless_ours(job: Any, outputs: list[Any]) -> None:
            if not all(Path(output).is_relative_to(folder) for output in outputs):
                await usual(job, outputs)

        _set(self.workflow, "dag.check_output_mtime", unless_ours)

    def wake_only_when_needed(self) -> None:
        """Snakemake's limit on jobs a second sets a timer after each pass of its scheduler, and each causes a pass.

        So every job would add one pass a second to the rest of the run.
        """
        set_timer, limit = self._get("scheduler._schedule_reevalutation"), self._get("scheduler.job_rate_limiter")
        running, waiting_for_input = self._get("scheduler.running"), self._get("dag.queue_input_jobs")
        free_jobs = _get(limit, "get_free_jobs") if limit else int

        def if_needed(delay: int) -> None:
            if not free_jobs() or not running or waiting_for_input:
                set_timer(delay)

        _set(self.workflow, "scheduler._schedule_reevalutation", if_needed)

    def on_sigterm(self, stop_jobs: Callable[[], None]) -> None:
        """Snakemake's own handler takes a lock that the interrupted code may hold, so it gets a thread."""
        exit_gracefully = self._get("scheduler.exit_gracefully")

        def stop() -> None:
            exit_gracefully()
            stop_jobs()

        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, lambda *_: threading.Thread(target=stop).start())

    def follow_slurm_with(self, cluster: "Cluster") -> "Cluster | None":
        """Have `cluster` submit and follow the jobs, if the executor is Slurm's. Imported studies share the first."""
        plugin = self._get("executor_plugin")
        if _get(plugin, "name") != "slurm":
            return None
        if not hasattr(_get(plugin, "executor"), "cluster"):
            _set(plugin, "executor", _executor_for(cluster, plugin.executor))
        return plugin.executor.cluster


def _executor_for(its_cluster: "Cluster", base: type) -> type:
    """The plugin still words each request. It would hang if a group is refused, and wait for ever for a lost job."""
    for name in (
        "run_jobs",
        "run_job_pre",
        "_wait_for_jobs",
        "cancel",
        "shutdown",
        "format_job_exec",
        "get_account_arg",
    ):
        _get(base, name)

    class Executor(base):
        cluster = its_cluster

        def run_jobs(self, jobs: list[Any]) -> None:
            if not self.cluster.has_started:
                planned = _get(self.workflow, "dag.get_jobs_or_groups")()
                needed = set(_get(self.workflow, "dag.needrun_jobs")())
                planned = [job for job in planned if not job.is_local and (job.is_group() or job in needed)]
                self.cluster.start(
                    [SlurmRequest(self, job) for job in planned],
                    _get(self.workflow, "remote_execution_settings.seconds_between_status_checks"),
                    self.end_run,
                )
            for job in jobs:
                self.run_job_pre(job)
            self.cluster.submit([SlurmRequest(self, job) for job in jobs])

        def end_run(self, reason: str) -> None:
            error = _get("snakemake_interface_common.exceptions", "WorkflowError")(reason)
            _get(self.workflow, "scheduler.executor_error_callback")(error)

        async def _wait_for_jobs(self) -> None:
            """The cluster has a thread of its own."""

        def cancel(self) -> None:
            self.cluster.cancel()
            self.shutdown()

        def shutdown(self) -> None:
            if not self.cluster.stop():  # jobs that go on need the temporary folder that this would delete
                super().shutdown()

    return Executor


class SlurmRequest:
    """One of Snakemake's jobs or groups, as a job for Slurm."""

    def __init__(self, executor: Any, job: Any) -> None:
        self._executor, self._job = executor, job
        jobs = list(job) if job.is_group() else [job]
        self.rule: str = _get(jobs[0], "rule.name")
        self.outputs = [str(path) for one in jobs for path in one.output]
        self._name = f"group_{job.name}" if job.is_group() else f"rule_{job.name}"
        self._report = _get("snakemake_interface_executor_plugins.executors.base", "SubmittedJobInfo")

    @property
    def resources(self) -> dict[str, Any]:
        return dict(self._job.resources.items())

    @property
    def is_a_retry(self) -> bool:
        return _get(self._job, "attempt") > 1

    @property
    def log(self) -> Path:
        """Slurm puts the job's id in place of %j."""
        return _get(self._executor, "slurm_logdir") / self._name / "%j.log"

    def command(self, seconds: float) -> tuple[str, str]:
        """The sbatch command without its script, and what the plugin holds against the account, if anything.

        The plugin may take `seconds` to look up the account. It raises if a resource is malformed.
        """
        executor, job, plugin = self._executor, self._job, "snakemake_executor_plugin_slurm"
        _get(plugin, "validate_slurm_extra")(job)
        account, complaint = _account_option(executor, str(job.resources.get("slurm_account") or ""), seconds)
        has_partition = job.resources.get("slurm_partition") or _get(executor, "_partitions")
        parts = {
            "run_uuid": _get(executor, "run_uuid"),
            "slurm_logfile": self.log,
            "comment_str": self._name,
            "account": account,
            "partition": _get(executor, "get_partition_arg")(job) if has_partition else "",
            "workdir": _get(executor, "workflow.workdir_init"),
        }
        settings, excluded = _get(executor, "workflow.executor_settings"), _get(executor, "_failed_nodes")
        command = _get(plugin, "get_submit_command")(job, parts, settings=settings, failed_nodes=excluded)
        # The plugin's own words for these would refuse a type of GPU with a hyphen in its name.
        if gres := self.resources.get("gres"):
            command += f" --gres={shlex.quote(str(gres))}"
        model = self.resources.get("gpu_model")
        if count := self.resources.get("gpu", 1 if model else 0):
            command += f" --gpus={shlex.quote(f'{model}:{count}' if model else str(count))}"
        return command, complaint

    def script(self) -> str:
        return self._executor.format_job_exec(self._job)

    @property
    def script_goes_by_standard_input(self) -> bool:
        return _get(self._executor, "workflow.executor_settings.pass_command_as_script")

    @property
    def keeps_log(self) -> bool:
        return _get(self._executor, "workflow.executor_settings.keep_successful_logs")

    def submitted(self, number: str) -> None:
        self._executor.report_job_submission(self._report(self._job, external_jobid=number))
        _get(self._executor, "active_jobs").clear()

    def succeeded(self) -> None:
        self._executor.report_job_success(self._report(self._job))

    @property
    def has_retries_left(self) -> bool:
        return _get(self._job, "attempt") <= _get(self._job, "restart_times")

    def failed(self, reason: str, retry: bool) -> None:
        """Snakemake tries a job again while its `attempt` is at most its `restart_times`."""
        if retry != self.has_retries_left:
            _set(self._job, "attempt", self._job.restart_times + (not retry))
        self._executor.report_job_error(self._report(self._job), msg=reason)


@cache
def _account_option(executor: Any, account: str, seconds: float) -> tuple[str, str]:
    """The plugin checks an account with commands that may hang or that a site may forbid.

    Without an account it would try to guess one, in a way that fails. Slurm then takes the user's default.
    """
    if not account:
        return "", ""
    answer: Future[str] = Future()
    job = type("Job", (), {"resources": _Resources(slurm_account=account)})

    def ask() -> None:
        try:
            answer.set_result(next(executor.get_account_arg(job)))
        except Exception as error:
            answer.set_exception(error)

    threading.Thread(target=ask, daemon=True).start()
    try:
        return answer.result(seconds), ""
    except Exception as error:  # sbatch then judges the account
        complaint = " ".join(str(error).split()) if "appears to be invalid" in str(error) else ""
        return f" -A {shlex.quote(account)}", complaint


class _Resources(dict[str, str]):
    __getattr__ = dict.__getitem__
