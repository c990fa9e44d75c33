"""The commands that use a bundle: `predict`, `personalise` and `stream`."""

import argparse
import sys
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from eeg_workload.cli.common import AddCommand, not_negative, number
from eeg_workload.cli.trial_settings import add_set, changed
from eeg_workload.errors import UserError, listed

if TYPE_CHECKING:
    from eeg_workload.deploy.bundle import Bundle


@contextmanager
def _plain_messages() -> Iterator[None]:
    """Print warnings without their line of code, and tell how to change a setting that an error names."""
    with warnings.catch_warnings():
        warnings.filterwarnings("always", category=UserWarning, module="eeg_workload")
        warnings.showwarning = lambda message, *_: print(f"Warning: {message}", file=sys.stderr)
        try:
            yield
        except UserError as error:
            advice = " Here that is `--set reading.KEY=VALUE`."
            raise UserError(*(text + advice if "`reading." in text else text for text in error.problems)) from None


def _bundle(arguments: argparse.Namespace) -> "Bundle":
    from eeg_workload.analysis.worst_case import IN_WORDS
    from eeg_workload.deploy.bundle import Bundle

    bundle = Bundle(arguments.bundle, arguments.trust)
    (bundle.reading,) = changed(arguments.set, reading=bundle.reading)
    score, people = bundle.score, "simulated participants" if bundle.simulated else "participants"
    text = f"cross-validated balanced accuracy {score['balanced_accuracy']:.3f} over {score['participants']} {people}"
    if score["participants"] > 1:
        text += " (interval {:.2f} to {:.2f})".format(*score["interval"])
    if worst := score.get("worst"):
        text += f", but {worst['balanced_accuracy']:.3f} {IN_WORDS[worst['condition']]}"
    if fixed := score.get("fixed_threshold"):
        text += f" ({fixed:.3f} with the fixed threshold in place of Otsu's)"
    if score.get("leaky"):
        text += ". That is inflated: its reference shared a recording only or mostly with some classes"
    print(f"{arguments.bundle}: {text}.", file=sys.stderr)
    for check, sentence in score.get("concerns", {}).items():
        print(f"The study's check `{check}` raised a concern. {sentence}", file=sys.stderr)
    if not_run := score.get("not_run"):
        order = f" {score['fixed_order']}, so a drift could explain the score." if "fixed_order" in score else ""
        print(f"The study did not run these checks: {', '.join(not_run)}.{order}", file=sys.stderr)
    return bundle


def _grouping(bundle: "Bundle", arguments: argparse.Namespace) -> str:
    """Say how bare files are taken, since a study would have had their blocks and sessions from its sheet."""
    count = len(arguments.recordings)
    given = "the recording is" if count == 1 else f"the {count} recordings are"
    text = f"{given} taken as one block of one session of one person, in the order given."
    if bundle.calibrates_on_its_input:
        units = {c.features.reference_unit for c in bundle.components if c.features.calibration.looks_ahead}
        apart = " or ".join(sorted(units - {"participant"}))
        text += " All of it is calibrated together"
        text += f", whereas the study calibrated each {apart} by itself." if apart else "."
    elif arguments.baseline:
        text += " All of it is measured against --baseline."
    return f"{text} To state people, sessions, blocks, spans or labels, use --sheet."


@_plain_messages()
def predict(arguments: argparse.Namespace) -> None:
    from eeg_workload.cli.predict_sheet import predict_people, read_people, report_scores
    from eeg_workload.deploy.timeline import timeline
    from eeg_workload.report.figures import as_svg, styled
    from eeg_workload.tables import write_table

    if bool(arguments.sheet) == bool(arguments.recordings):
        raise UserError("Give either recordings or --sheet FILE.")
    if arguments.sheet and (arguments.baseline or arguments.stop is not None):
        raise UserError("With --sheet, its rows give the baseline and the spans. Leave out --baseline and --stop.")
    out, inputs = arguments.out, (arguments.bundle, arguments.sheet, *arguments.recordings, *arguments.baseline)
    if out.suffix.lower() not in (".tsv", ".csv", ".txt"):
        raise UserError(f"--out: give a .tsv or .csv file that is none of the inputs, not {out}.")
    plot, scores = out.with_suffix(".svg"), out.with_suffix(f".scores{out.suffix}")
    _require_other_files([out, scores], inputs)
    bundle = _bundle(arguments)
    if arguments.sheet:
        study = read_people(bundle, arguments.sheet)
        _require_other_files([out, scores], [span.file for span in study.spans])
        table = predict_people(bundle, study)
    else:
        print(f"Note: {_grouping(bundle, arguments)}", file=sys.stderr)
        table = bundle.predict(arguments.recordings, arguments.baseline, arguments.stop)
    write_table(table, out)
    scores.unlink(missing_ok=True)  # they would be those of the estimates that were just replaced
    with styled():
        plot.write_bytes(as_svg(timeline(table, bundle.classes), "SIMULATED DATA" if "simulated" in table else ""))
    print(f"Wrote {len(table)} estimates to {out}, and their timeline to {plot}")
    if arguments.sheet:
        report_scores(bundle, study, table, scores)


