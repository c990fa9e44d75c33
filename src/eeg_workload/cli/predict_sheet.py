"""`predict --sheet`: treat new people as a study treats a test participant, and score them if there are labels."""

import sys
import warnings
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from eeg_workload.analysis.graded import load_by_rating, rank_correlation
from eeg_workload.analysis.scores import FLAGS, metrics
from eeg_workload.deploy.bundle import UNKNOWN, Bundle
from eeg_workload.deploy.component import Cleaned
from eeg_workload.errors import UserError, listed, said_once
from eeg_workload.features.settings import BASELINE
from eeg_workload.pipeline.stages.scores import ratings_of
from eeg_workload.recordings.spans import Span
from eeg_workload.study.design import span_problems
from eeg_workload.study.load import with_its_spans
from eeg_workload.study.settings import StudySettings
from eeg_workload.study.study import Study
from eeg_workload.tables import write_table


def _say(*notes: str) -> None:
    for note in said_once(notes):
        print(f"Note: {note}", file=sys.stderr)


def read_people(bundle: Bundle, sheet: Path) -> Study:
    """Read a sheet or a BIDS folder as the bundle's study would, except that no row needs a label."""
    settings = StudySettings.model_construct(
        recordings=sheet,
        classes=bundle.classes,
        graded=bundle.graded,
        events=bundle.header.get("events") or {},
        join_trials=bundle.header.get("join_trials"),
        events_until_next=bundle.header.get("events_until_next", False),
        reading=bundle.reading,
        features={str(number): component.features for number, component in enumerate(bundle.components)},
    )
    try:
        study, problems = with_its_spans(sheet, settings)
    except UserError:
        if not sheet.is_dir():
            raise
        # BIDS lists only what has a label, so give every task one.
        study, problems = with_its_spans(sheet, settings.model_copy(update={"events": {"*": UNKNOWN}}))
        study.notes.append(f"{sheet}: no task or event could be read as a class, so each recording is predicted whole.")
    if problems := problems + span_problems(study):
        raise UserError(*problems)
    if bundle.is_one_persons:
        if len(study.people) > 1:
            raise UserError(
                f"{sheet}: lists {len(study.people)} participants, but this bundle is calibrated for one person. "
                "Keep only their rows, or use the bundle that the study wrote."
            )
        study.notes.append("this bundle already holds its person's calibration run, so no block is set aside as one.")
    _say(*study.notes)
    return study


def predict_people(bundle: Bundle, study: Study) -> pd.DataFrame:
    """Return a row for each window. The column `label` is empty where it is not known, and absent if it never is."""
    tables, notes = [], list[str]()
    for person in study.people:
        cleaned = _clean(bundle, study, person)
        rows = (span for span in study.spans if span.participant == person)
        spans = [part for span in rows for part in _labelled(bundle, study, span, cleaned[span.file][1], notes)]
        alone = replace(study, spans=spans)
        _require_a_calibration(bundle, alone, person)
        notes += _pure_units(bundle, alone, person)
        pairs = zip(alone.people[person], alone.cohort.rows[person], strict=True)
        with warnings.catch_warnings(record=True) as caught:
            try:
                table = bundle.predict_spans([Cleaned(*cleaned[s.file], row) for s, row in pairs], alone.cohort, person)
            except UserError as error:
                raise UserError(f"Participant '{person}': {error}") from None
        notes += [f"participant '{person}': {warning.message}" for warning in caught]
        table.insert(0, "participant", person)
        tables.append(table)
    for note in said_once(dict.fromkeys(notes)):
        warnings.warn(note, stacklevel=2)
    if bundle.sets_the_first_block_aside:
        _say("each person's first block is their calibration run, and has no estimates.")
    table = pd.concat(tables, ignore_index=True)
    table = table.assign(**{flag: table[flag].notna() for flag in FLAGS if flag in table})
    known = table["label"] != UNKNOWN
    return table.assign(label=table["label"].where(known, "")) if known.any() else table.drop(columns="label")


def _clean(bundle: Bundle, study: Study, person: str) -> dict[Path, tuple[Any, dict[str, Any]]]:
    """Return the signal and the record of each of a person's recordings, cleaned session by session."""
    sessions, cleaned = defaultdict(list), dict[Path, tuple[Any, dict[str, Any]]]()
    for file in study.recordings(person):
        sessions[study.session_of(person, file)].append(file)
    for files in sessions.values():
        opened = [(bundle.open(file), study.extent(person, file)) for file in files]
        recordings = {file: recording for file, (recording, _) in zip(files, opened, strict=True)}
        for span in study.people[person]:
            if (own := recordings.get(span.file)) and (problem := span.misfit(own.duration, slack=1 / own.sfreq)):
                raise UserError(problem)
        cleaned.update(zip(files, bundle.clean_session(opened), strict=True))
    return cleaned


