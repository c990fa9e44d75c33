"""The steps that make a participant's cubes from their cleaned recordings."""

import json
import math
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, cast

import numpy as np
import xarray as xr

from eeg_workload.errors import UserError
from eeg_workload.features.cube import read_cube, write_cube
from eeg_workload.features.cube_settings import CubeInfo, CubeSettings, CutSettings
from eeg_workload.features.frames import frame_onsets
from eeg_workload.features.framing import Framer, ImportedFramer, span_pieces
from eeg_workload.features.imported import Imported
from eeg_workload.features.person import Person
from eeg_workload.features.settings import FeatureSet
from eeg_workload.features.stress import CONDITIONS
from eeg_workload.features.timeline import Row
from eeg_workload.preprocessing.clean_settings import CleanInfo
from eeg_workload.preprocessing.stored import read_clean
from eeg_workload.recordings.events import Labelling
from eeg_workload.store import FORMAT, Store, versions


@dataclass
class Framed:
    """A person's frames before calibration, with each recording's quality and the positions of the channels."""

    spans: list[list[xr.DataArray]] = field(default_factory=list)
    quality: list[dict[str, Any]] = field(default_factory=list)
    positions: np.ndarray | None = None
    intact_seconds: dict[str, float] = field(default_factory=lambda: defaultdict(float))


def _frame(settings: CubeSettings, store: Store, arrays: list[Path]) -> Framed:
    """Cut each of the person's spans into frames, and compute the features of each frame."""
    features, rows = settings.features, settings.spans
    events = Labelling(settings.events, settings.join_trials, settings.events_until_next)
    infos = {name: dict(store.info(ref, CleanInfo)) for name, ref in settings.recordings if ref}
    framed = Framed()
    by_row: dict[Row, list[list[xr.DataArray]]] = {}
    seconds = _shortest_span(features, infos, rows, events) if features.per_span else None
    imported = cast(Imported, features)  # it is one wherever a recording was not cleaned
    tabled = settings.table.read(arrays[0]) if settings.table else {}
    for number, (name, ref) in enumerate(settings.recordings):
        source: Framer | ImportedFramer
        if ref:
            source = Framer(read_clean(store.open(ref)), infos[name], features, seconds)
        elif settings.table:
            source = ImportedFramer.of_rows(tabled[name], settings.table, name, imported)
        else:
            source = ImportedFramer(imported, *imported.read(arrays[number]))
        spans = {row: source.frames_of(row, events) for row in rows if row.recording == name}
        # The check of the headers has counted the events that are too short, and refused such rows of a sheet.
        empty = [row for row in spans if not spans[row]]
        if len(empty) == len(spans) or (empty := [row for row in empty if row.label not in (*settings.classes, "")]):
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
        for row in spans if ref and not features.per_span else []:
            for label, (piece,) in span_pieces(infos[name] | {"runs": [(0, math.inf, 0)]}, row, events, features):
                onsets, window = frame_onsets(piece.onset, piece.seconds, features)
                framed.intact_seconds[label] += float(onsets[-1] + window - onsets[0])
    framed.spans = [span for row in rows for span in by_row[row]]
    return framed


def _shortest_span(
    features: FeatureSet, infos: dict[str, dict[str, Any]], rows: list[Row], events: Labelling
) -> float | None:
    """The seconds of the shortest span, to which every frame is cut with `per_span`.

    A feature's bias depends on the number of samples, so frames of unequal length would give the class away.
    """
    spans = [span for row in rows for _, span in span_pieces(infos[row.recording], row, events, features)]
    return min((max(piece.seconds for piece in span) for span in spans), default=None)


def compute_cube(settings: CubeSettings, store: Store, *, arrays: list[Path], output: Path) -> CubeInfo:
    """Compute and calibrate one participant's features, and write them to `output`.

    If the features are imported, `arrays` has the file of each of `settings.recordings`, or else the one table.
    Otherwise it is empty.
    """
    framed = _frame(settings, store, arrays)
    try:
        person = Person(framed.spans, settings.features, settings.classes, settings.order)
        cube = _under_stress(person) if settings.stressed else person.cube()
    except UserError as error:
        raise UserError(f"Participant '{settings.participant}': {error}") from None
    if framed.positions is not None and "channel" in cube.dims:
        cube = cube.assign_coords(x=("channel", framed.positions[:, 0]), y=("channel", framed.positions[:, 1]))
    simulated = any(recording["simulated"] for recording in framed.quality)
    cube = cube.assign_attrs(
        format=FORMAT,
        participant=settings.participant,
        simulated=simulated,
        versions=json.dumps(versions()),
        scaled_by_channel=settings.features.scaled_by_channel,
    )
    write_cube(cube, output)
    return {
        "shape": list(cube["features"].shape),
        "simulated": simulated,
        "recordings": framed.quality,
        "intact_seconds": dict(framed.intact_seconds),
        "reference_leaks": person.reference_leaks,
    }


def _under_stress(person: Person) -> xr.Dataset:
    cubes = [
        cube.assign_coords(condition=("time", np.full(cube.sizes["time"], condition)))
        for condition in CONDITIONS[1:]
        if (cube := person.stressed(condition)) is not None
    ]
    if not cubes:
        return xr.Dataset({"features": ("time", np.empty(0, np.float32))}, {"condition": ("time", np.empty(0, str))})
    return xr.concat(cubes, "time")


def cut_from_cube(settings: CutSettings, store: Store, *, output: Path) -> CubeInfo:
    """Write a part of a larger cube to `output`.

    Each feature is normalised by itself, so the part equals what computing it alone would give.
    """
    cube = read_cube(store.open(settings.whole))
    if cube.sizes["time"]:
        cube = cube.sel(settings.keep)
    cube = cube.drop_encoding().assign_attrs(
        settings=json.dumps(settings.features.dump()), scaled_by_channel=settings.features.scaled_by_channel
    )
    write_cube(cube, output)
    return store.info(settings.whole, CubeInfo) | {"shape": list(cube["features"].shape)}
