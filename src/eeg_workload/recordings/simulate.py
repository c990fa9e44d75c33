"""Simulated EEG with a known workload effect, for the demo and for tests. It is no model of the brain."""

from pathlib import Path
from typing import Any

import edfio
import numpy as np

from eeg_workload.naming import digest
from eeg_workload.recordings.channels import STANDARD, positions
from eeg_workload.recordings.simulate_settings import SimulateInfo, SimulateSettings
from eeg_workload.recordings.simulator_mark import SIMULATOR

TEN_TWENTY = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2"
FRONTAL, PARIETAL, EYES = (0.0, 0.7, 0.7), (0.0, -0.75, 0.65), (0.0, 1.0, -0.1)


def simulate_person(settings: SimulateSettings, *, folder: Path) -> SimulateInfo:
    """Create `folder`, and write one participant's recordings into it."""
    participant, montage, sfreq, seed = settings.participant, settings.montage, settings.sfreq, settings.seed
    names = list(positions(montage)) if montage else TEN_TWENTY.split()
    if settings.mastoids and not montage:
        names += ["M1", "M2"]
    sites = np.array([positions(montage or STANDARD)[name] for name in names])
    sites /= np.linalg.norm(sites, axis=1, keepdims=True)
    faulty = int(_generator(seed, participant, "fault").integers(len(names)))
    folder.mkdir()
    for number, (name, levels) in enumerate(settings.loads.items()):
        person, block = _generator(seed, participant), _generator(seed, participant, name)
        load = np.repeat(levels, settings.seconds * sfreq) - 0.5
        signal = _block(person, block, sites, load * settings.effect, sfreq, float(settings.line_frequency))
        if number == 0:
            signal[faulty] = block.normal(0, 300, len(load))  # an electrode that lost contact
        file, channel = (edfio.Bdf, edfio.BdfSignal) if name.endswith(".bdf") else (edfio.Edf, edfio.EdfSignal)
        signals: list[Any] = [
            channel(row, sfreq, label=label, physical_dimension="uV") for label, row in zip(names, signal, strict=True)
        ]
        file(signals, recording=edfio.Recording(equipment_code=SIMULATOR)).write(folder / name)
    return {"faulty_channel": names[faulty]}


def _generator(*names: object) -> np.random.Generator:
    return np.random.default_rng(int(digest(names), 16))


def _block(
    person: np.random.Generator,
    block: np.random.Generator,
    sites: np.ndarray,
    load: np.ndarray,
    sfreq: int,
    mains: float,
) -> np.ndarray:
    """Simulate one block as (channels, samples) in µV. Traits are drawn from `person`, and so recur in every block."""
    time = np.arange(len(load)) / sfreq
    hertz = np.fft.rfftfreq(len(load), 1 / sfreq)

    def noise(spectrum: np.ndarray, count: int = 1) -> np.ndarray:
        shaped = np.fft.irfft(np.fft.rfft(block.normal(size=(count, len(load)))) * spectrum, len(load))
        return shaped / shaped.std(axis=1, keepdims=True)

    def field(centre: Any, width: float) -> np.ndarray:
        """The weights (channels, sources) of a smooth patch of scalp around each centre."""
        centres = np.atleast_2d(centre)
        return np.exp((sites @ (centres / np.linalg.norm(centres, axis=1, keepdims=True)).T - 1) / width)

    one_over_f = np.maximum(hertz, 1) ** (-person.uniform(1.0, 1.6) / 2)
    mixing = field(person.normal(size=(24, 3)) + np.array([0, 0, 0.5]), 0.4)
    signal = 12 * (mixing / np.linalg.norm(mixing, axis=1, keepdims=True)) @ noise(one_over_f, 24)
    signal += 1.5 * noise(one_over_f, len(sites))

    for centre, peak, size, direction in ((FRONTAL, 6, 8, 1), (PARIETAL, 10, 12, -1)):
        rhythm = noise(np.exp(-0.5 * (hertz - peak - person.uniform(-1, 1)) ** 2))
        gain = size * person.lognormal(0, 0.25) * np.exp(direction * person.uniform(0.5, 1.5) * load)
        signal += field(centre + person.normal(0, 0.1, 3), 0.35) * gain * rhythm

    blinks = np.zeros(len(load))
    for moment in block.uniform(0, time[-1], block.poisson(time[-1] / 20)):
        blinks += block.uniform(100, 200) * np.exp(-0.5 * ((time - moment) / 0.08) ** 2)
    signal += field(EYES, 0.25) * blinks
    if mains < sfreq / 2:
        signal += block.uniform(2, 8, (len(sites), 1)) * np.sin(2 * np.pi * mains * time)
    return signal * person.lognormal(0, 0.2)
