"""Ways in which a study's design undermines its result, although it can run."""

from collections import defaultdict

from eeg_workload.study.study import Study

FEW_PEOPLE = 6


def design_cautions(study: Study) -> list[str]:
    classes, cautions = study.settings.classes, list(study.notes)
    spans = [span for own in study.people.values() for span in own if span.label in classes]
    labels, orders = defaultdict(set), defaultdict(list)
    for span in spans:
        labels[span.file].add(span.label)
        orders[span.participant, span.session, span.block].append(span.label)
    # The order of files is known only from their names.
    sequences = {tuple(label for n, label in enumerate(own) if own[n - 1 : n] != [label]) for own in orders.values()}
    apart = bool(labels) and all(len(own) == 1 for own in labels.values())
    if len(sequences) == 1 and len(orders) > 2 and len(order := sequences.pop()) == len(classes):
        cautions.append(
            f"The classes come in the same order throughout ({', '.join(order)}{', going by file names' * apart}), so "
            "workload is confounded with recording order: a model may detect drift or fatigue."
        )
    if apart and any(method.calibration == "labelled" for method in study.settings.methods.values()):
        cautions.append(
            "Each recording holds one class, so within a participant a model can succeed by telling recordings apart."
        )
    if len(study.people) < FEW_PEOPLE:
        cautions.append(f"With only {len(study.people)} participants, intervals and tests over people are weak.")
    return cautions


def describe_design(study: Study) -> list[str]:
    """The lines that `check` prints."""
    return [f"Caution: {text}" for text in design_cautions(study)]
