"""The commands that write a sheet: `init` and `label`."""

import argparse
from pathlib import Path

from eeg_workload.cli.common import AddCommand, number, workflow_folder


def init(arguments: argparse.Namespace) -> None:
    from eeg_workload.study.draft import write_draft

    studies = workflow_folder() / "config" / "studies"
    # The examples come last and so replace their links, which Git on Windows checks out as plain text.
    shipped = {path.stem: path for pattern in ("*.yaml", "examples/*.yaml") for path in sorted(studies.glob(pattern))}
    shipped["demo"] = workflow_folder() / "config" / "config.yaml"
    print(write_draft(arguments.folder, arguments.recordings, shipped, arguments.study))


def label(arguments: argparse.Namespace) -> None:
    from eeg_workload.study.performance import label_sheet

    print(
        label_sheet(
            arguments.sheet, arguments.index, arguments.classes, arguments.out, arguments.cuts, arguments.within_person
        )
    )


def add_commands(command: AddCommand) -> None:
    sub = command(init, "write a commented study file and a sheet to start from")
    sub.add_argument("folder", type=Path, metavar="DIR")
    sub.add_argument("--study", metavar="NAME", help="a shipped study to start from (default: recommended)")
    sub.add_argument(
        "--recordings",
        type=Path,
        metavar="FOLDER",
        help="a folder of recordings, or a table of features (default: DIR)",
    )

    sub = command(label, "label a sheet's rows by a rating or a performance index")
    sub.add_argument("sheet", type=Path)
    sub.add_argument(
        "--index", required=True, nargs="+", metavar="COL[=WEIGHT]", help="such as rating, or tir=0.7 nos=0.3"
    )
    how = sub.add_mutually_exclusive_group()
    how.add_argument(
        "--classes",
        nargs="+",
        type=int,
        default=list(range(2, 11)),
        help="counts of clusters to try (default: 2 to 10)",
    )
    how.add_argument(
        "--cuts", nargs="+", type=number, default=[], metavar="VALUE", help="fixed cut-offs; each is the top of a class"
    )
    sub.add_argument("--within-person", action="store_true", help="first turn each participant's index into z-scores")
    sub.add_argument("--out", required=True, type=Path, metavar="FILE", help="the new sheet")
