"""The command `inspect`."""

import argparse
import json
import re
from contextlib import suppress
from pathlib import Path

from eeg_workload.cli.common import AddCommand, not_negative
from eeg_workload.cli.trial_settings import add_set, changed
from eeg_workload.errors import UserError

SETTING = re.compile(r"`((?:reading|preprocessing)\.\w+)")


def inspect(arguments: argparse.Namespace) -> None:
    from eeg_workload.preprocessing.settings import Preprocessing
    from eeg_workload.recordings.inspect import as_text, describe
    from eeg_workload.recordings.read import open_recording
    from eeg_workload.recordings.settings import Reading
    from eeg_workload.recordings.stated_rate import states_a_rate
    from eeg_workload.study.inspect_features import describe_features, features_as_text
    from eeg_workload.study.load import load_study, read_settings

    reading, preprocessing, settings = Reading(), Preprocessing(), None
    if arguments.study:
        settings = read_settings(arguments.study)
        reading, preprocessing = settings.effective_reading, settings.preprocessing
        if settings.reading.sfreq and states_a_rate(arguments.recording, reading):
            with suppress(UserError):  # a study need not be complete for a look at one file
                if load_study(arguments.study, fetch=False).at_their_own_rate:
                    reading = reading.model_copy(update={"sfreq": None})
    reading, preprocessing = changed(arguments.set, reading=reading, preprocessing=preprocessing)
    if facts := describe_features(arguments.recording, settings, reading.encoding):
        if arguments.plot:
            raise UserError(f"{arguments.recording}: holds features, and no signal to draw. Leave out --plot.")
        print(json.dumps(facts, indent=2, ensure_ascii=False) if arguments.json else features_as_text(facts))
        return
    try:
        recording = open_recording(arguments.recording, reading, preprocessing.montage, preprocessing.channels)
    except UserError as error:
        problems = [f"{problem} {_how_to_set(problem)}".strip() for problem in error.problems]
        if "reading.sfreq" in problems[-1] and arguments.recording.suffix.lower() in (".csv", ".tsv"):
            problems[-1] += " If it is a table of features, give a --study that names its columns in `recordings`."
        raise UserError(*problems) from None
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


def add_commands(command: AddCommand) -> None:
    sub = command(inspect, "show how a recording, or a table or array of features, will be read")
    sub.add_argument("recording", type=Path)
    sub.add_argument("--json", action="store_true", help="print JSON")
    sub.add_argument("--study", type=Path, help="use this study's `reading`, montage and channels")
    add_set(sub)
    sub.add_argument(
        "--plot", type=Path, metavar="PICTURE", help="draw traces, spectrum, positions, events and gaps (png, pdf, svg)"
    )
    sub.add_argument("--start", type=not_negative, default=0.0, metavar="SECONDS", help="where the traces begin")
