"""What the Snakefile asks of the library."""

import json
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote, unquote

from eeg_workload.errors import UserError, listed
from eeg_workload.execution import workflow_folder
from eeg_workload.execution.member import Member, order_path, stem_of
from eeg_workload.execution.undocumented import LANE, LOGGER, Snakemake, with_signature

if TYPE_CHECKING:
    from eeg_workload.execution.run import Run
    from eeg_workload.execution.terminal import Bar
    from eeg_workload.study.study import Study

OUTPUTS = "EEG_WORKLOAD_OUTPUTS"
"""The environment variable that tells cluster jobs each study's output folder."""
STUDY, PROGRESS = "EEG_WORKLOAD_STUDY", "EEG_WORKLOAD_PROGRESS"
"""Those by which `eeg-workload run` names its study and asks for a progress bar."""
SHOWN_RESOURCES = ("mem_mb", "runtime", "gpu", "gres", "slurm")
NO_CONDA = (
    "--sdm conda is not supported: jobs must run the very code that planned them, so they use Snakemake's own Python. "
    "Leave the option out. To use conda, follow the first line of envs/environment.yaml and run from within."
)


@contextmanager
def plain_errors() -> Iterator[None]:
    """Snakemake would wrap any exception in a traceback."""
    try:
        yield
    except UserError as error:
        sys.exit(error.explain())
    except OSError as error:
        sys.exit(f"Error: {error.filename or 'the output folder'}: {error.strerror}.")


class Plan:
    """Loads the study when the Snakefile is parsed, and plans it when the first job asks for its inputs."""

    def __init__(self, workflow: Any, config: dict[str, Any]) -> None:
        self.snakemake = Snakemake(workflow)
        self.study: Study | None = None
        near = self.snakemake.rules_folder.parents[1]  # no folder, if a module is read from the web
        self.folder = near.absolute() if near.is_dir() else workflow_folder()
        known = json.loads(unquote(os.environ.get(OUTPUTS, "{}")))
        name = json.dumps(config, default=str, sort_keys=True) if self.snakemake.is_module else ""
        if self.snakemake.is_main_process:
            from eeg_workload.execution.terminal import Listener

            with plain_errors():
                self.study = self._load(config)
            known[name] = str(self.study.settings.output)
            os.environ[OUTPUTS] = quote(json.dumps(known), safe="")  # Snakemake hands it on through a shell
            self.with_bar = bool(os.environ.pop(PROGRESS, ""))
            self.listener = Listener(self._hides_the_log, self._announce)
            LOGGER.addFilter(self.listener)
        self.output = Path(known[name])
        # A workflow that imports this one may use conda for rules of its own.
        self.environment = None if self.snakemake.uses_conda else str(self.folder / "envs" / "environment.yaml")

    def _load(self, config: dict[str, Any]) -> "Study":
        from eeg_workload.study.load import load_study
        from eeg_workload.study.settings import StudySettings

        snakemake = self.snakemake
        if snakemake.is_module:
            if "study" not in config:
                raise UserError('The module needs the path of a study file: give it `config: {"study": "study.yaml"}`.')
            overrides = {key: value for key, value in config.items() if key in StudySettings.model_fields}
            if unused := sorted(config.keys() - overrides.keys() - {"study"}):
                print(f"Warning: eeg-workload ignores these keys of its config: {listed(unused)}.", file=sys.stderr)
            paths = [config["study"]]
        else:
            if snakemake.uses_conda:
                raise UserError(NO_CONDA)
            overrides = snakemake.overrides
            paths = [*filter(None, [os.environ.pop(STUDY, ""), overrides.pop("study", "")]), *snakemake.study_files]
        paths = paths or [self.folder / "config" / "config.yaml"]
        study = load_study(*map(str, paths), overrides=overrides, fetch=not snakemake.dry)
        if {"{", "}"} & set(str(study.settings.output)):
            raise UserError(f"{study.path}: output: Snakemake would read its braces as wildcards. Choose another name.")
        return study

    def _hides_the_log(self) -> bool:
        return self.with_bar and self.snakemake.executes and not self.snakemake.dry and not self.snakemake.on_cluster

    def _announce(self) -> "Bar | None":
        run: Run | None = vars(self).get("run")
        return run.announce() if run else None

    @cached_property
    def run(self) -> "Run | Member":
        if self.study is None:
            return Member(self.snakemake, self.output)
        from eeg_workload.execution.run import Run

        return Run(self.snakemake, self.study, self.listener, self.with_bar)

    def rule(self, name: str) -> "Rule":
        return Rule(self, name)

    def architectures(self, networks: bool) -> str:
        """A wildcard constraint: networks and scikit-learn's models are fitted by different rules."""
        if self.study is None:  # a cluster job is told its rule
            return "[^/]+"
        names = [name for name, kind in self.study.settings.architectures.items() if not kind.has_epochs]
        estimators = "|".join(name.replace(".", r"\.") for name in names) or "(?!)"
        return f"(?!(?:{estimators})/)[^/]+" if networks else estimators

    def results(self, *rules: str) -> Callable[[Any], list[str]]:
        """An input function that asks for all results of these rules."""

        def outputs(wildcards: Any) -> list[str]:
            with plain_errors():
                if "pack" in rules and self.study and not self.study.settings.deploy:
                    example = "`deploy: {architecture: lstm2}`"
                    raise UserError(f"{self.study.path} has no `deploy`. Add it, such as {example}.")
                return self.run.outputs(rules)

        return outputs


@dataclass
class Job:
    """What a rule's message and command are filled with."""

    message: str
    order: Path
    scripts: Path
    python: str = sys.executable


class Rule:
    """The functions of one rule's wildcards."""

    def __init__(self, plan: Plan, rule: str) -> None:
        scripts = plan.folder / "workflow" / "scripts"

        def inputs(wildcards: Any) -> dict[str, list[str]]:
            with plain_errors():
                return plan.run.inputs(rule, stem_of(wildcards))

        def job(wildcards: Any, shown: str) -> Job:
            stem = stem_of(wildcards)
            return Job(plan.run.message(rule, stem, shown), order_path(plan.output, rule, stem), scripts)

        def job_with_resources(wildcards: Any, resources: Any) -> Job:
            shown = (f"{name}={value}" for name, value in resources.items() if name.startswith(SHOWN_RESOURCES))
            return job(wildcards, ", ".join(shown))

        def ask(question: str) -> Callable[..., Any]:
            return with_signature(lambda wildcards: getattr(plan.run, question)(rule, stem_of(wildcards)))

        def ask_each_attempt(question: str) -> Callable[..., Any]:
            return with_signature(
                lambda wildcards, attempt: getattr(plan.run, question)(rule, stem_of(wildcards), attempt)
            )

        # A parameter that takes `output` or `resources` reruns no job when it changes.
        self.inputs, self.job = with_signature(inputs), with_signature(lambda wildcards, output: job(wildcards, ""))
        self.group: Callable[..., str | None] | None = None
        self.threads: Callable[..., int] | int = 1
        self.resources: dict[str, Any] = {}
        if plan.snakemake.heeds_resources:  # working them out is a fifth of a dry run
            self.job, self.group, self.threads = with_signature(job_with_resources), ask("group"), ask("threads")
            self.resources = {"mem_mb": ask_each_attempt("memory_mb"), "runtime": ask_each_attempt("minutes"), LANE: 1}