def _labelled(bundle: Bundle, study: Study, span: Span, info: dict[str, Any], notes: list[str]) -> list[Span]:
    """Return the spans of a row. If it has no label and the bundle's study used events, those label it too."""
    if span.label:
        return [span]
    stretches = study.settings.labelling.spans(info["events"], span.onset, span.stop or info["stop"])
    if bundle.header.get("events") is not None:
        if stretches:
            return [replace(span, onset=part.onset, duration=part.duration, label=part.label) for part in stretches]
        notes.append(f"{span.origin}: no event has a label in the study's `events`, so the row is predicted whole.")
    elif "events" not in bundle.header and any(not name.lower().startswith("bad") for _, _, name in info["events"]):
        notes.append(
            f"{span.origin}: its events are ignored, as this bundle is too old to hold the study's `events`. "
            "To use them, make the target `bundle` again."
        )
    return [replace(span, label=UNKNOWN)]


def _require_a_calibration(bundle: Bundle, study: Study, person: str) -> None:
    """Refuse a person whose rows lack what the bundle calibrates on, or leave nothing to predict."""
    cohort, who = study.cohort, f"{study.path}: participant '{person}'"
    predicted = cohort.rows[person]
    if bundle.sets_the_first_block_aside:
        run, predicted = cohort.first_block(person)
        if not predicted:
            raise UserError(
                f"{who} has only one block. The first calibrates and is not predicted, so number the blocks in the "
                "column `block`."
            )
        if set(cohort.rows_in_time[person][: len(run)]) != set(run):
            raise UserError(f"{who} begins another block before their first has ended. Correct `block` or `order`.")
        if bundle.needs_personalising and (cohort.lacking(run) or any(row.label == UNKNOWN for row in run)):
            raise UserError(
                f"{who}: this bundle is fitted anew on the first block. Label each of its rows, and give it a span "
                f"of each of {listed(bundle.classes)}."
            )
    if all(row.label not in (*bundle.classes, UNKNOWN) for row in predicted):
        raise UserError(f"{who} has only a baseline. Add a span to predict.")
    for component in bundle.components:
        if component.features.calibration.takes_a_baseline and not component.frozen:
            unit = component.features.reference_unit
            have = {row.unit(unit) for row in cohort.rows[person] if row.label == BASELINE}
            for span, row in zip(study.people[person], cohort.rows[person], strict=True):
                if row.unit(unit) not in have:
                    raise UserError(
                        f"{span.origin}: this bundle needs a span labelled `baseline` for each {unit}, and this one "
                        "has none. Add one."
                    )


def _pure_units(bundle: Bundle, study: Study, person: str) -> Iterator[str]:
    """Warn of a block or session that is calibrated on one class. A study refuses that, but here labels only score."""
    for features in study.settings.features.values():
        labels, unit = defaultdict[tuple[str, ...], set[str]](set), features.reference_unit
        for row in study.cohort.rows[person] if features.calibration.leans_on_scored_frames else []:
            labels[row.unit(unit)] |= {row.label} & {*bundle.classes, UNKNOWN}
        if any(len(held) == 1 and UNKNOWN not in held for held in labels.values()):
            yield (
                f"participant '{person}': a {unit} holds only one class. Each is calibrated on itself, which erases "
                f"that class's signal, so its estimates are wrong. Give every {unit} spans of all classes."
            )


def report_scores(bundle: Bundle, study: Study, table: pd.DataFrame, path: Path) -> None:
    """Score each person's labelled windows with the study's metrics. Print the result, and write it to `path`."""
    trained_on = {name.casefold() for name in bundle.header.get("participants", [])}
    if seen := [person for person in study.people if person.casefold() in trained_on]:
        text = "If these are the same people, their estimates and scores are better than a new person's would be."
        warnings.warn(f"the bundle's training set has {listed(seen)}. {text}", stacklevel=2)
    rows, ratings = [], ratings_of(study)
    for person, windows in table.groupby("participant", sort=False) if "label" in table else []:
        labelled = windows[windows["label"] != ""]
        if lacking := [name for name in bundle.classes if name not in set(labelled["label"])]:
            _say(f"participant '{person}' is not scored, as no window is labelled {listed(lacking)}.")
            continue
        truth = labelled["label"].map(bundle.classes.index).to_numpy()
        row = {"participant": person, **metrics(truth, labelled[[f"p_{name}" for name in bundle.classes]].to_numpy())}
        if bundle.graded:
            row["rank_correlation"] = rank_correlation(labelled["load"], truth)
        if ratings:
            rated = load_by_rating(windows, ratings[str(person)])
            row["rating_correlation"] = rank_correlation(rated["load"], rated["rating"])
        row |= {flag: flag in windows and windows[flag].any() for flag in FLAGS}
        rows.append(row | {"in_training_set": person in seen if trained_on else None})
        text = (
            f"{person}: balanced accuracy {row['balanced_accuracy']:.3f} on {len(labelled)} of {len(windows)} windows"
        )
        text += ", simulated" if row["simulated"] else ""
        text += ", inflated by a reference that shares a recording with some classes" if row["leaky"] else ""
        print(f"{text}, in the training set" if person in seen else text)
    if not rows:
        return
    if not trained_on:
        _say("this bundle is too old to name its training set. A score is inflated if its person was in that.")
    elif bundle.is_one_persons:
        _say("the score is inflated if the sheet lists the calibration run that this bundle holds.")
    scores = pd.DataFrame(rows)
    write_table(scores, path)
    mean = f" Their mean balanced accuracy is {scores['balanced_accuracy'].mean():.3f}." if len(rows) > 1 else ""
    print(f"Wrote the scores to {path}.{mean}")
