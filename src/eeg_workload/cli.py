"""The `eeg-workload` command. Each subcommand imports only what it needs, to start quickly."""

import argparse
import io
import json
import math
import os
import sys
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

from eeg_workload.errors import UserError, listed

if TYPE_CHECKING:
    from eeg_workload.deploy.bundle import Bundle
    from eeg_workload.pipeline.graph import Graph
    from eeg_workload.pipeline.schedule import Schedule
    from eeg_workload.study.study import Study


def workflow_folder() -> Path:
    """Holds the Snakefile, the profile and the studies: in the wheel, or else the checkout."""
    package = Path(__file__).parent
    return package / "_workflow" if (package / "_workflow").is_dir() else package.parents[1]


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
    from eeg_workload.study.cautions import design_cautions
    from eeg_workload.study.headers import check_headers
    from eeg_workload.study.load import read_study

    study, problems = read_study(arguments.study, overrides=_overrides(arguments), fetch=True)
    measured = check_headers(study, problems)
    print(f"{arguments.study}: no problems found.\nParticipants: {listed(study.people, most=40)}")
    for label in study.settings.classes:
        durations = [span.duration or 0 for span in measured.spans if span.label == label]
        print(f"Class {label}: {sum(durations):g} s in {len(durations)} spans")
    print(describe_work(*_plan(study)), *(f"Caution: {text}" for text in design_cautions(measured)), sep="\n")


def init(arguments: argparse.Namespace) -> None:
    from eeg_workload.study.draft import write_draft

    shipped = {path.stem: path for path in sorted((workflow_folder() / "config" / "studies").glob("*.yaml"))}
    shipped["demo"] = workflow_folder() / "config" / "config.yaml"
    print(write_draft(arguments.folder, arguments.recordings, shipped, arguments.study))


def inspect(arguments: argparse.Namespace) -> None:
    from eeg_workload.recordings.inspect import as_text, describe
    from eeg_workload.recordings.read import open_recording
    from eeg_workload.study.load import read_settings

    options: tuple[Any, ...] = ()
    if arguments.study:
        settings = read_settings(arguments.study)
        options = (settings.effective_reading, settings.preprocessing.montage, settings.preprocessing.channels)
    found = describe(open_recording(arguments.recording, *options))
    print(json.dumps(found, indent=2, ensure_ascii=False) if arguments.json else as_text(found))


def status(arguments: argparse.Namespace) -> None:
    from eeg_workload.pipeline.status import describe_status, partial_report
    from eeg_workload.study.load import load_study

    graph, schedule = _plan(load_study(arguments.study, overrides=_overrides(arguments)))
    print(describe_status(graph, schedule))
    if arguments.partial_report:
        print(f"Partial report: {partial_report(graph, schedule)}")


def analyze(arguments: argparse.Namespace) -> None:
    from eeg_workload.analysis.statistics import analyze_table

    if not 0 < arguments.alpha < 1:
        raise UserError("--alpha must lie between 0 and 1, such as 0.05.")
    names = ("table", "response", "factors", "covariates", "interactions", "alpha", "out")
    result = analyze_table(*(getattr(arguments, name) for name in names))
    if result.r_squared is not None:
        print(result.anova.to_string(index=False, float_format="{:.5g}".format))
        print(f"R² = {result.r_squared:.3f}; {result.residual_df} residual degrees of freedom")
    print(*result.notes, f"Wrote anova.tsv and tukey.tsv in {arguments.out}", sep="\n")


def label(arguments: argparse.Namespace) -> None:
    from eeg_workload.study.performance import label_sheet

    print(label_sheet(arguments.sheet, arguments.index, arguments.classes, arguments.out))


def _bundle(arguments: argparse.Namespace) -> "Bundle":
    from eeg_workload.deploy.bundle import Bundle

    bundle = Bundle(arguments.bundle, arguments.trust)
    print(
        f"{arguments.bundle}: cross-validated balanced accuracy {bundle.score['balanced_accuracy']:.3f} over "
        f"{bundle.score['participants']} {'simulated ' * bundle.simulated}participants.",
        file=sys.stderr,
    )
    return bundle


def predict(arguments: argparse.Namespace) -> None:
    from eeg_workload.deploy.timeline import timeline
    from eeg_workload.report.figures import as_svg, styled
    from eeg_workload.tables import write_table

    out, plot = arguments.out, arguments.out.with_suffix(".svg")
    given = {path.resolve() for path in (arguments.bundle, *arguments.recordings, *arguments.baseline)}
    if out.suffix.lower() not in (".tsv", ".csv", ".txt") or out.resolve() in given:
        raise UserError(f"--out: give a .tsv or .csv file that is none of the inputs, not {out}.")
    bundle = _bundle(arguments)
    if any(component.features.calibration == "unlabelled" for component in bundle.components):
        print(
            "Note: this bundle calibrates on all the recordings given. They must be one person's, and should hold "
            "the classes in about the shares of the training data.",
            file=sys.stderr,
        )
    table = bundle.predict(arguments.recordings, arguments.baseline, arguments.stop)
    write_table(table, out)
    with styled():
        plot.write_bytes(as_svg(timeline(table, bundle.classes), "SIMULATED DATA" * ("simulated" in table)))
    print(f"Wrote {len(table)} estimates to {out}, and their timeline to {plot}")


