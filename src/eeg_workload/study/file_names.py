"""Guess a sheet's cells from names such as `sub01/ses2/rest_run1.edf` or `anna-relaxed-2.edf`."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

from eeg_workload.errors import listed
from eeg_workload.study.study import natural

NUMBERED = {
    "session": r"(?<![a-z])(?:ses(?:sion)?|day|visit)[-_ ]?(\d+)",
    "block": r"(?<![a-z])(?:run|block|trial|rep(?:eat)?|take)[-_ ]?(\d+)",
    "participant": r"(?<![a-z])(?:sub(?:j|ject)?|participant|pp?|s|vp|id)[-_ ]?(\d+)",
}
DATE = r"(?<!\d)(?:19|20)\d\d[-_.]?[01]\d[-_.]?[0-3]\d(?:[-_ T]+\d\d[-_.]?\d\d(?:[-_.]?\d\d)?)?(?!\d)"
LOADS = [
    {"baseline", "base"},
    {"rest", "resting", "relax", "relaxed", "relaxation", "idle", "calm"},
    {"neutral", "control"},
    {"low", "lo", "easy", "simple", "light", "underload"},
    {"medium", "med", "mid", "middle", "moderate", "normal"},
    {"task", "work", "load", "focused", "nback", "arithmetic", "math", "stroop"},
    {"high", "hi", "hard", "difficult", "diff", "complex", "heavy"},
    {"overload", "extreme"},
]
"""The usual names of classes, from the least load to the most."""
ANY_TASK = 5
"""Any other name is taken to have this index in `LOADS`."""
LEVEL = "n?back|level|load|difficulty|span|speed"
"""A number after one of these words is a level of load, unless a class such as `rest` has the same numbers."""
INITIALS = {"l": "low", "m": "medium", "h": "high"}
NUMBER_WORDS = ["zero", "one", "two", "three", "four", "five", "six"]


def known_loads(label: str) -> list[int]:
    words = set(re.findall(r"[a-z]+", label.casefold()))
    return [load for load, names in enumerate(LOADS) if names & words]


def _place_by_name(label: str) -> tuple[float, list[float]]:
    """What a label's words, and then its numbers, say about its load."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[a-z])", " ", label).casefold()  # TwoBack, MATBeasy
    spaced = INITIALS.get(spaced, spaced)
    words = re.findall(r"[a-z]+", spaced)
    load: float = min(set(known_loads(spaced)) - {ANY_TASK}, default=ANY_TASK)
    if "very" in words:
        load += 0.5 if load > ANY_TASK else -0.5
    numbers = [float(number) for number in re.findall(r"^-?\d+\.?\d*|\d+\.?\d*", spaced)]
    return load, numbers or [NUMBER_WORDS.index(word) for word in words if word in NUMBER_WORDS]


def by_load(labels: Iterable[str]) -> list[str]:
    return sorted(set(labels) - {""}, key=lambda label: (_place_by_name(label), natural(label.casefold())))


def names_give_the_order(labels: list[str]) -> bool:
    """False if `by_load` had to order some of the labels by the alphabet."""
    return all(_place_by_name(lower) < _place_by_name(higher) for lower, higher in pairwise(labels))


@dataclass
class _Name:
    row: dict[str, str]
    words: list[str]
    word: str = ""
    number: str = ""
    """The label's word and the number after it, which is a level of load or counts the repeats."""
    others: list[str] = field(default_factory=list)
    """The words that name neither the participant nor the label."""


def _parse(relative: Path) -> _Name:
    text = re.sub(DATE, "", relative.as_posix().removesuffix(".gz").rpartition(".")[0])
    row = dict.fromkeys(NUMBERED, "")
    for column, pattern in NUMBERED.items():
        if match := re.search(pattern, text, re.IGNORECASE):
            row[column], text = match[1], re.sub(pattern, "_", text, flags=re.IGNORECASE)
    text = re.sub(r"(?<![^\W_])(\d)[-_ ]back", r"\1back", text, flags=re.IGNORECASE)
    text = re.sub(rf"(?<![^\W_])({LEVEL})[-_ ](?=\d+[-_ /]+[^\W\d_])", r"\1", text, flags=re.IGNORECASE)
    words = [word for word in re.split(r"[/_ ().-]+", text) if word.lower() not in ("", "eeg", "raw", "epo")]
    return _Name(row, words)


def _drop_shared_words(names: list[_Name]) -> None:
    """Drop the words that all names share, such as the experiment's, unless too few words would be left."""
    for shared in names[0].words[::-1] if len(names) > 1 else []:
        rests = [[word for word in name.words if word != shared] for name in names]
        spare = all(
            shared in name.words and sum(not word.isdecimal() for word in rest) >= (1 if name.row["participant"] else 2)
            for name, rest in zip(names, rests, strict=True)
        )
        if spare:
            for name, rest in zip(names, rests, strict=True):
                name.words = rest


def _personal_words(names: list[_Name], words_of: Callable[[_Name], Iterable[str]]) -> set[str]:
    """The words that someone has in all their recordings, as they have their name."""
    people: dict[str, set[str]] = {}
    for name in names:
        words = set(words_of(name))
        people[name.row["participant"]] = people.get(name.row["participant"], words) & words
    return set().union(*people.values())


