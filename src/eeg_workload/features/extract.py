"""The steps that make a participant's cubes from their cleaned recordings."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from eeg_workload.errors import UserError
from eeg_workload.features.cube import read_cube, write_cube
from eeg_workload.features.framing import Framer, ImportedFramer, Labelling, span_pieces
from eeg_workload.features.imported import Imported
from eeg_workload.features.person import Person
from eeg_workload.features.settings import AnyFeatureSet, FeatureSet
from eeg_workload.features.stress import CONDITIONS
from eeg_workload.features.timeline import Place, Row
from eeg_workload.preprocessing.clean import read_clean
from eeg_workload.settings import typed
from eeg_workload.store import FORMAT, Ref, Work, versions


@dataclass
class Framed:
    """A person's frames before calibration, with what was learnt on the way."""

    spans: list[list[xr.DataArray]] = field(default_factory=list)
    quality: list[dict[str, Any]] = field(default_factory=list)
    positions: np.ndarray | None = None


def _frame(
    work: Work, features: FeatureSet, recordings: list[tuple[str, Ref | None]], rows: list[Row], events: Labelling
) -> Framed:
    """A recording without a cleaned result is an imported array, and is among `work.files`."""
    framed = Framed()
    by_row: dict[Row, list[list[xr.DataArray]]] = {}
    seconds = _shortest_span(work, features, dict(recordings), rows, events) if features.per_span else None
    for number, (name, ref) in enumerate(recordings):
        source: Framer | ImportedFramer
        if ref:
            source = Framer(read_clean(work.store.open(ref)), work.store.info(ref), features, seconds)
        else:
            source = ImportedFramer(work.files[number], Imported.model_validate(features.dump()))
        spans = {row: source.frames_of(row, events) for row in rows if row.recording == name}
        if empty := [row for row in spans if not spans[row]]:
            raise UserError(
                f"{name}: the span at {empty[0].onset:g} s has no labelled signal as long as one frame. "
                "Correct or remove its row in the sheet."
            )
        bad = np.concatenate([piece["bad"].values for row in spans for span in spans[row] for piece in span])
        quality = {"recording": name, "frames": len(bad), "bad_frames": int(bad.sum()), **source.quality}
        if seconds:
            quality["notes"] = [*quality["notes"], f"Each frame is {seconds:g} s, as long as the shortest span."]
        framed.quality.append(quality)
        framed.positions = source.positions
        by_row |= spans
    framed.spans = [span for row in rows for span in by_row[row]]
    return framed


def _shortest_span(
    work: Work, features: FeatureSet, cleaned: dict[str, Ref | None], rows: list[Row], events: Labelling
) -> float | None:
    """An estimator's bias follows the number of samples, so frames of unequal length would give the class away."""
    infos = {name: work.store.info(ref) for name, ref in cleaned.items() if ref}
    spans = [span for row in rows for _, span in span_pieces(infos[row.recording], row, events, features)]
    return min((max(piece.seconds for piece in span) for span in spans), default=None)


def _write(work: Work, cube: xr.Dataset, participant: str, framed: Framed) -> dict[str, Any]:
    if framed.positions is not None and "channel" in cube.dims:
        cube = cube.assign_coords(x=("channel", framed.positions[:, 0]), y=("channel", framed.positions[:, 1]))
    simulated = any(recording["simulated"] for recording in framed.quality)
    made = {"format": FORMAT, "participant": participant, "simulated": simulated, "versions": json.dumps(versions())}
    write_cube(cube.assign_attrs(made), work.outputs[0])
    return {"shape": cube["features"].shape, "simulated": simulated, "recordings": framed.quality}


@typed
def make_cube(
    work: Work,
    *,
    participant: str,
    features: AnyFeatureSet,
    classes: list[str],
    recordings: list[tuple[str, Ref | None]],
    spans: list[Row],
    events: dict[str, str | None],
    order: Sequence[Place] = (),
    stressed: bool = False,
    join_trials: float | None = None,
) -> dict[str, Any]:
    """With `stressed`, the cube holds the person once for each stress condition that changes their calibration."""
    framed = _frame(work, features, recordings, spans, Labelling(events, join_trials))
    try:
        person = Person(framed.spans, features, classes, order)
        cube = _under_stress(person) if stressed else person.cube()
    except UserError as error:
        raise UserError(f"Participant '{participant}': {error}") from None
    return _write(work, cube, participant, framed) | {"reference_leaks": person.reference_leaks}


def _under_stress(person: Person) -> xr.Dataset:
    cubes = [
        cube.assign_coords(condition=("time", np.full(cube.sizes["time"], condition)))
        for condition in CONDITIONS[1:]
        if (cube := person.stressed(condition)) is not None
    ]
    if not cubes:
        return xr.Dataset({"features": ("time", np.empty(0, np.float32))}, {"condition": ("time", np.empty(0, str))})
    return xr.concat(cubes, "time")


@typed
def cut_cube(work: Work, *, whole: Ref, keep: dict[str, list[str]], features: AnyFeatureSet) -> dict[str, Any]:
    """A feature set that is a part of another. Each value is normalised by itself, so that holds here too."""
    cube = read_cube(work.store.open(whole))
    if cube.sizes["time"]:
        cube = cube.sel(keep)
    write_cube(cube.drop_encoding().assign_attrs(settings=json.dumps(features.dump())), work.outputs[0])
    return work.store.info(whole) | {"shape": cube["features"].shape}
