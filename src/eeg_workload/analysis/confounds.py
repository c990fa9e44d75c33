"""Find what a study's design confounds with its classes, from the spans of either the sheet or the cubes."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations

from eeg_workload.features.timeline import Row

MOST = 0.8
"""An order that this share of five or more blocks or people have counts as fixed."""


@dataclass
class Design:
    """The settings of a study that decide which confounds matter."""

    units: dict[str, str]
    """For each feature set with an `unlabelled` calibration, the unit that is calibrated by itself, such as a block."""
    trains_on_the_test_person: bool

    def cautions(self, people: dict[str, list[Row]], classes: list[str]) -> list[str]:
        """Describe each confound in a sentence. `people` has each person's scored spans in order of time."""
        cautions = _order_cautions(people, classes) + _unit_cautions(people, classes, self.units)
        return cautions + _recording_cautions(people) if self.trains_on_the_test_person else cautions


def _grouped(people: dict[str, list[Row]], unit: str) -> list[list[str]]:
    """The labels of each block, session or participant."""
    groups = defaultdict(list)
    for person, rows in people.items():
        for row in rows:
            groups[person, row.unit(unit)].append(row.label)
    return list(groups.values())


def _usually_first(groups: Iterable[list[str]], pair: tuple[str, str]) -> tuple[str, str, bool] | None:
    """If the pair of classes usually comes in one order, return the first, the last, and whether it always does."""
    sequences = ([label for label in labels if label in pair] for labels in groups)
    ends = Counter((labels[0], labels[-1]) for labels in sequences if len(set(labels)) == 2)
    for order in (pair, pair[::-1]):
        always = ends[order] == ends.total() > 1
        if always or (ends.total() >= 5 and ends[order] >= MOST * ends.total()):
            return order[0], order[1], always
    return None


def _order_cautions(people: dict[str, list[Row]], classes: list[str]) -> list[str]:
    pairs = list(combinations(classes, 2))
    for unit in ("participant", "session", "block"):
        groups = _grouped(people, unit)
        fixed = [order for pair in pairs if (order := _usually_first(groups, pair))]
        if not fixed:
            continue
        how = "throughout" if all(always for _, _, always in fixed) else "nearly throughout"
        if len(fixed) == len(pairs):
            later = Counter(second for _, second, _ in fixed)
            what = f"The classes come in the same order {how} ({', '.join(sorted(classes, key=later.__getitem__))})"
        else:
            orders = ", ".join(f"{first} before {second}" for first, second, _ in fixed)
            what = f"Some classes come in the same order {how} ({orders})"
        return [f"{what}, so workload is confounded with recording order: a model may detect drift or fatigue."]
    return []


def _unit_cautions(people: dict[str, list[Row]], classes: list[str], units: dict[str, str]) -> list[str]:
    cautions = []
    for name, unit in units.items():
        held = sorted({tuple(label for label in classes if label in labels) for labels in _grouped(people, unit)})
        if len(held) > 1 and unit != "participant":
            first, second = (", ".join(labels) for labels in held[:2])
            cautions.append(
                f"features.{name}: the {unit}s hold different classes, such as ({first}) and ({second}). Each is "
                f"calibrated by itself, so a class ranks high in one {unit} and low in another. "
                "Widen `normalization_unit`."
            )
    return cautions


def _recording_cautions(people: dict[str, list[Row]]) -> list[str]:
    labels = defaultdict(set)
    for person, rows in people.items():
        for row in rows:
            labels[person, row.recording].add(row.label)
    if not labels or any(len(held) > 1 for held in labels.values()):
        return []
    return ["Each recording holds one class, so within a participant a model can succeed by telling recordings apart."]
