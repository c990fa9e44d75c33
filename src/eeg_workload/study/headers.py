"""Checks that need each recording's header. They run in `check`, and before the first job of a run."""

import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from eeg_workload.errors import UserError, listed
from eeg_workload.features.imported import ARRAY_SUFFIXES, Imported
from eeg_workload.preprocessing.clean import choose_method
from eeg_workload.recordings.channels import pick_sites
from eeg_workload.recordings.companions import SUFFIXES, recording_files
from eeg_workload.recordings.events import labelled_stretches, pieces
from eeg_workload.recordings.read import Recording, open_recording
from eeg_workload.recordings.settings import Source
from eeg_workload.recordings.spans import Span
from eeg_workload.store import file_digest
from eeg_workload.study.design import design_problems, length_problems
from eeg_workload.study.study import Study


def check_headers(study: Study, problems: Sequence[str] = ()) -> Study:
    """Raise all of the study's `problems` and those of its recordings, or return it with every span measured."""
    settings, cleaning = study.settings, study.settings.preprocessing
    if isinstance(settings.recordings, Source):
        settings.recordings.fetch()
    by_file: dict[Path, list[Span]] = defaultdict(list)
    for span in study.spans:
        by_file[span.file].append(span)
    spans, found, opened = [], list(problems), []
    layouts: dict[tuple[str, ...], Path] = {}
    for file, own in by_file.items():
        try:
            if study.imported and file.suffix.lower() in ARRAY_SUFFIXES and file.is_file():
                opened.append(file)
                own = _imported(file, own, study, found)
            elif not study.simulated and os.path.isfile(file):  # noqa: PTH113 (Path raises on an overlong name)
                recording = open_recording(file, settings.effective_reading, cleaning.montage, cleaning.channels)
                opened.append(file)
                layouts.setdefault(tuple(recording.channels), file)
                found += [f"{file}: {problem}" for problem in (*recording.problems, *_unfit(recording, study))]
                own = [part for span in own for part in _measured(span, recording, study, found)]
        except UserError as error:
            found += (
                error.problems if file.suffix.lower() in (*SUFFIXES, *ARRAY_SUFFIXES) else []
            )  # else the sheet has said so
        spans += own

    measured = replace(study, spans=spans)
    found += [*_mismatches(layouts), *_copies(opened)]
    if any(not span.label for span in study.spans):
        found += design_problems(measured)
        found += [
            f"A block of participant '{person}' has no event of some class. Leave their `block` and `session` empty."
            for person, blocks in measured.cohort.blocks.items()
            if blocks != study.cohort.blocks[person] > 1
        ]
    if found := found + length_problems(measured, folds=not found):
        raise UserError(*found)
    return measured


def _measured(span: Span, recording: Recording, study: Study, problems: list[str]) -> list[Span]:
    """The span with its duration and gaps, or the spans that its events label."""
    end = recording.duration
    stop = span.stop or end - span.padding
    if span.onset >= stop or stop > end + 1 / recording.sfreq:
        problems.append(
            f"{span.origin}: the span reaches {max(stop, span.onset):g} s, but {span.file.name} ends at "
            f"{end:g} s. Correct `onset` or `duration`."
        )
        return [span]
    spans = [replace(span, duration=stop - span.onset)]
    if not span.label:
        events = recording.events()
        spans = [
            replace(span, onset=onset, duration=duration, label=label, origin=f"{span.origin}, event at {onset:g} s")
            for onset, duration, label in labelled_stretches(events, study.settings.event_labels, span.onset, stop)
        ]
        if not spans:
            names = listed(sorted({f"'{event.name}'" for event in events}), most=20) or "none"
            problems.append(f"{span.origin}: no event of {span.file.name} has a label in `events`. It has: {names}.")
            return [span]
    runs = [(run.time, run.size / recording.sfreq) for run in recording.runs]
    if len(runs) == 1:
        return spans
    return [
        replace(s, pieces=tuple(p[:2] for p in pieces(s.onset, s.duration or 0, runs)) or ((s.onset, 0.0),))
        for s in spans
    ]


def _imported(file: Path, spans: list[Span], study: Study, problems: list[str]) -> list[Span]:
    kinds = [kind for kind in study.settings.features.values() if isinstance(kind, Imported)]
    end = min(kind.duration(len(kind.read(file)[0])) for kind in kinds)
    problems += [
        f"{span.origin}: {file.name} ends at {end:g} s, before the span does. Correct the row, or the features' `step`."
        for span in spans
        if span.onset >= end or (span.stop or 0) > end + 1e-6
    ]
    return [replace(span, duration=span.duration or max(end - span.onset, 0)) for span in spans]


def _unfit(recording: Recording, study: Study) -> Iterator[str]:
    settings = study.settings
    try:
        pick_sites(settings.preprocessing.eye_channels, kept := settings.preprocessing.kept(recording.channels))
        for features in settings.features.values():
            pick_sites(features.channels, kept)
            if features.image() and recording.montage is None:
                yield "maps need electrode positions. Set `preprocessing.montage` or `reading.rename`."
        choose_method(len(recording.channels), recording.sfreq, recording.montage is not None, settings.preprocessing)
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
        if missing := sorted(every - set(layout)):
            yield (
                f"{file}: lacks {listed(missing)}, which other recordings have. Keep the common channels with "
                f"`preprocessing: {{channels: [{', '.join(common)}]}}`."
            )


def _copies(files: list[Path]) -> Iterator[str]:
    """A copy under another name would put the same signal into training and test."""
    alike = defaultdict(list)
    for file in files:
        samples = max(recording_files(file), key=lambda path: (path.suffix in (".eeg", ".fdt"), path.stat().st_size))
        with samples.open("rb") as stream:
            size = samples.stat().st_size
            stream.seek(size // 2)
            alike[size, stream.read(4096)].append((file, samples))
    for group in (group for group in alike.values() if len(group) > 1):
        first: dict[str, Path] = {}
        for file, samples in group:
            if (original := first.setdefault(file_digest(samples), file)) != file:
                yield f"{file}: is an exact copy of {original}. List each recording once."
