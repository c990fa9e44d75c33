"""Predict one cell: the mean probability of its members for each of the test participant's windows."""

from typing import Any

import numpy as np
import pandas as pd
import torch
from safetensors.torch import load_file

from eeg_workload.errors import UserError
from eeg_workload.methods.plan import Part
from eeg_workload.store import Ref, Work
from eeg_workload.tables import write_table
from eeg_workload.training.fit import FINAL, load_cube, new_classifier, require_layout
from eeg_workload.training.windows import Windows


def predict_cell(
    work: Work, *, architecture: dict[str, Any], length: int, cube: Ref, members: list[dict[str, Any]]
) -> dict[str, Any]:
    torch.set_num_threads(work.threads)
    data = load_cube(work.store, cube)
    classes = data.attrs["classes"]
    windows = Windows.gather([(data, Part(data.attrs["participant"]))], length)
    model = new_classifier(architecture, data, length)
    total = np.zeros((len(windows), len(classes)))
    for member in members:
        require_layout(data, work.store.info(member["fit"])["layout"])
        stored, prefix = load_file(work.store.open(member["fit"])), f"{member['best_on'] or FINAL}/"
        model.load_state_dict({k.removeprefix(prefix): v for k, v in stored.items() if k.startswith(prefix)})
        total += model.logits(model.scaled(windows)).double().softmax(dim=1).numpy()
    if not np.isfinite(total).all():
        raise UserError("a model's output is NaN. Lower `learning_rate`, and look for extreme values in the features.")

    starts = windows.starts.numpy()
    table = pd.DataFrame({name: data[name].values[starts] for name in ("recording", "span", "onset")})
    table["end"] = data["onset"].values[starts + length - 1] + data.attrs["window"]
    table["bad_frames"] = data["bad"].values[starts[:, None] + np.arange(length)].sum(axis=1)
    table["label"] = data["label"].values[starts]
    table["predicted"] = np.array(classes)[total.argmax(axis=1)]
    table[[f"p_{name}" for name in classes]] = total / len(members)
    if data.attrs["simulated"]:
        table["simulated"] = True
    write_table(table, work.outputs[0])
    return {"n_windows": len(table)}
