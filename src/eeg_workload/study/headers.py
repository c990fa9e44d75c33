"""Checks that need each recording's header. They run in `check`, and before the first job of a run."""

import json
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from eeg_workload.analysis.confounds import setups_by_class
from eeg_workload.errors import UserError, listed, said_once
from eeg_workload.features.imported import ARRAY_SUFFIXES
from eeg_workload.preprocessing.bridging import bridged_runs, find_pieces
from eeg_workload.preprocessing.zero_reference import ZeroReferences
from eeg_workload.recordings.channels import pick_sites
from eeg_workload.recordings.companions import is_recording
from eeg_workload.recordings.events import EventSpan, pieces
from eeg_workload.recordings.read import Recording, open_recording
from eeg_workload.recordings.setups import setup_of
from eeg_workload.recordings.sources import Source
from eeg_workload.recordings.spans import Span
from eeg_workload.study.copies import Copies
from eeg_workload.study.design import code_problems, design_problems, length_problems
from eeg_workload.study.sheet import file_fault
from eeg_workload.study.study import Gaps, Study
from eeg_workload.study.trials import from_bids, without_short_events
from eeg_workload.study.unmatched import trimmed_overlaps, unmatched_channels, unmatched_events
from eeg_workload.study.usable import amounts_of, filling_cautions, gaps_of, loss_cautions


def check_headers(study: Study, problems: Sequence[str] = ()) -> Study:
    """Raise all of the study's `problems` and those of its recordings, or return it with every span measured."""
    if isinstance(study.settings.recordings, Source):
        study.settings.recordings.fetch()
    by_file: dict[Path, list[Span]] = defaultdict(list)
    for span in study.spans:
        by_file[span.file].append(span)
    headers = _Headers(study, list(problems))
    # The spans keep the order of the sheet's rows, since that can be their order in time.
    parts = {id(span): its_parts for file in by_file for span, its_parts in headers.measure(file, by_file[file])}
    spans = [part for span in study.spans for part in parts[id(span)]]
    copies, shared = headers.copies.review(spans)
    scored = (span for span in spans if span.label in study.settings.classes)
    setups = ((span.participant, span.label, span.duration or 0, headers.setups.get(span.file, {})) for span in scored)
    notes = [*study.notes, *headers.notes(), *shared, *setups_by_class(setups)]
    # The frames of short events still count when folds are cut.
    framed = replace(study, spans=spans, notes=notes, gaps=headers.gaps)
    measured, too_short = without_short_events(framed)
    amounts = amounts_of(measured)
    losses = list(loss_cautions(measured, amounts))
    measured.notes.extend([*losses, *filling_cautions(amounts)])

    problems = [*headers.problems, *_mismatches(headers.layouts), *copies]
    problems += [f"{study.path}: {problem}" for problem in code_problems(study.settings, run=True)]
    if any(not span.label for span in study.spans) or len(measured.spans) < len(spans):
        problems += design_problems(measured)
        advice = "Take that run out." if from_bids(study) else "Leave their `block` and `session` empty."
        problems += [
            f"A block of participant '{person}' has no event of some class that is long enough. {advice}"
            for person, blocks in measured.cohort.blocks.items()
            if blocks != study.cohort.blocks[person] > 1
        ]
    if too_short := too_short + length_problems(framed, folds=not (problems or too_short)):
        too_short += [f"{study.path}: {loss}" for loss in losses]
    if problems := problems + too_short:
        raise UserError(*problems)
    return measured


