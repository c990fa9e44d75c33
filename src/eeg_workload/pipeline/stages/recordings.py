"""The stages that simulate recordings, find their bad channels and clean them."""

from dataclasses import fields
from pathlib import Path

from eeg_workload.pipeline.graph import Graph, once
from eeg_workload.pipeline.job import Job
from eeg_workload.pipeline.stage import Stage
from eeg_workload.preprocessing.clean_settings import CleanSettings, ScreenSettings
from eeg_workload.recordings.companions import reader_of, recording_files
from eeg_workload.recordings.simulate_settings import SimulateSettings

OTHER_SPANS = "the spans of a recording changed"
FROM_THE_SOURCE = {field.name for field in fields(SimulateSettings)}

SIMULATE = Stage(
    rule="simulate",
    noun="simulation",
    outputs=("simulated/{participant}",),
    in_all=False,
    sentences={"loads": "the simulated files or classes changed"},
)
SCREEN = Stage(
    rule="screen",
    noun="session",
    outputs=("clean/{participant}/{session}.channels.json",),
    in_all=False,
    sentences={"recordings": "the recordings of a session or their spans changed"},
)
CLEAN = Stage(
    rule="clean",
    noun="recording",
    outputs=("clean/{participant}/{recording}.clean",),
    in_all=False,  # so that cleaned recordings may be deleted once the cubes exist
    sentences={"start": OTHER_SPANS, "stop": OTHER_SPANS, "padding": OTHER_SPANS, "screened": ""},
)


@once
def _simulation(graph: Graph, person: str) -> list[Job]:
    """The job that writes a person's files, or none if the recordings are real."""
    if not graph.study.simulated:
        return []
    classes, loads = graph.settings.classes, dict[str, list[float]]()
    for span in graph.study.people[person]:
        loads.setdefault(span.file.name, []).append(classes.index(span.label) / (len(classes) - 1))
    shared = {key: value for key, value in vars(graph.settings.recordings).items() if key in FROM_THE_SOURCE}
    job = graph.add(
        SIMULATE,
        SimulateSettings(participant=person, loads=loads, **shared),
        {"participant": person},
        cost=graph.costs.recording(*graph.study.recordings(person), cleaning=False),
        study_keys={key: f"recordings.{key}" for key in shared},
    )
    return [job]


@once
def _screening(graph: Graph, person: str, session: str) -> Job:
    """The job that settles one set of bad channels for all recordings of a session."""
    recordings = [file for file in graph.study.recordings(person) if graph.study.session_of(person, file) == session]
    files = list(dict.fromkeys(part for file in recordings for part in recording_files(file)))
    places = [(files.index(recording_files(file)[0]), graph.study.extent(person, file)) for file in recordings]
    own_rate = tuple(n for n, file in enumerate(files) if file in graph.study.at_their_own_rate)
    return graph.add(
        SCREEN,
        ScreenSettings(graph.settings.effective_reading, graph.settings.preprocessing, places, own_rate),
        {"participant": person, "session": session},
        needs=_simulation(graph, person),
        cost=graph.costs.recording(*recordings),
        sources=map(reader_of, recordings),
        recording=files,
    )


@once
def cleaned_recordings(graph: Graph, person: str) -> dict[Path, Job]:
    """The job that cleans each of a person's recordings."""
    preprocessing, jobs = graph.settings.preprocessing, {}
    for file, name in graph.study.recordings(person).items():
        needs, extent, screened = _simulation(graph, person), graph.study.extent(person, file), None
        reading = graph.study.reading_of(file)
        if preprocessing.bad_channel_unit == "session":
            screening = _screening(graph, person, graph.study.session_of(person, file))
            needs, screened = [*needs, screening], screening.ref
        jobs[file] = graph.add(
            CLEAN,
            CleanSettings(reading, preprocessing, extent.start, extent.stop, extent.padding, screened),
            {"participant": person, "recording": name},
            needs=needs,
            cost=graph.costs.recording(file),
            sources=[reader_of(file)],
            recording=recording_files(file),
        )
    return jobs
