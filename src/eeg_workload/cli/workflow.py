"""The commands that take a study: `run`, `check`, `status`, `prune` and `doctor`."""

import argparse
import json
import os
import re
import sys
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

from eeg_workload.cli.common import AddCommand
from eeg_workload.errors import UserError, listed
from eeg_workload.execution import workflow_folder

if TYPE_CHECKING:
    from eeg_workload.pipeline.costs import Costs
    from eeg_workload.pipeline.schedule import Schedule
    from eeg_workload.study.study import Study

SNAKEMAKE_OUTPUT = "--snakemake-output"
TRIGGERS = ("code", "input", "mtime", "params", "software-env")
RUN_HELP = f"""\
targets:
  all         everything up to the report (the default)
  preprocess  the cleaned recordings
  features    the feature cubes
  scores      the fits, the predictions and scores.tsv
  bundle      the model to deploy
  PATH        any one result, such as results/demo/features/spectra/sim01.zarr

the most useful options, all but the last Snakemake's:
  -n                      say what would run, why, and for how long
  --cores N               on this machine; all of them by default
  --profile slurm         on a cluster
  --config KEY=VALUE ...  override keys of the study file, as in training.epochs=2
  --forcerun RULE|PATH    make results again, with all that follows
  --rerun-triggers mtime  keep results that differ only by the code that made them
  {SNAKEMAKE_OUTPUT}      Snakemake's own lines in place of the progress bar
"""


def _profile(name: str) -> str:
    """A folder of the user's wins over the shipped profile of that name."""
    built_in = workflow_folder() / "profiles" / name
    return str(built_in) if not Path(name).exists() and built_in.is_dir() else name


def _require_writable(folder: Path) -> None:
    try:
        (folder / ".snakemake").mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder / ".snakemake").close()
    except OSError as error:
        raise UserError(
            f"Snakemake keeps notes in the working directory, and cannot write to {folder.absolute()}: "
            f"{error.strerror}. Run the command from a folder that you can write to."
        ) from None


def _require_posix() -> None:
    if os.name != "posix":
        raise UserError("A study runs on Linux or macOS, or in WSL. `predict` and `stream` also work on Windows.")


def _nested(word: str) -> str:
    """Write `training.epochs=2` in Snakemake's way, so that `--config` takes keys as `--set` and the messages do."""
    if not (match := re.fullmatch(r"(\w+)((?:\.[\w-]+)+)=(.*)", word, re.DOTALL)):
        return word
    import yaml

    try:
        value = yaml.load(match[3], yaml.BaseLoader)
    except yaml.YAMLError:
        value = match[3]
    for key in reversed(match[2].split(".")[1:]):
        value = {key: value}
    return f"{match[1]}={json.dumps(value, ensure_ascii=False)}"


def run(arguments: argparse.Namespace) -> None:
    if {"-h", "--help"} & set(arguments.options):
        arguments.print_help()
        return
    _require_posix()
    from eeg_workload.execution.rules import PROGRESS, STUDY
    from eeg_workload.execution.terminal import CONTINUE
    from eeg_workload.execution.undocumented import parse_options, run_snakemake

    options: list[str] = []
    for word in arguments.options:
        if word.startswith("--profile="):
            options += ["--profile", _profile(word.removeprefix("--profile="))]
        elif word != SNAKEMAKE_OUTPUT:
            options.append(_profile(word) if options[-1:] == ["--profile"] else _nested(word))
    given = parse_options(options)
    _require_writable(Path(given.directory or "."))
    defaults = ["--snakefile", str(workflow_folder() / "Snakefile")]
    if not (given.cores or given.jobs or given.profile):
        defaults += ["--cores", "all"]
    if not given.profile:  # otherwise Snakemake would weigh all waiting jobs with a solver whenever one ends
        defaults += ["--scheduler", "greedy", "--scheduler-subsample", str(20 + 2 * (os.cpu_count() or 1))]
    # Not as --configfile: Snakemake would parse the file too, and cannot read all that users save.
    os.environ[STUDY] = str(arguments.study.absolute())
    if not (SNAKEMAKE_OUTPUT in arguments.options or given.verbose or given.printshellcmds or given.quiet is not None):
        os.environ[PROGRESS] = "1"
    try:
        run_snakemake([*defaults, "--keep-going", *options])
    except KeyboardInterrupt:  # while planning; later Snakemake catches it
        print(f"\nStopped. {CONTINUE}", file=sys.stderr)
        raise


def _overrides(arguments: argparse.Namespace) -> dict[str, Any]:
    if not arguments.config:
        return {}
    from eeg_workload.execution.undocumented import parse_config

    try:
        return parse_config(list(map(_nested, arguments.config)))
    except ValueError as error:
        raise UserError(f"--config: {error}") from None


def _load(arguments: argparse.Namespace) -> "Study":
    from eeg_workload.study.load import load_study

    return load_study(arguments.study, overrides=_overrides(arguments))


def _schedule(study: "Study", arguments: argparse.Namespace, costs: "Costs | None" = None) -> "Schedule":
    from eeg_workload.execution.folder import sharing_warning
    from eeg_workload.pipeline.schedule import Schedule
    from eeg_workload.pipeline.stages import plan_study

    if warning := sharing_warning(study.settings.output, study.path):
        print(warning, file=sys.stderr)
    return Schedule(plan_study(study, any_code="code" not in arguments.rerun_triggers, costs=costs))


