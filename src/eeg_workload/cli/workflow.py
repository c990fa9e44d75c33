"""The commands that take a study: `run`, `check` and `status`."""

import argparse
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from eeg_workload.cli.common import AddCommand, workflow_folder
from eeg_workload.errors import UserError, listed

if TYPE_CHECKING:
    from eeg_workload.pipeline.graph import Graph
    from eeg_workload.pipeline.schedule import Schedule
    from eeg_workload.study.study import Study


def run(arguments: argparse.Namespace) -> None:
    from snakemake.cli import get_argument_parser

    options = [
        part for word in arguments.options for part in (word.split("=", 1) if word.startswith("--profile=") else [word])
    ]
    for at, word in enumerate(options[:-1]):
        built_in = workflow_folder() / "profiles" / options[at + 1]
        if word == "--profile" and not Path(options[at + 1]).exists() and built_in.is_dir():
            options[at + 1] = str(built_in)
    given = get_argument_parser().parse_known_args(options)[0]
    if not (given.cores or given.jobs or given.profile):
        options += ["--cores", "all"]
    command = [sys.executable, "-P", "-m", "snakemake", "--snakefile", str(workflow_folder() / "Snakefile")]
    # Not as --configfile: Snakemake would parse the file too, and cannot read all that users save.
    environment = os.environ | {"EEG_WORKLOAD_STUDY": str(arguments.study.absolute())}
    os.execve(sys.executable, [*command, "--keep-going", *options], environment)


def _overrides(arguments: argparse.Namespace) -> dict[str, Any]:
    if not arguments.config:
        return {}
    from snakemake.cli import parse_config

    try:
        return parse_config(arguments.config)
    except ValueError as error:
        raise UserError(f"--config: {error}") from None


def _plan(study: "Study") -> tuple["Graph", "Schedule"]:
    from eeg_workload.pipeline.schedule import Schedule
    from eeg_workload.pipeline.summary import whole_graph

    graph = whole_graph(study)
    return graph, Schedule(list(graph.tasks.values()), graph.store)


def check(arguments: argparse.Namespace) -> None:
    from eeg_workload.pipeline.status import describe_work
    from eeg_workload.study.cautions import describe_design
    from eeg_workload.study.headers import check_headers
    from eeg_workload.study.load import read_study

    study, problems = read_study(arguments.study, overrides=_overrides(arguments), fetch=True)
    measured = check_headers(study, problems)
    print(f"{arguments.study}: no problems found.\nParticipants: {listed(study.people, most=40)}")
    for label in study.settings.classes:
        durations = [span.duration or 0 for span in measured.spans if span.label == label]
        print(f"Class {label}: {sum(durations):g} s in {len(durations)} spans")
    print(describe_work(*_plan(study)), *describe_design(measured), sep="\n")


def status(arguments: argparse.Namespace) -> None:
    from eeg_workload.pipeline.status import describe_status, partial_report
    from eeg_workload.study.load import load_study

    graph, schedule = _plan(load_study(arguments.study, overrides=_overrides(arguments)))
    print(describe_status(graph, schedule))
    if arguments.partial_report:
        print(f"Partial report: {partial_report(graph, schedule)}")


def _add_study(sub: argparse.ArgumentParser) -> None:
    sub.add_argument("study", type=Path, help="the study file")
    sub.add_argument("--config", nargs="+", metavar="KEY=VALUE", help="overrides, as for Snakemake")


def add_commands(command: AddCommand) -> None:
    sub = command(run, "run a study")
    sub.add_argument("study", type=Path, help="the study file")
    sub.add_argument("options", nargs=argparse.REMAINDER, help="Snakemake's, such as -n, --cores 4, --profile slurm")
    _add_study(command(check, "list every problem of a study, and the size of its work"))
    sub = command(status, "show which cells are done, pending and failed")
    _add_study(sub)
    sub.add_argument("--partial-report", action="store_true", help="report on the finished grid points")
