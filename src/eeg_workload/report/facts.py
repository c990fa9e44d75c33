"""Tables drawn from the records of fits and cubes."""

from collections import Counter, defaultdict
from typing import Any

import numpy as np
import pandas as pd

from eeg_workload.analysis.settings import AXES
from eeg_workload.errors import listed
from eeg_workload.features.cube_settings import CubeInfo
from eeg_workload.report.inputs import Described, TrainedPoint
from eeg_workload.store import Ref, Store
from eeg_workload.training.fit_settings import FitInfo

CURVE_COLUMNS = [*AXES, "epoch", "validation_balanced_accuracy", "validation_loss", "training_loss"]
CANDIDATE_COLUMNS = [*AXES, "candidate", "validation_balanced_accuracy"]


def training_tables(
    store: Store, study: Described, points: list[TrainedPoint]
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """Return the cost and size of each grid point, and its mean validation scores by epoch and by value of `grid`."""
    rows, curves, candidates = [], [], []
    for point in points:
        fits = {ref["name"]: store.info(ref, FitInfo) for refs in point.fits for ref in refs}
        # A refit has one entry, and a validated fit one for each part.
        chosen = [
            fits[name]["chosen"].get(part) or next(iter(fits[name]["chosen"].values()))
            for name, part in point.predictors
        ]
        usual = Counter(candidate for candidate, _ in chosen).most_common(1)[0][0] if chosen else 0
        tried = study.architectures[point.architecture].candidates()
        candidate, features = tried[usual], study.features[point.features]
        most, epochs = point.optimization.get("epochs"), np.array([epoch for _, epoch in chosen])
        validated = bool(most and point.curves)
        settings = point.optimization | candidate
        checks = [fit.get("gradient_check") for fit in fits.values() if fit["device"] != "cpu"]
        rows.append(
            {
                **point.levels,
                "parameters": sum(max(fits[ref["name"]]["parameters"] for ref in refs) for refs in point.fits),
                "fits": len(fits),
                "training_seconds": sum(fit["seconds"] for fit in fits.values()),
                **{key: settings.get(key) for key in ("epochs", "optimizer", "learning_rate", "batch_size")},
                "median_epoch": np.median(epochs) if validated else None,
                "latency": None if features.per_span else features.window + (point.sequence_length - 1) * features.step,
                "share_at_last_epoch": np.mean(epochs == most) if validated else 0,
                "usual_choice": _in_words(candidate),
                "device": ", ".join(sorted({fit["device"] for fit in fits.values()})),
                "mixed_precision_fits": sum(_was_mixed(fit, study) for fit in fits.values()),
                "unchecked_gpu_fits": checks.count(None),
                "gradient_difference": max((check["difference"] for check in checks if check), default=np.nan),
            }
        )
        if not point.curves:
            continue
        # A fit stores the epochs of all its candidates end to end.
        shape = (len(point.curves), len(tried), most or 1, -1)
        validation = np.reshape([fits[name]["validation"][part] for name, part in point.curves], shape).mean(axis=0)
        levels = list(point.levels.values())
        if most:
            loss = np.reshape([fits[name]["loss"] for name, _ in point.curves], shape).mean(axis=0)
            curves += [[*levels, n + 1, *validation[usual, n], *loss[usual, n]] for n in range(most)]
        if len(tried) > 1:
            candidates += [[*levels, _in_words(one), validation[n, :, 0].max()] for n, one in enumerate(tried)]
    return (
        pd.DataFrame(rows),
        pd.DataFrame(curves, columns=CURVE_COLUMNS),
        pd.DataFrame(candidates, columns=CANDIDATE_COLUMNS),
    )


def _was_mixed(fit: FitInfo, study: Described) -> bool:
    """True if the fit trained in bfloat16. One that does not say so is from a release that did that only on a GPU."""
    return fit.get("mixed_precision", study.training.mixed_precision and fit["device"] != "cpu")


def _in_words(candidate: dict[str, Any]) -> str:
    return ", ".join(f"{key} {value}" for key, value in candidate.items())


def relative_costs(training: pd.DataFrame) -> pd.Series:
    """Each method's training time as a multiple of the first method's, over the points that both have."""
    seconds = training.pivot_table("training_seconds", [a for a in AXES if a != "method"], "method", sort=False)
    first = seconds.iloc[:, 0]
    return seconds[first.notna()].sum(min_count=1) / seconds.notna().mul(first, axis=0).sum()


def quality_table(store: Store, cubes: dict[str, dict[str, Ref]]) -> pd.DataFrame:
    rows = [
        {
            "features": features,
            "participant": person,
            **{key: record[key] for key in ("recording", "seconds", "gaps")},
            "dead_seconds": record.get("dead_seconds", np.nan),  # the first release did not look
            "notes": " ".join(record["notes"]),
            "sfreq": record["original_sfreq"],
            "channels": record["n_channels"],
            "cleaning": record["cleaning"],
            "n_interpolated": len(record["interpolated"]),
            **{key: ", ".join(record[key]) for key in ("interpolated", "still_noisy", "dropped")},
            "renamed": ", ".join(f"{old} → {new}" for old, new in record["renamed"].items()),
            "frames": record["frames"],
            "bad_frames": record["bad_frames"],
            "bad_share": record["bad_frames"] / record["frames"],
        }
        for features, people in cubes.items()
        for person, ref in people.items()
        for record in store.info(ref, CubeInfo)["recordings"]
    ]
    return pd.DataFrame(rows)


def assumptions(recordings: pd.DataFrame) -> pd.DataFrame:
    """Group the recordings by what was dropped, renamed and noted, since most of a study's are alike in that."""
    names = (recordings["participant"] + ": " + recordings["recording"]).rename("recordings")
    groups = names.groupby([recordings[key] for key in ("dropped", "renamed", "notes")], sort=False)
    return groups.agg(lambda alike: "All" if len(alike) == len(names) else listed(alike, most=6)).reset_index()


def versions_used(store: Store, refs: list[Ref], loaded: dict[str, str]) -> dict[str, str]:
    """List the versions of each library that made these results. Several mean that it changed during the study."""
    seen = defaultdict(set)
    records = list(map(store.require, refs))
    of_cleaning = [recording["versions"] for record in records for recording in record["info"].get("recordings", [])]
    for versions in (loaded, *(record["versions"] for record in records), *of_cleaning):
        for name, version in versions.items():
            seen[name].add(version)
    return {name: ", ".join(sorted(seen[name])) for name in sorted(seen)}
