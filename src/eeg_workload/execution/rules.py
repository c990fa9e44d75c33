"""What the rules in workflow/rules/ ask of the library."""

import atexit
import gc
import json
import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar
from urllib.parse import quote, unquote

from eeg_workload.errors import UserError, listed, suggest
from eeg_workload.execution.allocation import ask_for_no_gpu
from eeg_workload.execution.run import StudyRun
from eeg_workload.execution.terminal import Listener
from eeg_workload.execution.undocumented import LANE, LOGGER, Snakemake
from eeg_workload.execution.within_job import WithinJob
from eeg_workload.jobs import client
from eeg_workload.pipeline import workflow_folder
from eeg_workload.pipeline.stage import Stage
from eeg_workload.pipeline.stages import STAGES
from eeg_workload.pipeline.stages.bundle import PACK
from eeg_workload.study.load import load_study
from eeg_workload.study.settings import StudySettings
from eeg_workload.study.study import Study

OUTPUTS = "EEG_WORKLOAD_OUTPUTS"
"""The environment variable that tells Slurm jobs each study's output folder."""
STUDY, PROGRESS = "EEG_WORKLOAD_STUDY", "EEG_WORKLOAD_PROGRESS"
"""The environment variables by which `eeg-workload run` names its study and asks for a progress bar."""
YOUNG_OBJECTS = 20_000
"""A dry run looks for garbage whenever it has made this many new objects, where Python would after 700."""
SHOWN_RESOURCES = ("mem_mb", "runtime", "gpu", "gres", "slurm")
NO_CONDA = (
    "--sdm conda is not supported: jobs must run the very code that planned them, so they use Snakemake's own Python. "
    "Leave the option out. To use conda, follow the first line of envs/environment.yaml and run from within."
)


@contextmanager
def plain_errors() -> Iterator[None]:
    """End with one plain message, where Snakemake would wrap the exception in a traceback."""
    try:
        yield
    except UserError as error:
        sys.exit(error.explain())
    except OSError as error:
        sys.exit(f"Error: {error.filename or 'the output folder'}: {error.strerror}.")


def _stage(rule: str) -> Stage:
    stages = {stage.rule: stage for stage in STAGES}
    if rule not in stages:
        raise UserError(
            f"No stage in STAGES (pipeline/stages/__init__.py) has the rule '{rule}'. {suggest(rule, stages)}"
        )
    return stages[rule]


