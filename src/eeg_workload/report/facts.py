"""Tables drawn from the records of fits and cubes."""

from collections import Counter, defaultdict
from typing import Any

import numpy as np
import pandas as pd

from eeg_workload.analysis.settings import AXES
from eeg_workload.store import Ref, Store


def training_tables(store: Store, points: list[dict[str, Any]]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A row a grid point with its cost and size, and a row an epoch with its mean learning curves."""
    rows, curves = [], []
    for point in points:
        fits = {ref["name"]: store.info(ref) for own in point["fits"] for ref in own}
        # A refit has one entry, and a validated fit one for each part.
        chosen = [
            fits[name]["chosen"].get(part) or next(iter(fits[name]["chosen"].values()))
            for name, part in point["members"]
        ]
        usual = Counter(candidate for candidate, _ in chosen).most_common(1)[0][0] if chosen else 0
        most, epochs = point["optimization"].get("epochs"), np.array([epoch for _, epoch in chosen])
        rows.append(
            point["point"]
            | {"parameters": sum(max(fits[ref["name"]]["parameters"] for ref in own) for own in point["fits"])}
            | {"fits": len(fits), "training_seconds": sum(fit["seconds"] for fit in fits.values())}
            | {key: point["optimization"].get(key) for key in ("epochs", "optimizer", "learning_rate", "batch_size")}
            | {"median_epoch": np.median(epochs) if most else None, "latency": point["latency"]}
            | {"share_at_last_epoch": np.mean(epochs == most) if most else 0}
            | {"usual_choice": ", ".join(f"{key} {value}" for key, value in point["candidates"][usual].items())}
            | {"device": ", ".join(sorted({fit["device"] for fit in fits.values()}))}
        )
        if most and point["curves"]:
            used = [
                (np.array(fits[name]["validation"][part])[:, 0], fits[name]["loss"]) for name, part in point["curves"]
            ]
            for epoch, (accuracy, loss) in enumerate(np.mean(used, axis=0).T[usual * most :][:most], start=1):
                curves.append(
                    point["point"] | {"epoch": epoch, "validation_balanced_accuracy": accuracy, "training_loss": loss}
                )
    columns = [*AXES, "epoch", "validation_balanced_accuracy", "training_loss"]
    return pd.DataFrame(rows), pd.DataFrame(curves, columns=columns)


def relative_costs(training: pd.DataFrame) -> pd.Series:
    """Each method's training time as a multiple of the first method's, over the points that both have."""
    seconds = training.pivot_table("training_seconds", [a for a in AXES if a != "method"], "method", sort=False)
    first = seconds.iloc[:, 0]
    return seconds[first.notna()].sum(min_count=1) / seconds.notna().mul(first, axis=0).sum()


def quality_table(store: Store, cubes: dict[str, dict[str, Ref]]) -> pd.DataFrame:
    rows = [
        {"features": features, "participant": person, "recording": found["recording"]}
        | {
            "seconds": found["seconds"],
            "gaps": found["gaps"],
            "notes": " ".join(found["notes"]),
            "sfreq": found["original_sfreq"],
        }
        | {"channels": found["n_channels"], "cleaning": found["cleaning"]}
        | {key: ", ".join(found[key]) for key in ("interpolated", "still_noisy", "dropped")}
        | {"renamed": ", ".join(f"{old} → {new}" for old, new in found["renamed"].items())}
        | {"frames": found["frames"], "bad_share": found["bad_frames"] / found["frames"]}
        for features, people in cubes.items()
        for person, ref in people.items()
        for found in store.info(ref)["recordings"]
    ]
    return pd.DataFrame(rows)


def versions_used(store: Store, refs: list[Ref], own: dict[str, str]) -> dict[str, str]:
    """More than one version of a library shows that it changed in the course of the study."""
    found = defaultdict(set)
    for record in [{"versions": own, "info": {}}, *map(store.require, refs)]:
        for versions in [record["versions"], *(r["versions"] for r in record["info"].get("recordings", []))]:
            for name, version in versions.items():
                found[name].add(version)
    return {name: ", ".join(sorted(found[name])) for name in sorted(found)}