def _take_apart(name: _Name, personal: set[str]) -> None:
    words = name.words
    if not name.row["participant"] and words:
        person = next((word for word in words if not known_loads(word)), words[0])
        name.row["participant"], words = person, [word for word in words if word != person] or words[1:]
    texts = [word for word in words if not word.isdecimal()]
    if not texts:
        name.number, name.others = words[-1] if words else "", words[:-1]
        return
    levels = [word for word in texts if set(known_loads(word)) - {ANY_TASK}]
    impersonal = [word for word in texts if word not in personal]
    label = (levels or list(filter(known_loads, texts)) or impersonal or texts)[-1]
    name.word = label.rstrip("0123456789")
    name.number = label.removeprefix(name.word) or (words[-1] if words[-1].isdecimal() else "")
    name.others = [word for word in (words if label != name.word or not name.number else words[:-1]) if word != label]


def _telling_words(names: list[_Name]) -> set[str]:
    """Find the other words that tell recordings with one label apart, as `Dual` does in `Dual-1-Back` and `1-Back`."""
    labels, slots = defaultdict(list), defaultdict(list)
    for name in names:
        words = {word.casefold() for word in name.others}
        labels[name.row["label"]].append((name.row["participant"], words))
        slots[(*name.row.values(), name.number)].append(words)
    # Within one person, session and block any word counts, except a first number that orders all their recordings.
    counts = Counter((name.row["participant"], name.row["session"], *name.others[:1]) for name in names)
    firsts = {"".join(name.others[:1]) for name in names}
    counting = firsts == {str(n + 1) for n in range(len(firsts))} or any(re.match(r"0\d|\d{3}", n) for n in firsts)
    numbered = len(labels) > 1 and max(counts.values()) == 1 and all(map(str.isdecimal, firsts)) and counting
    telling = {
        word
        for group in slots.values()
        for word in set[str]().union(*group) - group[0].intersection(*group)
        if not (numbered and word.isdecimal())
    }
    # Between people, a word counts if several have it and it is no one's name.
    personal = _personal_words(names, lambda name: map(str.casefold, name.others))
    for group in labels.values():
        users = Counter(word for _, word in {(person, word) for person, words in group for word in words})
        shared = set.intersection(*(words for _, words in group))
        telling |= {word for word in users.keys() - shared - personal if users[word] > 1 and not word.isdecimal()}
    return telling


def _keep_labels_apart(names: list[_Name]) -> list[str]:
    """Add to the labels the words that tell them apart. Return notes on these, and on the words that are left out."""
    telling, spelling, unused = _telling_words(names), dict[str, str](), dict[str, None]()
    for name in names:
        label = "-".join(filter(None, [*(w for w in name.others if w.casefold() in telling), name.row["label"]]))
        name.row["label"] = spelling.setdefault(label.casefold(), label)
        unused |= dict.fromkeys(word for word in name.others if word.casefold() not in telling)
    notes = []
    if telling:
        notes.append(
            f"These words are taken to tell classes apart: {listed(sorted(telling))}. If they do not, remove them "
            "from the labels."
        )
    if unused:
        notes.append(f"These words of the paths are in no label: {listed(unused)}. Add any that tell classes apart.")
    return notes


def _number_the_repeats(names: list[_Name]) -> None:
    """A person's first recording of each class makes their first block, if all classes are repeated alike."""
    sessions: dict[tuple[str, str], dict[str, list[_Name]]] = defaultdict(lambda: defaultdict(list))
    for name in names:
        sessions[name.row["participant"], name.row["session"]][name.row["label"]].append(name)
    counts = [{len(repeats) for repeats in classes.values()} for classes in sessions.values()]
    if any(name.row["block"] for name in names) or any(len(count) > 1 for count in counts):
        return
    for repeats in (repeats for classes in sessions.values() for repeats in classes.values()):
        for block, name in enumerate(sorted(repeats, key=lambda name: natural(name.number)), start=1):
            name.row["block"] = str(block)


def guess_rows(files: list[Path]) -> tuple[list[dict[str, str]], list[str]]:
    """The participant, label, session and block of each file, from its relative path; and what was doubtful."""
    names, notes = list(map(_parse, files)), []
    _drop_shared_words(names)
    personal = _personal_words(names, lambda name: name.words)
    for name in names:
        _take_apart(name, personal)
    spelling = {name.word.casefold(): name.word for name in reversed(names)}
    numbered = {name.word.casefold() for name in names if name.number}
    # With rest, nback1 and nback2 the number tells the classes apart. With rest1, rest2, task1 and task2 the word does.
    numbers = [{name.number for name in names if name.word.casefold() == word} for word in spelling]
    repeats = len(spelling) > 1 and numbered == set(spelling) and len({len(its) > 1 for its in numbers}) == 1
    if any(re.fullmatch(LEVEL, word) for word in spelling):
        repeats &= all(its == numbers[0] for its in numbers) and bool(set(known_loads(" ".join(spelling))) - {ANY_TASK})
    for name in names:
        name.row["label"] = spelling[name.word.casefold()] + ("" if repeats else name.number)
    notes += _keep_labels_apart(names)
    if repeats:
        _number_the_repeats(names)
        notes.append("The number after a label is taken to count its repeats.")
    elif numbered:
        notes.append("The numbers in the labels are taken to tell classes apart. If they count repeats, remove them.")
    return [name.row for name in names], notes
