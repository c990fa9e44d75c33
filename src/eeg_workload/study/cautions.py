"""Ways in which a study's design undermines its result, although it can run."""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby, pairwise

from eeg_workload.analysis.confounds import Design
from eeg_workload.errors import listed
from eeg_workload.features.calibrate import shares_a_recording
from eeg_workload.features.settings import FeatureSet
from eeg_workload.features.timeline import Row
from eeg_workload.study.order import ambiguous
from eeg_workload.study.study import Study

FEW_PEOPLE = 6
MOST_ORDERS = 40
"""The most participants whose order of recordings `check` prints."""


def design_of(study: Study) -> Design:
    settings = study.settings
    units = {name: kind.reference_unit for name, kind in settings.features.items() if kind.calibration.looks_ahead}
    return Design(
        units, sorted({method.keeps_apart for method in settings.methods.values()}), settings.order == "sheet"
    )


def labelled_by_events(study: Study) -> bool:
    return any(not span.label for span in study.spans)


def design_cautions(study: Study) -> list[str]:
    """List the design's weaknesses. Where events label the spans, their order is judged later, in scoring."""
    cohort, cautions = study.cohort, list(study.notes)
    if not labelled_by_events(study):
        people = {person: cohort.scored(rows) for person, rows in cohort.rows_in_time.items()}
        cautions += design_of(study).cautions(people, cohort.classes)
    for name, features in study.settings.features.items():
        if reference_leaks(study, features):
            what = "baseline" if features.calibration.takes_a_baseline else "first block"
            cautions.append(
                f"features.{name}: the {what} shares its recording only or mostly with some classes, which then "
                "resemble it whatever the load. Its scores are marked `leaky`. Give it a recording of its own."
            )
    cautions += [*_doubtful_order(study), *_unused_ratings(study)]
    if len(study.people) < FEW_PEOPLE:
        cautions.append(f"With only {len(study.people)} participants, intervals and tests over people are weak.")
    return cautions


def reference_leaks(study: Study, features: FeatureSet) -> bool:
    """True if the sheet shows that a baseline or first block shares its recording mostly with some classes.

    Where events give the labels, the sheet cannot show this. It is then found when the person's cube is made.
    """
    if not features.calibration.has_a_fixed_reference:
        return False
    cohort, spans = study.cohort, []
    for person, rows in cohort.rows.items():
        if any(not row.label for row in rows):
            continue
        scored = set(cohort.scored(rows))
        aside = set(cohort.first_block(person)[0]) if features.calibration.takes_the_first_block else set(rows) - scored
        for row in scored | aside:
            amount = min(row.duration or math.nan, features.calibration_seconds or math.inf) if row in aside else 0
            spans.append(((person, row.unit(features.reference_unit)), row.recording, row.label, amount))
    return shares_a_recording(spans)


def _unused_ratings(study: Study) -> Iterator[str]:
    if not any(span.ratings for span in study.spans):
        return
    if not study.settings.graded:
        yield "The sheet's column 'rating' is ignored. With `graded: true` the report relates the load index to it."
        return
    scored = [span for span in study.spans if span.label in (*study.settings.classes, "")]
    if missing := sum(not span.ratings for span in scored):
        yield f"{missing} of {len(scored)} spans have no rating. They are scored, but not related to ratings."


def _doubtful_order(study: Study) -> Iterator[str]:
    if study.settings.order == "unknown":
        if keys := study.depends_on_time:
            yield f"`order` is unknown, but it matters for {listed(keys)}. There the order of the sheet's rows is used."
        return
    unclear, against_onsets, against_clocks = [], [], []
    for person, spans in study.in_time.items():
        names = ({span.session for span in spans}, {span.block for span in spans})
        if any(span.order is None for span in spans) and any(map(ambiguous, names)):
            unclear.append(person)
        onsets = defaultdict(list)
        for span in spans:
            onsets[span.file].append(span.onset)
        if any(times != sorted(times) for times in onsets.values()):
            against_onsets.append(person)
        starts = {span.file: span.started for span in spans if span.started}
        if any(later.timestamp() < earlier.timestamp() for earlier, later in pairwise(starts.values())):
            against_clocks.append(person)
    if unclear:
        yield (
            f"The dates of {listed(unclear)} fall into another order if day and month are swapped, so the order of "
            "the rows is used. Write them like 2024-03-06, or fill in `order`."
        )
    if against_onsets:
        yield f"`order` goes against the onsets within a recording of {listed(against_onsets)}. It is followed."
    if against_clocks:
        yield (
            f"The recordings' start times disagree with the sheet's order for {listed(against_clocks)}. The sheet's is "
            "used: if the clocks were right, reorder its rows or fill in `order`."
        )


def _in_words(rows: list[Row]) -> str:
    several_sessions = len({row.session for row in rows}) > 1
    sessions = []
    for session, its_rows in groupby(rows, key=lambda row: row.session):
        recordings = listed((name for name, _ in groupby(row.recording for row in its_rows)), most=20)
        sessions.append(f"session {session}: {recordings}" if several_sessions else recordings)
    return "; ".join(sessions)


def describe_design(study: Study) -> list[str]:
    """The lines that `check` prints."""
    lines = []
    if keys := study.depends_on_time:
        people = list(study.cohort.rows_in_time.items())
        lines.append(f"Order in time, which matters for {listed(keys)}:")
        lines += [f"  {person}: {_in_words(rows)}" for person, rows in people[:MOST_ORDERS]]
        if len(people) > MOST_ORDERS:
            lines.append(f"  ... and {len(people) - MOST_ORDERS} more participants")
    return lines + [f"Caution: {text}" for text in design_cautions(study)]