class _Headers:
    """Reads one header after another, and keeps what must be compared between them."""

    def __init__(self, study: Study, problems: list[str]) -> None:
        self.study, self.settings, self.problems = study, study.settings, problems
        self.cautions: list[str] = []
        self.copies = Copies(self._recording)
        self.references = ZeroReferences(self.settings.preprocessing)
        self.setups: dict[Path, dict[str, str]] = {}
        self.trimmed: list[tuple[Path, EventSpan]] = []
        self.outlasting: list[tuple[Span, float]] = []
        self.layouts: dict[tuple[str, ...], Path] = {}
        self.channel_names: set[str] = set()
        self.matched: set[str] = set()
        self.event_names: set[str] = set()
        self.gaps: dict[Path, Gaps] = {}

    def measure(self, file: Path, spans: list[Span]) -> list[tuple[Span, list[Span]]]:
        """Pair each of a file's spans with the measured spans that replace it.

        A file that is missing or is no recording is skipped, as reading the sheet has already reported it.
        """
        try:
            if self.study.simulated or self.study.table or file_fault(file):
                return [(span, [span]) for span in spans]
            if self.study.imported and file.suffix.lower() in ARRAY_SUFFIXES:
                self.copies.add(file)
                return [(span, [part]) for span, part in zip(spans, self._imported(file, spans), strict=True)]
            if is_recording(file):
                recording = self._open(file)
                self.references.add(recording, (spans[0].participant, spans[0].session))
                return [(span, self._measured(replace(span, started=recording.started), recording)) for span in spans]
        except UserError as error:
            self.problems += error.problems
        return [(span, [span]) for span in spans]

    def notes(self) -> list[str]:
        source = self.settings.recordings
        notes = [*(source.cautions() if isinstance(source, Source) else []), *said_once(self.cautions)]
        notes += [*said_once(self.references.cautions()), *trimmed_overlaps(self.trimmed)]
        notes += [
            f"events: {len(self.outlasting)} end after their recording does, and lose "
            f"{sum(seconds for _, seconds in self.outlasting):.3g} s in all. The first is {span.origin}."
            for span, _ in self.outlasting[:1]
        ]
        if self.event_names:
            notes += unmatched_events(self.settings.event_labels, self.event_names)
        if self.layouts:
            notes += unmatched_channels(self.settings.reading, self.matched, self.channel_names)
            others, eeg = self.settings.effective_reading.other_channels, list(next(iter(self.layouts)))
            kinds = self.settings.features.values()
            used = {name for kind in kinds for name in kind.channels or kind.choose_channels(eeg, others)}
            notes += [
                f"reading.other_channels: no feature set uses {name}. Name it in the `channels` of one."
                for name in others
                if name not in used
            ]
        return notes

    def _recording(self, file: Path) -> Recording:
        cleaning = self.settings.preprocessing
        return open_recording(file, self.study.reading_of(file), cleaning.montage, cleaning.channels)

    def _open(self, file: Path) -> Recording:
        recording = self._recording(file)
        self.copies.add(file, recording)
        self.setups[file] = setup_of(recording)
        if (given := self.settings.reading.sfreq) and given != recording.sfreq:
            self.cautions.append(
                f"{file}: It keeps its own {recording.sfreq:g} Hz. `reading.sfreq` serves files that state no rate."
            )
        self.layouts.setdefault(tuple(recording.channels), file)
        self.channel_names |= set(recording.all_channels)
        self.matched |= recording.matched
        self.cautions += [f"{file}: {caution}" for caution in recording.cautions]
        self.problems += [f"{file}: {problem}" for problem in (*recording.problems, *_unfit(recording, self.study))]
        self.gaps[file] = gaps_of(recording)
        return recording

    def _measured(self, span: Span, recording: Recording) -> list[Span]:
        """The span with its duration and gaps, or the spans that its events label."""
        end = recording.duration
        stop = span.stop or end - span.padding
        if problem := span.misfit(end, slack=1 / recording.sfreq):
            self.problems.append(problem)
            return [span]
        if span.onset >= stop or stop > end + 1 / recording.sfreq:
            self.outlasting.append((span, max(stop - max(end, span.onset), 0)))
            stop = max(end, span.onset)
        spans = [replace(span, duration=stop - span.onset)] if span.label else self._by_events(span, recording, stop)
        if not spans:
            return [span]
        runs = bridged_runs(find_pieces(recording, recording.bridge_gaps), recording.sfreq)[0]
        return spans if len(runs) == 1 else [_with_gaps(part, runs) for part in spans]

    def _by_events(self, span: Span, recording: Recording, stop: float) -> list[Span]:
        events = recording.events(as_stored=True)
        self.event_names |= {event.name for event in events}
        stretches = self.settings.labelling.spans(events, span.onset, stop)
        self.trimmed += [(span.file, stretch) for stretch in stretches if stretch.trimmed]
        if not stretches:
            names = listed(sorted({f"'{event.name}'" for event in recording.events()}), most=20) or "none"
            problem = f"{span.origin}: no event of {span.file.name} has a label in `events`. It has: {names}."
            self.problems.append(" ".join([problem, *recording.cautions]))
        return [
            replace(
                span,
                onset=stretch.onset,
                duration=stretch.duration,
                label=stretch.label,
                origin=f"{span.origin}, event '{stretch.event}' at {stretch.onset:g} s of {span.file.name}",
                by_event=True,
            )
            for stretch in stretches
        ]

    def _imported(self, file: Path, spans: list[Span]) -> list[Span]:
        end = min(kind.seconds_in(file) for kind in self.settings.features.values() if kind.reads_arrays)
        misfits = filter(None, (span.misfit(end, slack=1e-6) for span in spans))
        self.problems += [f"{problem} The features' `step` sets how long {file.name} is." for problem in misfits]
        return [replace(span, duration=span.duration or max(end - span.onset, 0)) for span in spans]


def _with_gaps(span: Span, runs: list[list[float]]) -> Span:
    between = tuple((onset, seconds) for onset, seconds, _ in pieces(span.onset, span.duration or 0, runs))
    return replace(span, pieces=between or ((span.onset, 0.0),))


def _unfit(recording: Recording, study: Study) -> Iterator[str]:
    settings = study.settings
    try:
        pick_sites(settings.preprocessing.eye_channels, kept := settings.preprocessing.kept(recording.channels))
        for features in settings.features.values():
            features.choose_channels(kept, list(recording.others.values()))
            if features.image() and recording.montage is None:
                yield "maps need electrode positions. Set `preprocessing.montage` or `reading.rename`."
        settings.preprocessing.choose_method(len(recording.channels), recording.sfreq, recording.montage is not None)
    except UserError as error:
        yield str(error)
    for name, features in settings.features.items():
        try:
            features.check_rate(settings.preprocessing.resample or recording.sfreq)
            features.check_rate(float(round(recording.lowest_sfreq)))  # upsampling adds no frequencies
        except UserError as error:
            yield f"features.{name}: {error}"


def _mismatches(layouts: dict[tuple[str, ...], Path]) -> Iterator[str]:
    every = {name for layout in layouts for name in layout}
    common = sorted(every.intersection(*layouts))
    for layout, file in layouts.items():
        if not common and layout != next(iter(layouts)):
            yield f"{file}: no channel is in all recordings. Give them the same names with `reading.rename`."
        elif common and (missing := sorted(every - set(layout))):
            yield (
                f"{file}: lacks {listed(missing)}, which other recordings have. Keep the common channels with "
                f"`preprocessing: {{channels: [{', '.join(map(_for_yaml, common))}]}}`."
            )


def _for_yaml(name: str) -> str:
    return name if name.isalnum() else json.dumps(name, ensure_ascii=False)
