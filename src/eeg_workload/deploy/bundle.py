"""A bundle is a trained model with its cleaning and features. Loading one runs no code from the file."""

import copy
import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd
import xarray as xr

from eeg_workload.deploy.bundle_file import read_bundle, under, write_bundle
from eeg_workload.deploy.component import Cleaned, Component
from eeg_workload.deploy.one_state import warn_of_one_state
from eeg_workload.errors import UserError, listed, suggest
from eeg_workload.features.calibration import Calibration, threshold_adapts
from eeg_workload.features.settings import BASELINE, FeatureSet
from eeg_workload.features.timeline import Place, Row, Timeline
from eeg_workload.methods.parts import Part, Selection
from eeg_workload.methods.plan import Cohort
from eeg_workload.methods.splits import part_windows
from eeg_workload.models.settings import Architecture
from eeg_workload.preprocessing.clean import clean_file
from eeg_workload.preprocessing.clean_settings import Extent
from eeg_workload.preprocessing.dead import SPOILS_UNMARKED
from eeg_workload.preprocessing.screen import session_bad_channels
from eeg_workload.preprocessing.settings import Preprocessing
from eeg_workload.preprocessing.zero_reference import ZeroReferences
from eeg_workload.recordings.formats.text_clocks import CLOCK
from eeg_workload.recordings.read import Recording, open_recording
from eeg_workload.recordings.settings import Reading
from eeg_workload.recordings.stated_rate import states_a_rate
from eeg_workload.store import replacing
from eeg_workload.training.combine import Combination
from eeg_workload.training.threshold import Thresholds, ordering_values
from eeg_workload.training.window_predictions import otsu_thresholds, window_table
from eeg_workload.training.windows import Windows

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]
NEW_PERSON = Part("the new person")
UNKNOWN = "?"
"""The label of a recording to predict."""


def _paths(given: Paths) -> list[Path]:
    return [Path(given)] if isinstance(given, str | os.PathLike) else list(map(Path, given))


