"""Write a bundle from a study's fits."""

from dataclasses import asdict
from pathlib import Path
from typing import cast

import numpy as np
from typing_extensions import TypedDict

from eeg_workload.analysis.permutation import answers_of, permute_spans
from eeg_workload.analysis.scores import read_predictions, score_tables
from eeg_workload.deploy.bundle_file import Tensors, write_bundle
from eeg_workload.deploy.header import CombinationHeader, ComponentHeader, Header, PersonalisingHeader, Score, WorstCase
from eeg_workload.deploy.pack_settings import PackSettings
from eeg_workload.features.cube import settings_of
from eeg_workload.features.cube_settings import CubeInfo
from eeg_workload.methods.parts import Part
from eeg_workload.report.evidence import Evidence
from eeg_workload.report.verdict import chance, checks
from eeg_workload.store import Ref, Store, versions
from eeg_workload.training.combine import learn_combination
from eeg_workload.training.cubes import layout, load_cube
from eeg_workload.training.fit_file import stored_weights
from eeg_workload.training.threshold import decision_values
from eeg_workload.training.windows import Windows


class PackInfo(TypedDict):
    score: Score


def pack_bundle(settings: PackSettings, store: Store, *, bundle: Path) -> PackInfo:
    """Write the file `bundle`, with all that is needed to predict a new person, and return the score that it states."""
    combination = learn_combination(store, settings.components, settings.ensemble)
    components: list[ComponentHeader] = []
    tensors: Tensors = {}
    for number, used in enumerate(combination.used):
        described, its_tensors = _pack_component(settings, store, used)
        components.append(described)
        tensors |= {f"{number}/{name}": value for name, value in its_tensors.items()}

    cube = settings.components[0].cube
    classes, recording = load_cube(store, cube).attrs["classes"], store.info(cube, CubeInfo)["recordings"][0]
    cells = [cell for cell in settings.scoring.cells if cell.columns.seed == settings.point["seed"]]
    tested = [read_predictions(store.open(cell.predictions), classes) for cell in cells]
    header = Header(
        point=settings.point,
        classes=classes,
        channels=recording["channels"],
        sfreq=recording["original_sfreq"],
        reading=settings.reading.dump(),
        if_unstated=settings.if_unstated,
        preprocessing=settings.preprocessing.dump(),
        components=components,
        combination=cast(CombinationHeader, asdict(combination)),
        threshold=settings.threshold,
        personalising=cast(PersonalisingHeader, asdict(settings.personalising)) if settings.personalising else None,
        score=_score(Evidence(score_tables(settings.scoring, store), settings.point, settings.circumstances, store)),
        spreads=[
            float(np.std(table["load"] if settings.graded else decision_values(answers)))
            for table, _, answers in tested
        ],
        simulated=any("simulated" in table for table, _, _ in tested),
        versions=versions(),
        participants=[cell.columns.participant for cell in cells],
        events=settings.events,
        join_trials=settings.join_trials,
        events_until_next=settings.events_until_next,
        all_features=[settings_of(load_cube(store, component.cube)) for component in settings.components],
    )
    if settings.graded:
        header["graded"] = True
    write_bundle(bundle, header, tensors)
    return PackInfo(score=header["score"])


def _pack_component(settings: PackSettings, store: Store, number: int) -> tuple[ComponentHeader, Tensors]:
    """Return a component's description and its weights.

    A bundle that is fitted anew on everyone and the new person holds everyone's windows in place of weights.
    """
    component = settings.components[number]
    cube = load_cube(store, component.cube)
    predictors = [stored_weights(store, predictor.fit, predictor.best_on) for predictor in component.predictors]
    described = ComponentHeader(
        architecture=component.architecture.without_files().options(),
        features=settings_of(cube),
        layout=layout(cube),
        candidates=[candidate for candidate, _ in predictors],
    )
    if settings.personalising and settings.personalising.weight < 1:
        assert settings.cubes, "a personalised bundle needs everyone's cubes"
        return described, _everyone(store, settings.cubes[number], settings.point["sequence_length"])
    tensors = {f"{n}/{name}": value for n, (_, weights) in enumerate(predictors) for name, value in weights.items()}
    return described, tensors


def _everyone(store: Store, cubes: list[Ref], length: int) -> Tensors:
    """Return everyone's windows. A model is later fitted on these and on a new person's calibration run."""
    loaded = [load_cube(store, ref) for ref in cubes]
    windows = Windows.gather([(cube, Part(cube.attrs["participant"])) for cube in loaded], length)
    return {"others/frames": windows.frames, "others/starts": windows.starts, "others/labels": windows.labels}


def _score(evidence: Evidence) -> Score:
    """State the score as the report does, with the checks of its verdict that raise a concern."""
    # The point to deploy was named beforehand, so its test needs no correction for the grid.
    permuted = permute_spans([answers_of(evidence.table("spans"), evidence.classes)], evidence.shared)[0].item()
    tests = evidence.score | {"p_uncorrected": evidence.score["p"], "p_permutation_corrected": permuted}
    verdict = [chance(evidence, tests, 1, "balanced_accuracy"), *checks(evidence)]
    score = Score(
        balanced_accuracy=evidence.score["mean"],
        interval=[evidence.score["ci_low"], evidence.score["ci_high"]],
        participants=evidence.score["n"],
        leaky=bool(evidence.leaks),
        concerns={row["check"]: row["sentence"] for row in verdict if row["outcome"] == "concern"},
        not_run=[row["check"] for row in verdict if row["outcome"] == "not_run"],
    )
    if "time" in score["not_run"] and evidence.circumstances.order_known and evidence.fixed_order:
        score["fixed_order"] = evidence.fixed_order
    if (worst := evidence.worst_of(evidence.tried)).clearly_lower:
        score["worst"] = WorstCase(condition=worst.condition, balanced_accuracy=worst.mean)
    if len(evidence.fixed_threshold):
        score["fixed_threshold"] = evidence.fixed_threshold.mean()
    return score
