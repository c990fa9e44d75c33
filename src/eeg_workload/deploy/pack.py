"""Write a bundle from a study's fits."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from eeg_workload.analysis.inference import mean_interval
from eeg_workload.analysis.scores import metrics, read_predictions
from eeg_workload.analysis.worst_case import worst_case
from eeg_workload.deploy.bundle_file import Tensors, write_bundle
from eeg_workload.features.cube import settings_of
from eeg_workload.features.stress import AS_RECORDED
from eeg_workload.methods.parts import Part
from eeg_workload.preprocessing.settings import Preprocessing
from eeg_workload.recordings.settings import Reading
from eeg_workload.settings import typed
from eeg_workload.store import Ref, Store, Work, versions
from eeg_workload.training.combine import learn_combination
from eeg_workload.training.fit import layout, load_cube
from eeg_workload.training.predict import Threshold, stored_weights
from eeg_workload.training.predict_settings import Combining, StoredComponent
from eeg_workload.training.threshold import decision_values
from eeg_workload.training.windows import Windows


@dataclass
class Personalising:
    """The settings of the method `personalised`."""

    weight: float
    seconds: float | None


def _everyone(store: Store, cubes: list[Ref], length: int) -> Tensors:
    """What a model is fitted on again, beside a new person's calibration run."""
    loaded = [load_cube(store, ref) for ref in cubes]
    windows = Windows.gather([(cube, Part(cube.attrs["participant"])) for cube in loaded], length)
    return {"others/frames": windows.frames, "others/starts": windows.starts, "others/labels": windows.labels}


def _clearly_worst(store: Store, cells: list[Ref], scores: np.ndarray) -> dict[str, Any] | None:
    stressed = [store.info(ref).get("stress", {}) for ref in cells]
    by_condition = {AS_RECORDED: scores}
    for condition in stressed[0] if all(stressed) else []:
        by_condition[condition] = np.array([cell[condition]["balanced_accuracy"] for cell in stressed])
    worst = worst_case(by_condition)
    return {"condition": worst.condition, "balanced_accuracy": worst.mean} if worst.clearly_lower else None


@typed
def make_bundle(
    work: Work,
    *,
    point: dict[str, str | int],
    components: list[StoredComponent],
    ensemble: Combining | None,
    cells: dict[str, Ref],
    reading: Reading,
    if_unstated: dict[str, Any],
    preprocessing: Preprocessing,
    threshold: Threshold = "fixed",
    stress: bool = False,
    cubes: Sequence[list[Ref]] = (),
    personalising: Personalising | None = None,
) -> dict[str, Any]:
    """`cubes` has everyone's for each component, where the bundle needs their frames or their leaks.

    `if_unstated` has the keys of `reading` for files that cannot be read without them.
    """
    store, combination = work.store, learn_combination(work.store, components, ensemble)
    tensors: Tensors = {}
    described = []
    for number, used in enumerate(combination.used):
        component = components[used]
        cube, members = load_cube(store, component.cube), [stored_weights(store, m) for m in component.predictors]
        its_tensors = {f"{n}/{key}": value for n, (_, weights) in enumerate(members) for key, value in weights.items()}
        if personalising and personalising.weight < 1:
            its_tensors = _everyone(store, cubes[used], int(point["sequence_length"]))
        tensors |= {f"{number}/{name}": value for name, value in its_tensors.items()}
        architecture = component.architecture.options()
        if "weights" in architecture:  # the file of pretrained weights is not needed again
            architecture["weights"] = None
        described.append(
            {"architecture": architecture, "features": settings_of(cube), "layout": layout(cube)}
            | {"candidates": [candidate for candidate, _ in members]}
        )
    classes, recording = cube.attrs["classes"], store.info(components[0].cube)["recordings"][0]
    tested = [read_predictions(store.open(ref), classes) for ref in cells.values()]
    scores = np.array([metrics(truth, answers)["balanced_accuracy"] for _, truth, answers in tested])
    score = {
        "balanced_accuracy": scores.mean(),
        "interval": mean_interval(scores),
        "participants": len(scores),
        "leaky": any(store.info(ref).get("reference_leaks") for refs in cubes for ref in refs),
    }
    if stress and (worst := _clearly_worst(store, list(cells.values()), scores)):
        score["worst"] = worst
    header = {
        "point": point,
        "classes": classes,
        "channels": recording["channels"],
        "sfreq": recording["original_sfreq"],
        "reading": reading.dump(),
        "if_unstated": if_unstated,
        "preprocessing": preprocessing.dump(),
        "components": described,
        "combination": asdict(combination),
        "threshold": threshold,
        "personalising": asdict(personalising) if personalising else None,
        "score": score,
        "spreads": [float(decision_values(answers).std()) for _, _, answers in tested],
        "simulated": any("simulated" in table for table, _, _ in tested),
        "versions": versions(),
    }
    write_bundle(work.outputs[0], header, tensors)
    return {"score": score}
