"""Checks that need each recording's header. They run in `check`, and before the first job of a run."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from eeg_workload.errors import UserError, listed
from eeg_workload.preprocessing.clean import choose_method
from eeg_workload.recordings.companions import recording_files
from eeg_workload.recordings.read import Recording, open_recording
from eeg_workload.store import file_digest
from eeg_workload.study.study import Study


def check_headers(study: Study) -> tuple[Study, list[str]]:
    """The study with every duration filled in, and the problems of the recordings that exist."""
    settings, problems = study.settings.preprocessing, []
    durations: dict[Path, float] = {}
    layouts: dict[tuple[str, ...], Path] = {}
    files = [file for file in dict.fromkeys(span.file for span in study.spans) if file.is_file()]
    for file in [] if study.simulated else files:
        try:
            recording = open_recording(file, settings.montage, settings.channels)
        except UserError as error:
            problems += error.problems
            continue
        durations[file] = recording.duration
        layouts.setdefault(tuple(recording.raw.ch_names), file)
        problems += [f"{file}: {problem}" for problem in _unfit(recording, study)]

    spans = []
    for span in study.spans:
        if (end := durations.get(span.file)) is not None:
            if span.onset >= end - span.padding or (span.stop or 0) > end + 1e-6:
                problems.append(
                    f"{span.origin}: the span reaches {span.stop or span.onset:g} s, but {span.file.name} ends at "
                    f"{end:g} s. Correct `onset` or `duration`."
                )
            elif span.duration is None:
                span = replace(span, duration=end - span.padding - span.onset)
        spans.append(span)
    return replace(study, spans=spans), [*problems, *_mismatches(layouts), *_copies(list(durations))]


def _unfit(recording: Recording, study: Study) -> Iterator[str]:
    settings = study.settings
    try:
        choose_method(recording.raw, settings.preprocessing)
    except UserError as error:
        yield str(error)
    for name, features in settings.features.items():
        try:
            features.check_rate(settings.preprocessing.resample or recording.raw.info["sfreq"])
            features.check_rate(float(round(recording.raw.info["sfreq"])))  # resampling adds no frequencies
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
