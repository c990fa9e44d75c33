"""Judge one grid point by each check, and say the outcome in a sentence. docs/methods.md states these rules."""

import math
from collections.abc import Mapping
from typing import Any

from eeg_workload.analysis import confounds
from eeg_workload.analysis.inference import LEAST_PEOPLE, t_test
from eeg_workload.analysis.permutation import answers_of, least_p
from eeg_workload.analysis.verdict_settings import Check, Outcome
from eeg_workload.analysis.worst_case import IN_WORDS
from eeg_workload.features.stress import AS_RECORDED, REVERSED_ORDER, SHARES
from eeg_workload.phrases import joined
from eeg_workload.report.evidence import LOSSES, Evidence
from eeg_workload.report.wording import counted, named, p_is

TITLES = {
    "chance": "Against chance",
    "leak": "Leaks",
    "shares": "Other class shares",
    "order": "Another order",
    "time": "Drift over time",
    "recording": "Recording identity",
    "bad_frames": "Bad or lost signal",
    "muscle": "Muscle",
    "eyes": "Eyes",
    "sham": "Sham: drift in a class",
}
LEAKS = {
    "random_split": "Random splits put neighbouring or overlapping windows into training and test.",
    "baseline": "The frames that calibrate a person share their recording only or mostly with some classes.",
}
SMALL, LARGE = 0.03, 0.1
"""The least margins over chance at which a control counts: if it is significant, and even if it is not."""
UNEVEN, VERY_UNEVEN = 0.05, 0.1
"""Two classes' shares of bad, bridged or missing signal count as different from so much: if that is significant, and
if it holds for everyone."""


def _check(name: str, outcome: Outcome, figure: float | None, sentence: str) -> Check:
    return Check(check=name, outcome=outcome, figure=None if figure is None else float(figure), sentence=sentence)


def checks(evidence: Evidence) -> list[Check]:
    """Run every check but `chance`, which needs the whole grid."""
    time = _time(evidence)
    return [
        _leak(evidence),
        _shares(evidence),
        _order(evidence),
        time,
        _recording(evidence),
        _bad_frames(evidence),
        _band(evidence, "muscle", time["outcome"]),
        _band(evidence, "eyes", time["outcome"]),
        _sham(evidence, time["outcome"]),
    ]


def chance(evidence: Evidence, point: Mapping[str, Any], points: int, metric: str) -> Check:
    """Compare a row of grid.tsv with chance. The grid has so many `points`, of which it may be the pick."""
    mean, alpha, permuted = point["mean"], evidence.alpha, point["p_permutation_corrected"]
    if evidence.leaks:
        return _check("chance", "not_applicable", mean, "The design leaks, so no test of this score means anything.")
    among = f", corrected for {points} combinations" if points > 1 else ""
    of_what = " of the balanced accuracy" if metric == "accuracy" else ""
    permutation = f"permutation test{of_what} {p_is(permuted)}{among}"
    if point["n"] < LEAST_PEOPLE:
        sentence = f"A test over people needs {LEAST_PEOPLE} of them. For those here, the {permutation}."
        return _check("chance", "not_run", mean, sentence)
    tests = f"t test {p_is(point['p_uncorrected'])}; {permutation}"
    if max(point["p_uncorrected"], permuted) >= alpha:
        sentence = f"The score is not clearly above chance ({tests})."
        if (least := least_p(answers_of(evidence.table("spans"), evidence.classes))) >= alpha:
            sentence += f" With so few people and spans, no score could get a p below {least:.3f}."
        return _check("chance", "concern", mean, sentence)
    worst = evidence.worst_of(evidence.tried)
    if worst.clearly_lower and (p := evidence.tested(evidence.conditions[worst.condition])["p"]) >= alpha:
        sentence = (
            f"The score lies above chance as recorded ({tests}), but not {IN_WORDS[worst.condition]} ({p_is(p)})."
        )
        return _check("chance", "concern", mean, sentence)
    above = f"It lies above it for {point['above_chance']} of {point['n']} people."
    return _check("chance", "clear", mean, f"The score is better than chance ({tests}). {above}")


def _leak(evidence: Evidence) -> Check:
    if leaks := evidence.leaks:
        return _check("leak", "concern", None, " ".join([*map(LEAKS.__getitem__, leaks), "That inflates the score."]))
    return _check("leak", "clear", None, "Training and test share no signal, and no calibration favours a class.")