def _measured_costs(measured: "Study") -> "Costs":
    from eeg_workload.pipeline.costs import Costs
    from eeg_workload.recordings.read import open_recording

    if measured.simulated or measured.imported:
        return Costs(measured)
    cleaning, reading = measured.settings.preprocessing, measured.reading_of(measured.spans[0].file)
    recording = open_recording(measured.spans[0].file, reading, cleaning.montage, cleaning.channels)
    return Costs(measured, len(recording.channels))


def check(arguments: argparse.Namespace) -> None:
    from eeg_workload.pipeline.status import describe_work
    from eeg_workload.study.cautions import describe_design
    from eeg_workload.study.headers import check_headers
    from eeg_workload.study.load import read_study
    from eeg_workload.study.usable import amounts_of, describe_usable, filling_cautions, loss_cautions

    study, problems = read_study(arguments.study, overrides=_overrides(arguments), fetch=True)
    measured = check_headers(study, problems)
    amounts = amounts_of(measured)
    verdict = "it can run, but loses much to gaps" if any(loss_cautions(measured, amounts)) else "no problems found"
    if any(filling_cautions(amounts)):
        verdict = "it can run, but its classes differ in their gaps"
    print(f"{arguments.study}: {verdict}.\nParticipants: {listed(study.people, most=40)}")
    for label in study.settings.classes:
        durations = [span.duration or 0 for span in measured.spans if span.label == label]
        print(f"Class {label}: {sum(durations):g} s in {len(durations)} spans")
    for line in describe_usable(measured, amounts):
        print(line)
    print(describe_work(_schedule(study, arguments, _measured_costs(measured))), *describe_design(measured), sep="\n")


def status(arguments: argparse.Namespace) -> None:
    from eeg_workload.pipeline.status import describe_status, partial_report

    schedule = _schedule(_load(arguments), arguments)
    print(describe_status(schedule))
    if arguments.partial_report:
        print(f"Partial report: {partial_report(schedule)}")


def prune(arguments: argparse.Namespace) -> None:
    _require_posix()
    from eeg_workload.execution.prune import prune_study

    def agreed() -> bool:
        if arguments.dry_run or arguments.yes or not sys.stdin.isatty():
            return not arguments.dry_run
        try:
            return input("Delete these? [y/N] ").strip().lower() in ("y", "yes")
        except EOFError:
            return False

    prune_study(_load(arguments), agreed)


def doctor(arguments: argparse.Namespace) -> None:
    _require_posix()
    from eeg_workload.execution.doctor import consult

    if arguments.config and not arguments.study:
        raise UserError("--config overrides keys of a study. Name the study file.")
    _require_writable(Path())
    options = ["--profile", _profile(arguments.profile)] if arguments.profile else []
    if arguments.set_resources:
        if not options:
            raise UserError("--set-resources is for a cluster job. Add --profile.")
        options += ["--set-resources", *arguments.set_resources]
    consult(_load(arguments) if arguments.study else None, options)


def _add_study(sub: argparse.ArgumentParser, triggers: bool = True) -> None:
    sub.add_argument("study", type=Path, help="the study file")
    sub.add_argument("--config", nargs="+", metavar="KEY=VALUE", help="overrides, as for Snakemake")
    if triggers:
        about = "as for Snakemake: without `code`, results count as current whatever code made them"
        sub.add_argument("--rerun-triggers", nargs="+", choices=TRIGGERS, default=TRIGGERS, metavar="NAME", help=about)


def add_commands(command: AddCommand) -> None:
    sub = command(run, "run a study")
    sub.usage = "%(prog)s study [target ...] [option ...]"
    sub.epilog, sub.formatter_class = RUN_HELP, argparse.RawDescriptionHelpFormatter
    sub.set_defaults(print_help=sub.print_help)
    sub.add_argument("study", type=Path, help="the study file")
    sub.add_argument("options", nargs=argparse.REMAINDER, help="targets, and any of Snakemake's options")
    _add_study(command(check, "list every problem of a study, and the size of its work"))
    sub = command(status, "show what is done, pending and failed, and why the rest must run")
    _add_study(sub)
    sub.add_argument("--partial-report", action="store_true", help="report on the finished grid points")
    sub = command(prune, "list, and then delete, the results that a study no longer uses")
    _add_study(sub, triggers=False)
    sub.add_argument("-n", "--dry-run", action="store_true", help="only list them")
    sub.add_argument("-y", "--yes", action="store_true", help="do not ask first; only a terminal is asked")
    sub = command(doctor, "try in one short job what a long run would meet: folder, Python, GPU, gradients and speed")
    sub.add_argument("study", type=Path, nargs="?", help="the study file; without one, two of the paper's networks")
    sub.add_argument("--config", nargs="+", metavar="KEY=VALUE", help="overrides, as for Snakemake")
    sub.add_argument("--profile", help="submit the job with this profile, such as slurm")
    sub.add_argument("--set-resources", nargs="+", metavar="fit:NAME=VALUE", help="as for Snakemake")
