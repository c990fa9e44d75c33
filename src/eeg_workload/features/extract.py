"""From one participant's cleaned recordings to their cube."""

import json
from typing import Any

import numpy as np
import xarray as xr

from eeg_workload.errors import UserError
from eeg_workload.features.calibration import calibrate
from eeg_workload.features.cube import read_cube, write_cube
from eeg_workload.features.framing import Framer, ImportedFramer
from eeg_workload.features.imported import Imported
from eeg_workload.features.settings import BASELINE, FeatureSet
from eeg_workload.preprocessing.clean import read_clean
from eeg_workload.store import FORMAT, Ref, Work, versions


def make_cube(
    work: Work,
    *,
    participant: str,
    features: dict[str, Any],
    classes: list[str],
    recordings: list[tuple[str, Ref | None]],
    spans: list[dict[str, Any]],
    events: dict[str, str | None],
) -> dict[str, Any]:
    """A recording without a cleaned result is an imported array, and is among `work.files`."""
    settings = FeatureSet.load(features)
    found: dict[int, list[xr.DataArray]] = {}
    quality = []
    for number, (name, ref) in enumerate(recordings):
        source: Framer | ImportedFramer
        if ref:
            source = Framer(read_clean(work.store.open(ref)), work.store.info(ref), settings)
        else:
            source = ImportedFramer(work.files[number], Imported.model_validate(features))
        own = {n: list(source.frames_of(span, events)) for n, span in enumerate(spans) if span["recording"] == name}
        for span in (spans[n] for n in own if not own[n]):
            raise UserError(
                f"{name}: the span at {span['onset']:g} s has no labelled signal as long as one frame. "
                "Correct or remove its row in the sheet."
            )
        bad = np.concatenate([piece["bad"].values for some in own.values() for piece in some])
        quality.append({"recording": name, "frames": len(bad), "bad_frames": int(bad.sum()), **source.quality})
        found |= own
    try:
        cube = assemble([piece for n in sorted(found) for piece in found[n]], settings, classes, source.positions)
    except UserError as error:
        raise UserError(f"Participant '{participant}': {error}") from None
    simulated = any(recording["simulated"] for recording in quality)
    cube.attrs |= {
        "format": FORMAT,
        "participant": participant,
        "simulated": simulated,
        "versions": json.dumps(versions()),
    }
    write_cube(cube, work.outputs[0])
    return {"shape": cube["features"].shape, "simulated": simulated, "recordings": quality}


def assemble(
    pieces: list[xr.DataArray], settings: FeatureSet, classes: list[str], positions: np.ndarray | None
) -> xr.Dataset:
    """Join and normalise one person's frames, and leave out their baseline."""
    first = pieces[0]
    if any(
        not first[name].equals(piece[name]) for piece in pieces for name in first.dims[1:] if piece.dims == first.dims
    ):
        raise UserError("the recordings differ in channels or rate. Set `preprocessing.channels` or `resample`.")
    coords = {
        name: np.concatenate([p[name].values for p in pieces])
        for name, c in first.coords.items()
        if c.dims == ("time",)
    }
    coords["span"] = np.repeat(np.arange(len(pieces)), list(map(len, pieces)))
    values, bad = np.concatenate([piece.values for piece in pieces]), coords["bad"]
    baseline = (coords["label"] == BASELINE) & (BASELINE not in classes)

    keys = {"participant": [bad * 0], "session": [coords["session"]], "block": [coords["session"], coords["block"]]}
    units = np.unique(np.column_stack(keys[settings.normalization_unit]), axis=0, return_inverse=True)[1]
    for unit in np.unique(units[~baseline]):
        own = units == unit
        values[own] = calibrate(values[own], bad[own], baseline[own], settings)

    cube = xr.Dataset(
        {"features": (first.dims, values[~baseline])},
        {name: ("time", column[~baseline]) for name, column in coords.items()}
        | {d: first[d].values for d in first.dims[1:]},
        {"classes": classes, "settings": json.dumps(settings.dump())},
    )
    if positions is not None and "channel" in cube.dims:
        cube = cube.assign_coords(x=("channel", positions[:, 0]), y=("channel", positions[:, 1]))
    return cube


def cut_cube(work: Work, *, whole: Ref, keep: dict[str, list[str]], features: dict[str, Any]) -> dict[str, Any]:
    """A feature set that is a part of another. Each value is normalised by itself, so that holds here too."""
    cube = read_cube(work.store.open(whole)).sel(keep).drop_encoding().assign_attrs(settings=json.dumps(features))
    write_cube(cube, work.outputs[0])
    return work.store.info(whole) | {"shape": cube["features"].shape}
