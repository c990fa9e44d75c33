"""The command `inspect`."""

import argparse
import json
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from eeg_workload.cli.common import AddCommand, not_negative
from eeg_workload.errors import UserError

if TYPE_CHECKING:
    from eeg_workload.preprocessing.settings import Preprocessing
    from eeg_workload.recordings.settings import Reading

SETTING = re.compile(r"`((?:reading|preprocessing)\.\w+)")


def inspect(arguments: argparse.Namespace) -> None:
    from eeg_workload.recordings.inspect import as_text, describe
    from eeg_workload.recordings.read import open_recording

    reading, preprocessing = _settings(arguments.study, arguments.set)
    try:
        recording = open_recording(arguments.recording, reading, preprocessing.montage, preprocessing.channels)
    except UserError as error:
        raise UserError(*(f"{problem} {_how_to_set(problem)}".strip() for problem in error.problems)) from None
    facts = describe(recording)
    if arguments.plot:
        from eeg_workload.recordings.picture import draw

        draw(recording, arguments.plot, arguments.start)
    if arguments.json:
        print(json.dumps(facts, indent=2, ensure_ascii=False))
        return
    print(as_text(facts))
    if advice := _how_to_set(" ".join(recording.problems + recording.notes)):
        print(advice)


def _how_to_set(message: str) -> str:
    if named := SETTING.search(message):
        return f"Try a setting here with `--set {named[1]}=VALUE`, and keep it in the study file."
    return ""


def _settings(study: Path | None, changes: list[str]) -> tuple["Reading", "Preprocessing"]:
    """The study's, or the defaults, with the changes of `--set`."""
    import yaml
    from pydantic import ValidationError

    from eeg_workload.preprocessing.settings import Preprocessing
    from eeg_workload.recordings.settings import Reading
    from eeg_workload.settings import explain
    from eeg_workload.study.load import read_settings

    values: dict[str, dict[str, Any]] = {"reading": {}, "preprocessing": {}}
    if study:
        settings = read_settings(study)
        values = {"reading": settings.effective_reading.dump(), "preprocessing": settings.preprocessing.dump()}
    for change in changes:
        name, equals, text = change.partition("=")
        section, _, key = name.strip().partition(".")
        if section not in values or not equals:
            raise UserError(f"--set {change}: write it like reading.sfreq=256 or preprocessing.montage=biosemi64.")
        try:
            # As in a study file, values stay text until the setting says what they are.
            values[section][key] = None if text == "null" else yaml.load(text, yaml.BaseLoader)
        except (yaml.YAMLError, RecursionError):
            raise UserError(f"--set {name}: write a list like '[Fp1, Fp2]', and pairs like '{{Ch1: Fp1}}'.") from None
    try:
        return Reading.model_validate(values["reading"]), Preprocessing.model_validate(values["preprocessing"])
    except ValidationError as error:
        faults = [f"--set {'.'.join(map(str, fault['loc'][:1]))}: {explain(fault)}" for fault in error.errors()]
        raise UserError(*faults) from None


def add_commands(command: AddCommand) -> None:
    sub = command(inspect, "show how a recording will be read")
    sub.add_argument("recording", type=Path)
    sub.add_argument("--json", action="store_true", help="print JSON")
    sub.add_argument("--study", type=Path, help="use this study's `reading`, montage and channels")
    sub.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help="try a setting, such as reading.sfreq=256"
    )
    sub.add_argument(
        "--plot", type=Path, metavar="PICTURE", help="draw traces, spectrum, positions, events and gaps (png, pdf, svg)"
    )
    sub.add_argument("--start", type=not_negative, default=0.0, metavar="SECONDS", help="where the traces begin")