def _stress(evidence: Evidence, name: str, conditions: list[str]) -> Check:
    """Blame a condition only if the people's paired fall is clear. Otherwise just give both figures."""
    worst, recorded = evidence.worst_of(conditions), evidence.score["mean"]
    if worst.condition == AS_RECORDED:
        lowest = evidence.conditions[conditions].mean().min()
        tried = joined((IN_WORDS[condition] for condition in conditions), "or")
        return _check(
            name, "clear", lowest, f"The balanced accuracy of {recorded:.3f} does not fall {tried} ({lowest:.3f})."
        )
    fall = f"The balanced accuracy goes from {recorded:.3f} to {worst.mean:.3f} {IN_WORDS[worst.condition]}"
    if math.isnan(worst.fall_p):
        return _check(name, "not_run", worst.mean, f"{fall}. A test of that fall needs {LEAST_PEOPLE} people.")
    if worst.clearly_lower:
        sentence = f"{fall} ({p_is(worst.fall_p)}), so it depends on what else the person did."
        return _check(name, "concern", worst.mean, sentence)
    size = "too small to matter" if worst.fall_p < evidence.alpha else "not clear over people"
    return _check(name, "clear", worst.mean, f"{fall}. That fall is {size} ({p_is(worst.fall_p)}).")


def _shares(evidence: Evidence) -> Check:
    if not evidence.circumstances.leans:
        sentence = "No answer depends on the person's other scored windows, so their class shares cannot matter."
        return _check("shares", "not_applicable", None, sentence)
    if not evidence.stressed:
        return _check("shares", "not_run", None, "The shares can matter here. `stress: true` tries others.")
    if SHARES[0] not in evidence.tried:
        sentence = "The classes are equally long, so this study cannot show what unequal shares would do."
        return _check("shares", "not_applicable", None, sentence)
    return _stress(evidence, "shares", list(SHARES))


def _order(evidence: Evidence) -> Check:
    if not evidence.circumstances.follows_the_past:
        sentence = "Only a `running` calibration would answer otherwise if the spans came in another order."
        return _check("order", "not_applicable", None, sentence)
    if not evidence.stressed:
        return _check("order", "not_run", None, "The order can matter here. `stress: true` reverses it.")
    return _stress(evidence, "order", [REVERSED_ORDER])


def _why_not_run(evidence: Evidence, control: str) -> str:
    info = evidence.controls_info
    return info["not_run"][control] if info else "A finished study with `controls: true` runs it."


def _succeeds(evidence: Evidence, control: Mapping[str, Any] | None) -> bool:
    """Whether a control could account for a fair part of the model's margin over chance.

    With few people a test is weak, so a control that comes near the model counts without one.
    """
    if control is None:
        return False
    margin, models = control["mean"] - control["chance"], evidence.score["mean"] - evidence.chance
    return margin >= max(LARGE, models / 2) or (control["p"] < evidence.alpha and margin >= max(SMALL, models / 4))


def _time(evidence: Evidence) -> Check:
    known, control = evidence.circumstances.order_known, evidence.control("time")
    order = f" {evidence.fixed_order}." if known and evidence.fixed_order else ""
    if control is None:
        return _check("time", "not_run", None, _why_not_run(evidence, "time") + order)
    mean, alone = control["mean"], f"The time alone scores {control['mean']:.2f}"
    sentence = f"{alone}, so a drift does not explain the score."
    if mean < evidence.chance - LARGE:
        sentence = f"{alone}, below chance, as when the order is counterbalanced. A drift cannot help the model."
    if _succeeds(evidence, control):
        # A model that follows a drift fails where the time misleads. One that follows the load does not.
        needed = evidence.chance + max(SMALL, 2 / 3 * (evidence.score["mean"] - evidence.chance))
        clocks = [clock for clock in evidence.clocks() if _succeeds(evidence, clock.score)] if mean < 1 else []
        failed = {clock.name for clock in clocks if not clock.elsewhere >= needed}
        if failed == {"span"}:
            why = "a signal that settles after each span's start could account for the score, as some spans are longer"
            return _check("time", "concern", mean, f"{alone}, so {why}.")
        if failed or not clocks:
            return _check("time", "concern", mean, f"{alone}, so drift or fatigue could account for the score.{order}")
        elsewhere = min(clock.elsewhere for clock in clocks)
        sentence = f"{alone}, but the model still scores {elsewhere:.2f} where the time misleads."
    if not known:
        return _check(
            "time", "not_run", None, "The order of the recordings is unknown, so a drift cannot be ruled out."
        )
    return _check("time", "clear", mean, sentence)


