"""The command `inspect`."""

import argparse
import json
from pathlib import Path
from typing import Any

from eeg_workload.cli.common import AddCommand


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


def add_commands(command: AddCommand) -> None:
    sub = command(inspect, "show how a recording will be read")
    sub.add_argument("recording", type=Path)
    sub.add_argument("--json", action="store_true", help="print JSON")
    sub.add_argument("--study", type=Path, help="use this study's `reading`, montage and channels")
