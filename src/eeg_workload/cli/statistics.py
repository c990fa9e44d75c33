"""The command `analyze`."""

import argparse
from pathlib import Path

from eeg_workload.analysis.settings import LEAST_ALPHA
from eeg_workload.cli.common import AddCommand
from eeg_workload.errors import UserError


def analyze(arguments: argparse.Namespace) -> None:
    from eeg_workload.analysis import anova
    from eeg_workload.analysis.any_table import level_counts, merge_spellings, read_observations

    response, factors, covariates = arguments.response, arguments.factors, arguments.covariates
    if not LEAST_ALPHA <= arguments.alpha < 1:
        raise UserError(f"--alpha must lie from {LEAST_ALPHA:g} to below 1, such as 0.05.")
    table, flags = read_observations(arguments.table, factors, [response, *covariates], arguments.encoding)
    lines = []
    for name in factors:
        table[name], notes = merge_spellings(table[name])
        lines += [*notes, level_counts(table[name])]
    try:
        result = anova.analyze(table, response, factors, covariates, arguments.interactions, arguments.alpha)
    except anova.TooLarge as error:
        raise UserError(f"{arguments.table}: {error}") from None
    result.write(arguments.out, flags)

    print(f"{len(table)} observations. Levels, with their counts:", *lines, sep="\n")
    if result.r_squared is not None:
        print(result.anova.to_string(index=False, float_format="{:.5g}".format))
        print(f"R² = {result.r_squared:.3f}; {result.residual_df} residual degrees of freedom")
    print(*result.notes, f"Wrote anova.tsv and tukey.tsv in {arguments.out}", sep="\n")


def _code_page(name: str) -> str:
    try:
        "a".encode(name)
    except LookupError:
        raise argparse.ArgumentTypeError(f"there is no encoding '{name}'. Use a name such as cp1250.") from None
    return name


def add_commands(command: AddCommand) -> None:
    sub = command(analyze, "ANOVA and Tukey's test for any table")
    sub.add_argument("table", type=Path, help="TSV, CSV or xlsx, one observation a row")
    sub.add_argument("--response", required=True, metavar="COL")
    sub.add_argument("--factors", required=True, nargs="+", metavar="COL", help="categorical columns")
    sub.add_argument("--covariates", nargs="+", default=[], metavar="COL", help="numeric columns; they are centred")
    sub.add_argument("--interactions", action="store_true", help="add all two-way interactions")
    sub.add_argument("--alpha", type=float, default=0.05, help="intervals cover 1 - alpha (default: 0.05)")
    sub.add_argument("--encoding", type=_code_page, help="the code page of a table that is not Unicode, such as cp1251")
    sub.add_argument("--out", required=True, type=Path, metavar="DIR", help="gets anova.tsv and tukey.tsv")
