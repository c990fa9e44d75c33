"""What workflow/doctor.smk asks of the library. It submits its job by the same means as a study's run."""

import atexit
import logging
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from eeg_workload.execution.allocation import ask_for_no_gpu, requests_of
from eeg_workload.execution.cluster import Cluster
from eeg_workload.execution.examine import PARTS, Questions
from eeg_workload.execution.rules import plain_errors
from eeg_workload.execution.undocumented import LANE, LOGGER, LogLine, Snakemake
from eeg_workload.execution.within_job import GROUP, enter_slurm_job
from eeg_workload.pipeline.costs import Cost
from eeg_workload.pipeline.requests import Requests
from eeg_workload.pipeline.stage import Stage
from eeg_workload.pipeline.stages.fits import FIT
from eeg_workload.store import write_json


@dataclass
class _LargestFit:
    stage: Stage
    cost: Cost


class DoctorRules:
    """It also stands for the job's results towards the cluster; see `cluster.Results`."""

    @plain_errors()
    def __init__(self, workflow: Any, folder: str) -> None:
        self.snakemake, self.folder, self.group = Snakemake(workflow), Path(folder), GROUP
        questions = Questions.read(self.folder)
        self.fit, self.cluster = _LargestFit(FIT, Cost(**questions.cost)), Cluster(self.folder)
        self.resources = {"mem_mb": self._memory_mb, "runtime": self._minutes, LANE: 1}
        if self.snakemake.is_main_process:
            if questions.device == "cpu":
                ask_for_no_gpu(self.snakemake)
            LOGGER.addFilter(self._shows)
            atexit.register(lambda: write_json(self.folder / "problems.json", self.cluster.problems))

    def _shows(self, record: logging.LogRecord) -> bool:
        """Show warnings, and errors until the cluster has started, since that words its own."""
        if LogLine(record).starts_jobs:
            self.snakemake.on_sigterm(self._cancel)
        return record.levelno == logging.WARNING or (record.levelno >= logging.ERROR and not self.cluster.has_started)

    def _cancel(self) -> None:
        self.cluster.cancel()
        self.cluster.end("The job was cancelled.")

    @cached_property
    def requests(self) -> Requests:
        """The first input function asks for these, and only from then on can Snakemake be set up."""
        self.snakemake.ignore_file_times(self.folder)
        if not self.snakemake.is_main_process:
            enter_slurm_job(self.snakemake)
            return Requests()
        self.snakemake.run_in_turn([GROUP])
        if "runtime" in self.snakemake.overridden(FIT.rule):
            self.snakemake.divide_runtime(FIT.rule, self._share)
        self.cluster.results.append(self)
        self.snakemake.follow_slurm_with(self.cluster)
        return requests_of(self.snakemake)

    def inputs(self, wildcards: Any) -> list[Path]:
        with plain_errors():
            return [self.folder / "questions.json"] if self.requests else []

    def threads(self, wildcards: Any) -> int:
        return self.requests.threads(self.fit)

    def _memory_mb(self, wildcards: Any) -> int:
        return self.requests.memory_mb(self.fit) if self.snakemake.is_main_process else 0

    def _share(self, wildcards: Any, minutes: int) -> int:
        return (minutes + list(PARTS).index(wildcards["part"])) // len(PARTS)

    def _minutes(self, wildcards: Any) -> int:
        minutes = self.requests.minutes(self.requests.seconds(self.fit))
        return self._share(wildcards, minutes) if self.snakemake.is_main_process else 0

    def reuse(self, outputs: list[str]) -> bool:
        """Slurm has judged the request of the job without a GPU by now, and that job need not run."""
        if outputs != [str(self.folder / "tried")]:
            return False
        Path(outputs[0]).touch()
        return True

    def progress(self, outputs: list[str]) -> set[object]:
        return set()

    def are_hopeless(self, outputs: list[str]) -> bool:
        return True

    def note_failure(self, outputs: list[str], reason: str, log: Path) -> None:
        self.cluster.problems.append(reason)