class StudyRules:
    """Loads the study when the Snakefile is parsed, and plans it when the first job asks for its inputs."""

    _by_config: ClassVar[dict[str, "StudyRules"]] = {}

    @classmethod
    def of(cls, workflow: Any, config: dict[str, Any]) -> "StudyRules":
        """Each `use rule` parses a module's Snakefile again, and all of its rules must share one run."""
        if (key := repr([id(workflow), config])) not in cls._by_config:
            cls._by_config[key] = cls(workflow, config)
        return cls._by_config[key]

    @plain_errors()
    def __init__(self, workflow: Any, config: dict[str, Any]) -> None:
        self.snakemake = Snakemake(workflow)
        # The objects of all jobs live until the end. Searching them for garbage took a third of a large dry run.
        atexit.register(gc.freeze)
        if self.snakemake.dry:
            gc.set_threshold(YOUNG_OBJECTS)
        self.study: Study | None = None
        near = self.snakemake.rules_folder.parents[1]  # this is no folder if a module is read from the web
        self.folder = near.absolute() if near.is_dir() else workflow_folder()
        known = json.loads(unquote(os.environ.get(OUTPUTS, "{}")))
        name = json.dumps(config, default=str, sort_keys=True) if self.snakemake.is_module else ""
        if self.snakemake.is_main_process:
            self.study = self._load(config)
            known[name] = str(self.study.settings.output)
            os.environ[OUTPUTS] = quote(json.dumps(known), safe="")  # Snakemake hands it on through a shell
            if self.study.settings.training.device == "cpu":
                ask_for_no_gpu(self.snakemake)
            self.listener = Listener(self.snakemake, with_bar=bool(os.environ.pop(PROGRESS, "")))
            LOGGER.addFilter(self.listener)
        self.output = Path(known[name])
        # A workflow that imports this one may use conda for rules of its own.
        self.environment = None if self.snakemake.uses_conda else str(self.folder / "envs" / "environment.yaml")
        self.wildcard_constraints = {name: "[^/]+" for stage in STAGES for name in stage.wildcards}

    def _load(self, config: dict[str, Any]) -> Study:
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

    @cached_property
    def run(self) -> StudyRun | WithinJob:
        if self.study is None:
            return WithinJob(self.snakemake, self.output)
        for stage in STAGES:
            self._require_rule(stage)
        self.listener.run = StudyRun(self.snakemake, self.study, self.folder, self.listener)
        return self.listener.run

    def _require_rule(self, stage: Stage) -> None:
        outputs = self.snakemake.outputs_of(stage.rule)
        if outputs is None and self.snakemake.is_module:  # a workflow may import only some of the rules
            return
        without_constraints = [re.sub(r"\{(\w+),[^{}]*\}", r"{\1}", output) for output in outputs or []]
        if without_constraints != [str(self.output / output) for output in stage.outputs]:
            raise UserError(
                f"The stage `{stage.rule}` needs a rule of that name, with the outputs that it declares: "
                f"{listed(stage.outputs)}. Write it in workflow/rules/, in a file that the Snakefile includes."
            )

    @plain_errors()
    def stage(self, rule: str) -> "StageRule":
        return StageRule(self, _stage(rule))

    def architectures(self, networks: bool) -> str:
        """A wildcard constraint, since networks and scikit-learn's models are fitted by different rules."""
        if self.study is None:  # a Slurm job is told its rule
            return "[^/]+"
        names = [name for name, kind in self.study.settings.architectures.items() if not kind.has_epochs]
        estimators = "|".join(name.replace(".", r"\.") for name in names) or "(?!)"
        return f"(?!(?:{estimators})/)[^/]+" if networks else estimators

    @plain_errors()
    def results(self, *rules: str) -> Callable[[Any], list[str]]:
        """An input function that asks for all results of these rules, or without any for those of the whole study."""
        stages = list(map(_stage, rules))

        def target(wildcards: Any) -> list[str]:
            with plain_errors():
                if PACK in stages and self.study and not self.study.settings.deploy:
                    example = "`deploy: {architecture: lstm2}`"
                    raise UserError(f"{self.study.path} has no `deploy`. Add it, such as {example}.")
                return self.run.target(stages or None)

        return target


@dataclass
class JobParams:
    """What a rule's message and command are filled with."""

    message: str
    file: Path
    scripts: Path
    python: str = sys.executable
    client: str = client.__file__


class StageRule:
    """The parts of one stage's rule that depend on the study. Snakemake calls each with a job's wildcards."""

    def __init__(self, study: StudyRules, stage: Stage) -> None:
        self.study, self.stage, self.log = study, stage, study.output / stage.log
        self.resources = {"mem_mb": self._memory_mb, "runtime": self._minutes, LANE: 1}

    def inputs(self, *rules: str) -> Callable[[Any], dict[str, list[str]]]:
        """An input function that gives the job's inputs, under the names of the `rules` that make them."""
        allowed = {*rules, "recordings", "trigger", "nothing"}

        def inputs(wildcards: Any) -> dict[str, list[str]]:
            with plain_errors():
                found = self.study.run.inputs(self.stage, wildcards)
                if unnamed := [rule for rule in found if found[rule] and rule not in allowed]:
                    raise UserError(
                        f"The rule {self.stage.rule} needs results of {unnamed[0]}. Add that to its inputs."
                    )
                return found

        return inputs

    def job(self, wildcards: Any, resources: Any) -> JobParams:
        """A parameter that takes `resources` reruns no job when it changes, so keys alone decide."""
        shown = ", ".join(f"{name}={value}" for name, value in resources.items() if name.startswith(SHOWN_RESOURCES))
        return JobParams(
            self.study.run.message(self.stage, wildcards, shown),
            self.study.output / self.stage.job_file.format_map(wildcards),
            self.study.folder / "workflow" / "scripts",
        )

    def group(self, wildcards: Any) -> str | None:
        with plain_errors():
            return self.study.run.group(self.stage, wildcards)

    def threads(self, wildcards: Any) -> int:
        return self.study.run.threads(self.stage, wildcards)

    def _memory_mb(self, wildcards: Any, attempt: int) -> int:
        return self.study.run.memory_mb(self.stage, wildcards, attempt)

    def _minutes(self, wildcards: Any, attempt: int) -> int:
        return self.study.run.minutes(self.stage, wildcards, attempt)
