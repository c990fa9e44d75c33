"""The commands that use a bundle: `predict` and `stream`."""

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from eeg_workload.cli.common import AddCommand, not_negative, number
from eeg_workload.errors import UserError

if TYPE_CHECKING:
    from eeg_workload.deploy.bundle import Bundle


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


def _add_bundle(sub: argparse.ArgumentParser) -> None:
    sub.add_argument("bundle", type=Path, help="made by the target `bundle`")
    sub.add_argument("--trust", action="store_true", help="let the bundle import a class from outside")


def add_commands(command: AddCommand) -> None:
    sub = command(predict, "estimate the workload in one person's recordings")
    _add_bundle(sub)
    sub.add_argument("recordings", nargs="+", type=Path, metavar="RECORDING", help="in the order they were made")
    sub.add_argument("--baseline", nargs="+", type=Path, default=[], help="for a bundle with that calibration")
    sub.add_argument(
        "--stop", type=number, metavar="SECONDS", help="end of each recording; negative counts from its end"
    )
    sub.add_argument("--out", required=True, type=Path, metavar="FILE", help="the table; its plot goes beside it")

    sub = command(stream, "show and publish live estimates from an LSL stream")
    _add_bundle(sub)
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
