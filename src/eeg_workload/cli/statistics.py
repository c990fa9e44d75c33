"""The command `analyze`."""

import argparse
from pathlib import Path

from eeg_workload.cli.common import AddCommand
from eeg_workload.errors import UserError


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


def add_commands(command: AddCommand) -> None:
    sub = command(analyze, "ANOVA and Tukey's test for any table")
    sub.add_argument("table", type=Path, help="TSV or CSV, one observation a row")
    sub.add_argument("--response", required=True, metavar="COL")
    sub.add_argument("--factors", required=True, nargs="+", metavar="COL", help="categorical columns")
    sub.add_argument("--covariates", nargs="+", default=[], metavar="COL", help="numeric columns; they are centred")
    sub.add_argument("--interactions", action="store_true", help="add all two-way interactions")
    sub.add_argument("--alpha", type=float, default=0.05, help="intervals cover 1 - alpha (default: 0.05)")
    sub.add_argument("--out", required=True, type=Path, metavar="DIR", help="gets anova.tsv and tukey.tsv")
