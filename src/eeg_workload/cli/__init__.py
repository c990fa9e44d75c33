"""The `eeg-workload` command. Each subcommand imports only what it needs, to start quickly."""

import argparse
import io
import os
import sys
from collections.abc import Callable
from importlib import metadata

from eeg_workload.cli import deploy, recordings, sheets, statistics, workflow
from eeg_workload.errors import UserError


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(prog="eeg-workload", description="Which model predicts a new person's workload?")
    top.add_argument("--version", action="version", version=metadata.version("eeg-workload"))
    commands = top.add_subparsers(required=True, metavar="COMMAND")

    def command(action: Callable[[argparse.Namespace], None], summary: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(action.__name__, help=summary, description=summary)
        sub.set_defaults(action=action)
        return sub

    for module in (sheets, recordings, workflow, statistics, deploy):
        module.add_commands(command)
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