def _require_other_files(outputs: list[Path], inputs: Iterable[Path | None]) -> None:
    given = {path.resolve() for path in inputs if path}
    if taken := [path for path in outputs if path.resolve() in given]:
        raise UserError(f"--out: give a .tsv or .csv file that is none of the inputs. This would replace {taken[0]}.")


@_plain_messages()
def personalise(arguments: argparse.Namespace) -> None:
    if arguments.out.exists():
        raise UserError(f"--out: {arguments.out} exists already. Choose another name, or move it away.")
    bundle, recordings = _bundle(arguments), defaultdict(list)
    for term in arguments.recordings:
        label = max((name for name in bundle.classes if term.startswith(f"{name}=")), key=len, default=None)
        if label is None:
            raise UserError(
                f"'{term}' does not begin with a class. Write CLASS=FILE, for each of {listed(bundle.classes)}."
            )
        recordings[label].append(Path(term.removeprefix(f"{label}=")).expanduser())
    bundle.personalised(recordings, arguments.stop).save(arguments.out)
    print(f"Wrote {arguments.out}, for this person alone. It needs no --baseline.")


@_plain_messages()
def stream(arguments: argparse.Namespace) -> None:
    from eeg_workload.deploy.amplifier import read_amplifier
    from eeg_workload.deploy.calibration_run import record_run, run_files
    from eeg_workload.deploy.monitor import Estimate, require_causal
    from eeg_workload.deploy.stream import listen, replay, show

    if arguments.record_baseline and (arguments.baseline or arguments.replay):
        raise UserError("--record-baseline records from a live stream. Leave out --baseline and --replay.")
    bundle = _bundle(arguments)
    require_causal(bundle)
    if arguments.record_baseline:
        features = bundle.components[0].features
        if arguments.seconds < (least := features.window + bundle.length * features.step):
            raise UserError(f"--seconds: give at least {least:g}, for two windows of this bundle.")

    def estimates(bundle: "Bundle") -> Iterator[Estimate]:
        chunks = read_amplifier(bundle.reading, arguments.source, arguments.wait)
        if arguments.record_baseline:
            bundle = record_run(bundle, chunks, run_files(bundle, arguments.record_baseline), arguments.seconds)
        elif arguments.baseline:
            bundle = bundle.calibrated(arguments.baseline)
        bundle.require_ready()
        yield from replay(bundle, arguments.replay, arguments.speed) if arguments.replay else listen(bundle, chunks)

    show(bundle, estimates(bundle), None if arguments.no_outlet else arguments.outlet)


def _add_baseline(sub: argparse.ArgumentParser) -> None:
    text = "the person's baseline or calibration run, for a bundle that takes one"
    sub.add_argument("--baseline", nargs="+", type=Path, default=[], metavar="RECORDING", help=text)


def _add_stop(sub: argparse.ArgumentParser) -> None:
    sub.add_argument(
        "--stop", type=number, metavar="SECONDS", help="end of each recording; negative counts from its end"
    )


def _add_bundle(sub: argparse.ArgumentParser) -> None:
    sub.add_argument("bundle", type=Path, help="made by the target `bundle`")
    sub.add_argument("--trust", action="store_true", help="let the bundle import a class from outside")
    add_set(sub)


def add_commands(command: AddCommand) -> None:
    sub = command(predict, "estimate the workload in new recordings, and score it if they are labelled")
    _add_bundle(sub)
    text = "one person's, in the order they were made; or else give --sheet"
    # With nargs="*", argparse would no longer find recordings that come after an option.
    sub.add_argument("recordings", nargs="+", type=Path, default=[], metavar="RECORDING", help=text).required = False
    sub.add_argument("--sheet", type=Path, metavar="FILE", help="a study's sheet or BIDS folder; labels are optional")
    _add_baseline(sub)
    _add_stop(sub)
    sub.add_argument("--out", required=True, type=Path, metavar="FILE", help="the table; its plot goes beside it")

    sub = command(personalise, "fit a bundle anew with one person's labelled calibration run")
    _add_bundle(sub)
    sub.add_argument("recordings", nargs="+", metavar="CLASS=RECORDING", help="one or more of each class")
    _add_stop(sub)
    sub.add_argument("--out", required=True, type=Path, metavar="FILE", help="their own bundle")

    sub = command(stream, "show and publish live estimates from an LSL stream")
    _add_bundle(sub)
    _add_baseline(sub)
    sub.add_argument("--record-baseline", type=Path, metavar="DIR", help="record it first, with prompts, into DIR")
    sub.add_argument("--seconds", type=not_negative, default=25, help="to record of each class (default: 25)")
    sub.add_argument(
        "--source", metavar="NAME", help="the name or source id of the stream to read (default: the one of type EEG)"
    )
    sub.add_argument(
        "--wait", type=not_negative, default=30, metavar="SECONDS", help="how long to look for it (default: 30)"
    )
    sub.add_argument("--replay", nargs="+", type=Path, metavar="RECORDING", help="read files instead, in order")
    sub.add_argument(
        "--speed", type=not_negative, default=1, help="of the replay; 0 is as fast as possible (default: 1)"
    )
    sub.add_argument("--outlet", default="eeg-workload", metavar="NAME", help="the stream to publish")
    sub.add_argument("--no-outlet", action="store_true", help="publish nothing")