def _recording(evidence: Evidence) -> Check:
    if (apart := evidence.circumstances.keeps_apart) == "participant":
        return _check("recording", "not_applicable", None, "No recording of the test person is trained on.")
    told, people = len(confounds.told_by_recording(evidence.people, apart)), len(evidence.people)
    if told >= confounds.SOME * people:
        return _check("recording", "concern", told / people, confounds.by_recording_in_words(told, people))
    sentence = f"Telling recordings apart would give the class away for {told} of {counted(people, 'participant')}."
    return _check("recording", "clear", told / people, sentence)


def _losses(evidence: Evidence) -> tuple[list[str], bool]:
    """Say how much of each class is bad, bridged or missing, and whether the classes clearly differ in that."""
    sentences, uneven = [], False
    for kind in LOSSES:
        shares = evidence.losses(kind)
        if (means := shares.mean()).max() < 0.0005:
            continue
        difference = shares[means.idxmax()] - shares[means.idxmin()]
        significant = t_test(difference, shared=False)[1] < evidence.alpha
        uneven |= difference.min() >= VERY_UNEVEN or (significant and difference.mean() >= UNEVEN)
        by_class = joined(f"{share:.1%} of {named(label)}" for label, share in means.items())
        sentences.append(f"{kind.capitalize()}: {by_class}.")
    return sentences, uneven


def _bad_frames(evidence: Evidence) -> Check:
    control, (losses, uneven), clean = evidence.control("bad_frames"), _losses(evidence), evidence.on_clean_windows
    concern = uneven or _succeeds(evidence, control)
    sentences = ["People's classes differ in how much signal is bad or lost."] if concern else []
    if not losses:
        sentences.append("No frame is bad, bridged or missing.")
    elif control:
        sentences.append(f"Knowing only which frames are bad or lost scores {control['mean']:.2f}.")
    sentences += losses
    if losses and len(clean):
        some = f", for {len(clean)} of {len(evidence.people)} people" if len(clean) < len(evidence.people) else ""
        sentences.append(f"On clean windows alone the model scores {clean.mean():.3f}{some}.")
    if control is None and not concern:
        return _check("bad_frames", "not_run", None, " ".join([_why_not_run(evidence, "bad_frames"), *sentences]))
    return _check(
        "bad_frames", "concern" if concern else "clear", control["mean"] if control else None, " ".join(sentences)
    )


def _band(evidence: Evidence, name: str, time: Outcome) -> Check:
    band, cause = {
        "muscle": ("The band from 30 Hz up", "Tension of the jaw, neck or brow"),
        "eyes": ("The band from 1 to 3 Hz", "Blinks and eye movements"),
    }[name]
    if (control := evidence.control(name)) is None:
        return _check(name, "not_run", None, _why_not_run(evidence, name))
    mean, brain = control["mean"], evidence.control("theta_alpha")
    alone = f"{band} alone scores {mean:.2f}"
    if not _succeeds(evidence, control):
        reading = "too little to explain the score" if control["p"] < evidence.alpha else "not clearly above chance"
        return _check(name, "clear", mean, f"{alone}, which is {reading}.")
    if brain:
        alone += f", {'above' if mean > brain['mean'] else 'against'} {brain['mean']:.2f} for theta and alpha"
    across_people = evidence.control(name, across_people=True)
    if time == "concern" and across_people != control and not (across_people and across_people["p"] < evidence.alpha):
        sentence = f"{alone}. A person's own drift would do that in every band, so this check cannot tell."
        return _check(name, "not_applicable", mean, sentence)
    if not evidence.score["mean"] > evidence.chance + SMALL:
        return _check(name, "concern", mean, f"{alone}. {cause} could set the classes apart.")
    amount = "all" if mean >= evidence.score["mean"] - SMALL else "part"
    return _check(name, "concern", mean, f"{alone}. {cause} could account for {amount} of the score.")


def _sham(evidence: Evidence, time: Outcome) -> Check:
    if (control := evidence.control("sham")) is None or evidence.controls_info is None:
        return _check("sham", "not_run", None, _why_not_run(evidence, "sham"))
    halves = f"Telling the first half of {named(evidence.controls_info['sham_class'])} from its second"
    score = f"{halves} scores {control['mean']:.2f}"
    if not _succeeds(evidence, control):
        return _check("sham", "clear", control["mean"], f"{score}, so people show no clear common drift.")
    if time == "clear":
        sentence = f"{score}. So the signal drifts, but the time does not explain the score."
        return _check("sham", "clear", control["mean"], sentence)
    return _check(
        "sham", "concern", control["mean"], f"{score}, so a model can learn a drift without any change of load."
    )
