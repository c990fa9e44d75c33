"""Write a bundle: one safetensors file, with everything but the weights as JSON in its header."""

import json
from typing import Any

import numpy as np
from safetensors.torch import save

from eeg_workload.analysis.resampling import bootstrap_interval
from eeg_workload.analysis.scores import metrics, read_predictions
from eeg_workload.deploy.bundle import FORMAT, HEADER, checksum
from eeg_workload.features.cube import settings_of
from eeg_workload.store import Ref, Work, versions
from eeg_workload.training.combine import learn_combination
from eeg_workload.training.fit import layout, load_cube
from eeg_workload.training.predict import stored_weights


def make_bundle(
    work: Work,
    *,
    point: dict[str, Any],
    components: list[dict[str, Any]],
    ensemble: dict[str, Any] | None,
    cells: dict[str, Ref],
    reading: dict[str, Any],
    preprocessing: dict[str, Any],
) -> dict[str, Any]:
    store, combination = work.store, learn_combination(work.store, components, ensemble)
    tensors: dict[str, Any] = {}
    described = []
    for number, component in enumerate(components[n] for n in combination.used):
        cube, members = load_cube(store, component["cube"]), [stored_weights(store, m) for m in component["members"]]
        tensors |= {f"{number}/{n}/{key}": value for n, (_, own) in enumerate(members) for key, value in own.items()}
        architecture = component["architecture"] | ({"weights": None} if "weights" in component["architecture"] else {})
        described.append(
            {"architecture": architecture, "features": settings_of(cube), "layout": layout(cube)}
            | {"candidates": [candidate for candidate, _ in members]}
        )
    classes, recording = cube.attrs["classes"], store.info(components[0]["cube"])["recordings"][0]
    tested = [read_predictions(store.open(ref), classes) for ref in cells.values()]
    scores = np.array([metrics(truth, found)["balanced_accuracy"] for _, truth, found in tested])
    header = {
        "format": FORMAT,
        "point": point,
        "classes": classes,
        "channels": recording["channels"],
        "sfreq": recording["original_sfreq"],
        "reading": reading,
        "preprocessing": preprocessing,
        "components": described,
        "combination": vars(combination),
        "score": {
            "balanced_accuracy": scores.mean(),
            "interval": bootstrap_interval(scores, 0.05),
            "participants": len(scores),
        },
        "simulated": any("simulated" in table for table, _, _ in tested),
        "versions": versions(),
    }
    text = json.dumps(header)
    work.outputs[0].write_bytes(save(tensors, metadata={HEADER: text, "sha256": checksum(text, tensors)}))
    return {"score": header["score"]}