def stream(arguments: argparse.Namespace) -> None:
    from eeg_workload.deploy.stream import listen, replay, show

    bundle = _bundle(arguments)
    live = listen(bundle, arguments.source, arguments.wait)
    estimates = replay(bundle, arguments.replay, arguments.speed) if arguments.replay else live
    show(bundle, estimates, None if arguments.no_outlet else arguments.outlet)


def number(text: str) -> float:
    if not math.isfinite(value := float(text)):
        raise ValueError(text)
    return value


def not_negative(text: str) -> float:
    if (value := number(text)) < 0:
        raise argparse.ArgumentTypeError(f"give 0 or more, not {text}")
    return value


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(prog="eeg-workload", description="Which model predicts a new person's workload?")
    top.add_argument("--version", action="version", version=metadata.version("eeg-workload"))
    commands = top.add_subparsers(required=True, metavar="COMMAND")

    def command(action: Any, summary: str, study: bool = False) -> argparse.ArgumentParser:
        sub = commands.add_parser(action.__name__, help=summary, description=summary)
        sub.set_defaults(action=action)
        if study:
            sub.add_argument("study", type=Path, help="the study file")
        if action in (predict, stream):
            sub.add_argument("bundle", type=Path, help="made by the target `bundle`")
            sub.add_argument("--trust", action="store_true", help="let the bundle import a class from outside")
        if study and action is not run:
            sub.add_argument("--config", nargs="+", metavar="KEY=VALUE", help="overrides, as for Snakemake")
        return sub

    sub = command(run, "run a study", study=True)
    sub.add_argument("options", nargs=argparse.REMAINDER, help="Snakemake's, such as -n, --cores 4, --profile slurm")
    command(check, "list every problem of a study, and the size of its work", study=True)
    sub = command(status, "show which cells are done, pending and failed", study=True)
    sub.add_argument("--partial-report", action="store_true", help="report on the finished grid points")

    sub = command(init, "write a commented study file and a sheet to start from")
    sub.add_argument("folder", type=Path, metavar="DIR")
    sub.add_argument("--study", metavar="NAME", help="start from a shipped study, such as eegmat or hefron2018")
    sub.add_argument("--recordings", type=Path, metavar="FOLDER", help="draft the sheet from these (default: DIR)")
    sub = command(inspect, "show how a recording will be read")
    sub.add_argument("recording", type=Path)
    sub.add_argument("--json", action="store_true", help="print JSON")
    sub.add_argument("--study", type=Path, help="use this study's `reading`, montage and channels")

    sub = command(analyze, "ANOVA and Tukey's test for any table")
    sub.add_argument("table", type=Path, help="TSV or CSV, one observation a row")
    sub.add_argument("--response", required=True, metavar="COL")
    sub.add_argument("--factors", required=True, nargs="+", metavar="COL", help="categorical columns")
    sub.add_argument("--covariates", nargs="+", default=[], metavar="COL", help="numeric columns; they are centred")
    sub.add_argument("--interactions", action="store_true", help="add all two-way interactions")
    sub.add_argument("--alpha", type=float, default=0.05, help="intervals cover 1 - alpha (default: 0.05)")
    sub.add_argument("--out", required=True, type=Path, metavar="DIR", help="gets anova.tsv and tukey.tsv")

    sub = command(label, "label a sheet's rows by clustering a performance index")
    sub.add_argument("sheet", type=Path)
    sub.add_argument("--index", required=True, nargs="+", metavar="COL=WEIGHT", help="such as tir=0.7 nos=0.3")
    sub.add_argument(
        "--classes", nargs="+", type=int, default=list(range(2, 11)), help="counts to try (default: 2 to 10)"
    )
    sub.add_argument("--out", required=True, type=Path, metavar="FILE", help="the new sheet")

    sub = command(predict, "estimate the workload in one person's recordings")
    sub.add_argument("recordings", nargs="+", type=Path, metavar="RECORDING", help="in the order they were made")
    sub.add_argument("--baseline", nargs="+", type=Path, default=[], help="for a bundle with that calibration")
    sub.add_argument(
        "--stop", type=number, metavar="SECONDS", help="end of each recording; negative counts from its end"
    )
    sub.add_argument("--out", required=True, type=Path, metavar="FILE", help="the table; its plot goes beside it")

    sub = command(stream, "show and publish live estimates from an LSL stream")
    sub.add_argument("--source", metavar="NAME", help="the stream to read (default: the one of type EEG)")
    sub.add_argument(
        "--wait", type=not_negative, default=30, metavar="SECONDS", help="how long to look for it (default: 30)"
    )
    sub.add_argument("--replay", nargs="+", type=Path, metavar="RECORDING", help="read files instead, in order")
    sub.add_argument(
        "--speed", type=not_negative, default=1, help="of the replay; 0 is as fast as possible (default: 1)"
    )
    sub.add_argument("--outlet", default="eeg-workload", metavar="NAME", help="the stream to publish")
    sub.add_argument("--no-outlet", action="store_true", help="publish nothing")
    return top


def main(argv: list[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    studies = [at for at, word in enumerate(words) if word.lower().endswith((".yaml", ".yml"))]
    if words[:1] == ["run"] and studies and words[1].startswith("-"):  # as in `run -n study.yaml`
        words.insert(1, words.pop(studies[0]))
    arguments = parser().parse_args(words)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a terminal may lack µ or a participant's letters
    try:
        arguments.action(arguments)
    except UserError as error:
        print(error.explain(), file=sys.stderr)
        return 1
    except BrokenPipeError:  # as after `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        print(f"Error: {error.filename or 'cannot write'}: {error.strerror}.", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return 0
