"""Find what a study's design confounds with its classes, from the spans of either the sheet or the cubes.

`People` has each participant's scored spans in order of time.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, combinations, groupby

from eeg_workload.errors import listed
from eeg_workload.features.timeline import Row
from eeg_workload.methods.parts import Apart

People = dict[str, list[Row]]
Order = tuple[str, ...]
"""The classes in order of time. A class that follows itself is named once."""

MOST = 0.8
"""An order that this share of a person's blocks, or of five or more people, have counts as fixed."""
MOST_STRETCHES = 6
"""A slow drift cannot follow classes that alternate more often than this."""
SOME = 0.2
"""A confound that touches this share of the participants is a concern for the study."""


@dataclass
class Design:
    """The settings of a study that decide which confounds matter."""

    units: dict[str, str]
    """For each feature set with an `unlabelled` calibration, the unit that is calibrated by itself, such as a block."""
    apart: list[Apart]
    """What each of its methods keeps apart."""
    order_known: bool = True

    def cautions(self, people: People, classes: list[str]) -> list[str]:
        """Describe each confound in a sentence."""
        cautions = []
        if self.order_known and (order := fixed_order(people, classes, set(self.apart) != {"participant"})):
            cautions.append(
                f"{order}, so workload is confounded with recording order: a model may detect drift or fatigue."
            )
        cautions += _unit_cautions(people, classes, self.units)
        told = {person for apart in self.apart for person in told_by_recording(people, apart)}
        if len(told) >= SOME * len(people):
            cautions.append(by_recording_in_words(len(told), len(people)))
        return cautions


def _grouped(rows: list[Row], unit: str) -> list[list[str]]:
    """A person's labels in each block or session, or all of them."""
    groups = defaultdict(list)
    for row in rows:
        groups[row.unit(unit)].append(row.label)
    return list(groups.values())


def order_of(labels: list[str]) -> Order:
    return tuple(label for label, _ in groupby(labels))


def commonest_order(groups: Iterable[list[str]]) -> tuple[Order, int]:
    """Return the commonest sequence of labels and its count. In a long one, each run of a class is named once."""
    orders = Counter(tuple(labels) if len(labels) <= MOST_STRETCHES else order_of(labels) for labels in groups)
    return orders.most_common(1)[0]


def _usual_order(groups: list[list[str]], pair: tuple[str, str]) -> Order | None:
    """The order in which one person nearly always meets a pair of classes, if a drift could follow it."""
    orders = Counter(order_of([label for label in labels if label in pair]) for labels in groups)
    orders = Counter({order: count for order, count in orders.items() if len(order) > 1})
    for order, count in orders.most_common(1):
        if count >= MOST * orders.total() and len(order) <= MOST_STRETCHES:
            return order
    return None


def _are_most(count: int, people: int) -> bool:
    return count == people or (people >= 5 and count >= MOST * people)


def _share(count: int, people: int) -> str:
    return f"for {count} of {people} participant{'s' * (people > 1)}"


def fixed_order(people: People, classes: list[str], trains_on_the_person: bool) -> str:
    """Say for how many people the classes go with the time, or return '' if that holds for too few to matter.

    Across people, it matters if they share one order. A model that trains on the test person needs only their own.
    """
    pairs, own = list(combinations(classes, 2)), set()
    for unit in ("block", "session", "participant"):
        groups = {person: _grouped(rows, unit) for person, rows in people.items()}
        shared: dict[Order, int] = {}
        for pair in pairs:
            usual = {person: order for person in people if (order := _usual_order(groups[person], pair))}
            own |= {person for person, order in usual.items() if len(groups[person]) > 1 or len(order) <= 3}
            for order, count in Counter(usual.values()).most_common(1):
                if _are_most(count, len(people)) and sum(map(len, groups.values())) > 1:
                    shared[order] = count
        if shared:
            count = min(shared.values())
            how = "throughout" if count == len(people) else "nearly throughout"
            which = "The" if len(shared) == len(pairs) else "Some"
            if len(shared) == len(pairs):
                orders = listed(commonest_order(chain(*groups.values()))[0])
            else:
                orders = listed(map(" before ".join, shared), most=4)
            return f"{which} classes come in the same order {how} ({orders}), {_share(count, len(people))}"
    if trains_on_the_person and _are_most(len(own), len(people)):
        return f"The time gives away a person's own order of the classes {_share(len(own), len(people))}"
    return ""


def _unit_cautions(people: People, classes: list[str], units: dict[str, str]) -> Iterator[str]:
    for name, unit in units.items():
        groups = [labels for rows in people.values() for labels in _grouped(rows, unit)]
        held = sorted({tuple(label for label in classes if label in labels) for labels in groups})
        if len(held) > 1 and unit != "participant":
            first, second = (", ".join(labels) for labels in held[:2])
            yield (
                f"features.{name}: the {unit}s hold different classes, such as ({first}) and ({second}). Each is "
                f"calibrated by itself, so a class ranks high in one {unit} and low in another. "
                "Widen `normalization_unit`."
            )


def told_by_recording(people: People, apart: Apart) -> list[str]:
    """List the people who have a class that lies mostly in recordings of its own, which both train and test."""
    told = []
    for person, rows in people.items() if apart != "participant" else []:
        labels, units = defaultdict(set), defaultdict(set)
        for row in rows:
            labels[row.recording].add(row.label)
            units[row.recording].add(row.unit("block" if apart == "time" else apart))
        telling = {name for name in labels if len(labels[name]) == 1 and (apart == "time" or len(units[name]) > 1)}
        in_telling = Counter(row.label for row in rows if row.recording in telling)
        if any(in_telling[label] > spans / 2 for label, spans in Counter(row.label for row in rows).items()):
            told.append(person)
    return told


def by_recording_in_words(count: int, people: int) -> str:
    return (
        f"Each recording holds one class {_share(count, people)}, and both trains and tests their model. "
        "So it can succeed by telling recordings apart."
    )


def setups_by_class(spans: Iterable[tuple[str, str, float, dict[str, str]]]) -> Iterator[str]:
    """Caution if, for over a third of the people, most of one class was recorded otherwise than most of another.

    Each span has its participant, its label, its length in any unit, and what `setup_of` says of its recording.
    """
    lengths: dict[str, dict[str, dict[str, Counter[str]]]] = defaultdict(lambda: defaultdict(dict))
    for person, label, length, setup in spans:
        for aspect, value in setup.items():
            lengths[aspect][person].setdefault(label, Counter())[value] += round(length)
    for aspect, people in lengths.items():
        unequal = [person for person, labels in people.items() if _differ(list(labels.values()))]
        if 3 * len(unequal) > len(people):
            usual = (f"{label} has {count.most_common(1)[0][0]}" for label, count in people[unequal[0]].items())
            yield (
                f"The {aspect} differs by class {_share(len(unequal), len(people))}. For {unequal[0]}, "
                f"{'; '.join(usual)}. A model can tell the classes apart by that alone, even after resampling or with "
                "common channels, so its score may say nothing about load."
            )


def _differ(classes: list[Counter[str]]) -> bool:
    shares = ([its[setup] / max(its.total(), 1) for its in classes] for setup in set().union(*classes))
    return any(max(share) - min(share) > 0.5 for share in shares)