class Bundle:
    """`classes`, `graded`, `channels`, `score` and `simulated` describe it; `predict` and `Monitor` use it."""

    def __init__(self, path: str | os.PathLike[str], trust: bool = False) -> None:
        """With `trust`, a bundle may name a model or feature class of an installed package, which is imported."""
        try:
            header, tensors = read_bundle(path)
            for described in header["components"]:
                code, features = Architecture.outside_code(described["architecture"]), described["features"]["kind"]
                if not trust and (code or features not in FeatureSet.registry):
                    raise UserError(
                        f"{path} would import {code or features}. If you trust that code, allow it with --trust."
                    )
            self.header, self.if_unstated = header, header["if_unstated"]
            self.classes: list[str] = header["classes"]
            self.graded: bool = header.get("graded", False)
            self.channels: list[str] = header["channels"]
            self.score: dict[str, Any] = dict(header["score"])
            self.simulated: bool = header["simulated"]
            self.sfreq, self.length = header["sfreq"], header["point"]["sequence_length"]
            self.reading, self.preprocessing = Reading(**header["reading"]), Preprocessing(**header["preprocessing"])
            if self.reading.sfreq:  # what a study says of its own files must not overrule a new person's
                self.if_unstated = self.if_unstated | {"sfreq": self.reading.sfreq}
                self.reading = self.reading.model_copy(update={"sfreq": None})
            combination = header["combination"]
            self.combine = Combination(combination["rule"], combination["used"], combination["weights"])
            self.thresholds = Thresholds(tuple(header.get("thresholds", ())), self.graded)
            self.components = [
                Component(described, under(tensors, f"{number}/"), self.length, self.classes, self.graded)
                for number, described in enumerate(header["components"])
            ]
            # As in a study, even the members that an ensemble dropped decide what is predicted and sets the threshold.
            every = header.get("all_features") or [component.features.dump() for component in self.components]
            self._all_calibrations = {Calibration(features["calibration"]) for features in every}
            self._run_seconds = max(features.get("calibration_seconds") or np.inf for features in every)
        except UserError:
            raise
        except Exception as error:  # safetensors, JSON, pydantic and torch raise all sorts
            raise UserError(
                f"{path} is no whole bundle ({str(error)[:200]}). Copy it again, or make the target `bundle`."
            ) from None

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the bundle to a file, with whatever `calibrated` or `personalised` has added."""
        header = self.header.copy()
        header["components"] = [component.described for component in self.components]
        header["thresholds"] = list(self.thresholds.values)
        tensors = {
            f"{number}/{name}": value
            for number, component in enumerate(self.components)
            for name, value in component.tensors.items()
        }
        with replacing(Path(path)) as draft:
            write_bundle(draft, header, tensors)

    @property
    def calibrations(self) -> set[Calibration]:
        return {component.features.calibration for component in self.components}

    @property
    def adapts_its_threshold(self) -> bool:
        """True if Otsu's threshold is found anew for each input."""
        return threshold_adapts(self.header["threshold"], self._all_calibrations)

    @property
    def has_a_fixed_reference(self) -> bool:
        """True if some of its features are measured against the person's baseline or calibration run."""
        return any(calibration.has_a_fixed_reference for calibration in self.calibrations)

    @property
    def takes_a_baseline(self) -> bool:
        """True if some of its features are measured against a baseline, which belongs to no class."""
        return any(calibration.takes_a_baseline for calibration in self.calibrations)

    @property
    def calibrates_on_its_input(self) -> bool:
        """True if some of its features are measured against all the recordings that it is asked to predict."""
        return any(calibration.looks_ahead for calibration in self.calibrations)

    @property
    def lacks_its_reference(self) -> bool:
        """True if it still has to be given the person's baseline or calibration run."""
        return any(c.features.calibration.has_a_fixed_reference and not c.frozen for c in self.components)

    @property
    def needs_personalising(self) -> bool:
        """True if it has no weights yet, and must first be fitted with a person's calibration run."""
        return not self.components[0].models

    @property
    def is_one_persons(self) -> bool:
        """True if `calibrated` or `personalised` has made it one person's own."""
        personalised = bool(self.header["personalising"]) and not self.needs_personalising
        return personalised or any(component.frozen for component in self.components)

    @property
    def sets_the_first_block_aside(self) -> bool:
        """True if it takes a person's first block as their calibration run, and predicts only the later ones."""
        takes_it = self.needs_personalising or any(c.takes_the_first_block for c in self._all_calibrations)
        return takes_it and not self.is_one_persons

    def require_ready(self) -> None:
        if self.needs_personalising:
            raise UserError(
                "This bundle is fitted anew for each person. Run `eeg-workload personalise` on it first, "
                "or give `predict` a --sheet whose first block is labelled."
            )
        if self.lacks_its_reference:
            what = "a calibration run" if any(c.takes_the_first_block for c in self.calibrations) else "a baseline"
            raise UserError(f"This bundle needs {what} of the person. Give its recordings as --baseline.")

    def open(self, path: Path) -> Recording:
        """Open a file with as little of `if_unstated` as it needs."""
        missing = {key: value for key, value in self.if_unstated.items() if value and not getattr(self.reading, key)}
        attempts = [{}, {key: value for key, value in missing.items() if key != "sfreq"}]
        if "sfreq" in missing and not states_a_rate(path, self.reading):
            # A study that dropped its timestamps did not trust them.
            attempts = [missing] if any(map(CLOCK.search, self.reading.drop)) else [*attempts, missing]
        *earlier, last = (self.reading.model_copy(update=more) for more, _ in groupby(attempts))
        for reading in earlier:
            with suppress(UserError):
                recording = self._open(path, reading)
                break
        else:
            recording = self._open(path, last)
        if (given := self.header["reading"].get("sfreq")) and not self.reading.sfreq and given != recording.sfreq:
            recording.cautions.append(
                f"It is read at its own {recording.sfreq:g} Hz. To use the study's {given:g} Hz, set `reading.sfreq`."
            )
        for caution in recording.cautions:
            warnings.warn(f"{path}: {caution}", stacklevel=2)
        return recording

    def _open(self, path: Path, reading: Reading) -> Recording:
        recording = open_recording(path, reading, self.preprocessing.montage, self.channels)
        recording.require_usable()
        return recording

    def _clean(self, labelled: list[tuple[Path, str]], stop: float | None) -> list[Cleaned]:
        opened = []
        for file, _ in labelled:
            recording, end = self.open(file), None
            if stop is not None:
                end = recording.duration + stop if stop < 0 else min(stop, recording.duration)
                if not end > 0:
                    raise UserError(
                        f"{file}: `stop` leaves nothing of its {recording.duration:g} s. Raise it or leave it out."
                    )
            opened.append((recording, Extent(stop=end)))
        rows = [Row(str(file), label) for file, label in labelled]
        return [Cleaned(raw, info, row) for (raw, info), row in zip(self.clean_session(opened), rows, strict=True)]

    def clean_session(self, opened: list[tuple[Recording, Extent]]) -> list[tuple[mne.io.BaseRaw, dict[str, Any]]]:
        """Clean the recordings of one session together, since they may share one set of bad channels."""
        bad = session_bad_channels(opened, self.preprocessing)
        cleaned = [
            clean_file(one, self.preprocessing, part.start, part.stop, part.padding, bad) for one, part in opened
        ]
        references = ZeroReferences(self.preprocessing)
        for (recording, _), (_, info) in zip(opened, cleaned, strict=True):
            references.add(recording, session=None)
            for note in info["quality"]["notes"]:
                if note.endswith(SPOILS_UNMARKED):
                    warnings.warn(f"{recording.path}: {note}", stacklevel=2)
        for caution in references.cautions():
            warnings.warn(caution, stacklevel=2)
        return cleaned

    def _cubes(self, spans: list[Cleaned], order: Sequence[Place] = ()) -> list[xr.Dataset]:
        return [component.cube(spans, order) for component in self.components]

    def _answers(self, cubes: list[xr.Dataset], part: Part) -> tuple[np.ndarray, np.ndarray]:
        """Return the first frame of each of the part's windows, and its probabilities before any threshold."""
        pairs = zip(self.components, cubes, strict=True)
        each = [component(Windows.gather([(cube, part)], self.length)) for component, cube in pairs]
        return part_windows(Timeline.of(cubes[0]), part, self.length)[1], self.combine(each)

    def _with_run(self, run: list[Cleaned]) -> "Bundle":
        """Return a copy that keeps `run` as its reference, and has learnt from it what `_after_run` says."""
        bundle = copy.copy(self)
        bundle.components = [
            c.with_reference(run) if c.features.calibration.has_a_fixed_reference else c for c in self.components
        ]
        if not (self.needs_personalising or self._freezes_its_threshold):
            return bundle
        return bundle._after_run(bundle._cubes(run), [recording.row for recording in run])

    @property
    def _freezes_its_threshold(self) -> bool:
        return self.header["threshold"] == "otsu" and not self.adapts_its_threshold

    def _after_run(self, cubes: list[xr.Dataset], run: list[Row]) -> "Bundle":
        """Return a copy that is fitted anew with the calibration run, and has its thresholds, as far as it needs to."""
        bundle = copy.copy(self)
        if self.needs_personalising and (personalising := self.header["personalising"]):
            part = replace(_only(run, personalising["seconds"]), apart=True)
            weight, seed = personalising["weight"], self.header["point"]["seed"]
            bundle.components = [
                component.refitted(cube, part, weight, seed)
                for component, cube in zip(self.components, cubes, strict=True)
            ]
        if self._freezes_its_threshold:
            starts, answers = bundle._answers(cubes, _only(run, self._run_seconds))
            bundle.thresholds = otsu_thresholds(cubes[0], starts, self.length, answers, self.graded)
        return bundle

    def _table(self, cubes: list[xr.Dataset], part: Part, spans: list[Cleaned]) -> pd.DataFrame:
        """Predict the part's windows. As in a study, the first member's features say which frames are bad."""
        cube, (starts, answers), thresholds = cubes[0], self._answers(cubes, part), self.thresholds
        if self.adapts_its_threshold:
            thresholds = otsu_thresholds(cube, starts, self.length, answers, self.graded)
        table = window_table(cube, starts, self.length, answers, thresholds, self.graded)
        table.insert(0, "session", cube["session"].values[np.sort(starts)])
        table.insert(1, "block", cube["block"].values[np.sort(starts)])
        if self.adapts_its_threshold or self.calibrates_on_its_input:
            labels = set(table["label"])
            if UNKNOWN in labels or len(labels) == 1:
                count = sum(span.row.label in labels for span in spans)
                warn_of_one_state(ordering_values(answers, self.graded), count, self.header["spreads"])
        flags = {
            "simulated": self.simulated or any(span.info["quality"]["simulated"] for span in spans),
            "leaky": (table["label"] != UNKNOWN).any() and any(cube.attrs["reference_leaks"] for cube in cubes),
        }
        return table.assign(**{name: True for name in flags if flags[name]})

    def _baseline(self, baseline: Paths) -> list[tuple[Path, str]]:
        if not self.has_a_fixed_reference:
            raise UserError("Give a baseline only if the bundle was trained with one, or with `first_block`.")
        if self.needs_personalising:
            self.require_ready()
        if not (files := _paths(baseline)):
            raise UserError("Give one or more recordings as the baseline.")
        return [(file, BASELINE if self.takes_a_baseline else UNKNOWN) for file in files]

    def calibrated(self, baseline: Paths, stop: float | None = None) -> "Bundle":
        """Return a copy for one person, with their baseline or calibration run as its fixed reference."""
        return self._with_run(self._clean(self._baseline(baseline), stop))

    def personalised(self, recordings: Mapping[str, Paths], stop: float | None = None) -> "Bundle":
        """Return a copy that is fitted anew with one person's calibration run, given as each class's recordings."""
        if not self.needs_personalising:
            raise UserError(
                "This bundle does not hold the other people's data. Add the method `personalised` to its study, "
                "name it in `deploy`, and make the bundle again."
            )
        files = [(file, label) for label, given in recordings.items() for file in _paths(given)]
        if unknown := [label for label in recordings if label not in self.classes]:
            raise UserError(f"The bundle has no class '{unknown[0]}'. {suggest(unknown[0], self.classes)}")
        if lacking := [name for name in self.classes if name not in {label for _, label in files}]:
            raise UserError(f"The calibration run needs every class. Add a recording of {listed(lacking)}.")
        if len({file.resolve() for file, _ in files}) < len(files):
            raise UserError("A recording is given twice. Give each once, for the one class that it holds.")
        return self._with_run(self._clean(files, stop))

    def predict(self, recordings: Paths, baseline: Paths = (), stop: float | None = None) -> pd.DataFrame:
        """Return a row for each window of one person's recordings, in order, with a column `p_CLASS` for each class.

        A graded bundle adds the column `load`.

        `baseline` is the person's baseline or calibration run. With an `unlabelled` calibration the recordings
        calibrate each other, as one block. `stop` ends each recording after that many seconds or, if negative, that
        long before its end.
        """
        if not (files := _paths(recordings)):
            raise UserError("Give one or more recordings.")
        if baseline_files := _paths(baseline):
            before = self._baseline(baseline_files)
        else:
            before = []
            self.require_ready()
        everything = self._clean([*before, *((file, UNKNOWN) for file in files)], stop)
        run, cleaned = everything[: len(before)], everything[len(before) :]
        bundle = self._with_run(run) if run else self
        # As in a study, a baseline also counts among the frames of any other calibration, and is then left out.
        shown = everything if self.takes_a_baseline else cleaned
        table = bundle._table(bundle._cubes(shown), NEW_PERSON, cleaned)
        return table.drop(columns=["session", "block", "span", "label"])

    def predict_spans(self, spans: list[Cleaned], cohort: Cohort, person: str) -> pd.DataFrame:
        """Calibrate and predict one person of a sheet as a study would. `spans` are in the order of their rows."""
        cubes = self._cubes(spans, cohort.order(person))
        if not self.sets_the_first_block_aside:
            return self._table(cubes, NEW_PERSON, spans)
        run, later = cohort.first_block(person)
        return self._after_run(cubes, run)._table(cubes, _only(later), spans)


def _only(rows: list[Row], seconds: float | None = None) -> Part:
    """Select the first `seconds` of each of these spans, or all of them."""
    return Part(NEW_PERSON.participant, only=Selection.of("spans", rows, seconds))
