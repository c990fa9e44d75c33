"""Recordings of noise into which a workload effect or a confound is planted, and the verdict on them."""

from dataclasses import dataclass, field

import mne
import numpy as np
from helpers import run_here, write_study

from eeg_workload.report.results import Results

RATE, CHANNELS = 100, ["Fz", "Cz", "Pz", "Oz"]
LOW, HIGH = "low", "high"
ORDERS = {
    "fixed": lambda person, random: [[LOW, HIGH]],
    "mirrored": lambda person, random: [[LOW, HIGH, HIGH, LOW]],
    "twice": lambda person, random: [[LOW, HIGH] * 2],
    "counterbalanced": lambda person, random: [[LOW, HIGH][:: 1 if person % 2 else -1]] * 3,
    "random": lambda person, random: [random.permutation([LOW, HIGH]) for _ in range(4)],
    "alternating": lambda person, random: [[LOW, HIGH] * 4],
}
"""For each design, a person's blocks, each with its classes in order of time."""


def band_noise(random, samples, low, high):
    """Noise of SD 1 between two frequencies."""
    spectrum, hertz = np.fft.rfft(random.normal(size=samples)), np.fft.rfftfreq(samples, 1 / RATE)
    noise = np.fft.irfft(spectrum * ((hertz >= low) & (hertz <= high)), samples)
    return noise / noise.std()


@dataclass
class Planted:
    order: str = "random"
    people: int = 8
    seconds: int = 120
    share_of_low: float = 0.5
    band: tuple = ()
    """The class `high` gains noise between these frequencies."""
    strength: float = 0.5
    common_drift: float = 0
    own_drift: float = 0
    settling: float = 0
    """The strength of alpha at the start of each span. It fades within some 15 s."""
    own_gains: float = 0
    """The SD of the log gain that each channel has in each span."""
    dropouts: tuple = ()
    """The classes in which an electrode drops out every 15 s or so."""
    gaps: tuple = ()
    """The classes in which a packet is lost every 8 s or so."""
    file_for_each_span: bool = False
    study: dict = field(default_factory=dict)

    def _span(self, random, label, seconds):
        signal = random.normal(size=(len(CHANNELS), seconds * RATE))
        signal *= np.exp(random.normal(0, self.own_gains, (len(CHANNELS), 1)))
        if self.band and label == HIGH:
            signal[0] += self.strength * band_noise(random, signal.shape[1], *self.band)
        fading = np.exp(-np.arange(signal.shape[1]) / RATE / 15)
        signal[0] += self.settling * fading * band_noise(random, len(fading), 8, 12)
        for classes, every, samples in ((self.dropouts, 15, 60), (self.gaps, 8, 6)):
            count = random.poisson(seconds / every) if label in classes else 0
            for start in random.integers(0, signal.shape[1] - samples, count):
                if samples > 10:
                    signal[random.integers(len(CHANNELS)), start : start + samples] = 0
                else:
                    signal[:, start : start + samples] = np.nan
        return signal

    def write(self, seed=0):
        random, rows = np.random.default_rng(seed), []
        common = self.common_drift * random.permutation([-1, -0.5, 0.5, 1])[:, None]
        for person in range(self.people):
            spans = [(n + 1, label) for n, block in enumerate(ORDERS[self.order](person, random)) for label in block]
            shares = {LOW: self.share_of_low, HIGH: 1 - self.share_of_low}
            seconds = [round(2 * self.seconds * shares[label] / len(spans)) for _, label in spans]
            signal = np.hstack([self._span(random, span[1], n) for span, n in zip(spans, seconds, strict=True)])
            slopes = common + random.normal(0, self.own_drift, common.shape)
            signal *= 1e-5 * np.exp(slopes * np.linspace(-1, 1, signal.shape[1]))
            edges, files = np.cumsum([0, *seconds]), {}
            for number, (block, label) in enumerate(spans):
                if self.file_for_each_span:
                    file, onset = f"p{person}_{number}_eeg.fif", 0
                    files[file] = signal[:, edges[number] * RATE : edges[number + 1] * RATE]
                else:
                    file, onset = f"p{person}_eeg.fif", int(edges[number])
                    files[file] = signal
                place = {"block": block, "onset": onset, "duration": seconds[number]}
                rows.append({"participant": f"p{person}", "file": file, "label": label} | place)
            for file, samples in files.items():
                mne.io.RawArray(samples, mne.create_info(CHANNELS, RATE, "eeg"), verbose="error").save(
                    file, verbose="error"
                )
        settings = {"features": {"spectra": {"kind": "stft", "fmax": 40}}, "sequence_lengths": [4], "controls": True}
        return write_study(rows, **settings | {"architectures": ["ridge"], "methods": ["group_all"]} | self.study)


def verdict_of(study, **overrides):
    """The rows of the verdict by check. This spares the time that the report's figures take."""
    graph = run_here(study, "statistics", **overrides)
    results = Results(graph.jobs["report"].settings, graph.store)
    return {row["check"]: row for row in results.verdict_on(results.best)}


BAYES, PERSONALISED = {"architectures": ["naive_bayes"]}, {"methods": ["personalised"]}
RUNNING = {"features": {"spectra": {"kind": "stft", "fmax": 40, "calibration": "running"}}}
UNCALIBRATED = {"features": {"spectra": {"kind": "stft", "fmax": 40, "normalization": "log"}}}
ALPHA = {"band": (8, 12), "common_drift": 0.15, "own_drift": 0.15}
CONFOUNDS = {
    "Drift, with low always before high": ("time", Planted("fixed", common_drift=0.3)),
    "Drift, in the order low, high, high, low": ("time", Planted("mirrored", common_drift=0.6, study=BAYES)),
    "Each person's own drift, with `personalised`": (
        "time",
        Planted("counterbalanced", own_drift=0.6, study=PERSONALISED),
    ),
    "Drift, in the order low, high, low, high, within participants": (
        "time",
        Planted("twice", common_drift=0.3, seconds=240, study={"methods": ["within_participant"]}),
    ),
    "Alpha that fades in each span, with spans of 3 to 1": (
        "time",
        Planted(settling=2, share_of_low=0.75, seconds=240, study=UNCALIBRATED),
    ),
    "Dropouts in one class": ("bad_frames", Planted(dropouts=(HIGH,))),
    "Lost packets in one class": ("bad_frames", Planted(gaps=(HIGH,))),
    "Muscle in one class": ("muscle", Planted(band=(30, 45))),
    "Eye movements in one class": ("eyes", Planted(band=(1, 3), strength=0.3)),
    "Classes of 3 to 1, and a gain for each span": (
        "shares",
        Planted("fixed", share_of_low=0.75, own_gains=0.7, file_for_each_span=True, study=BAYES),
    ),
    "A `running` calibration, with low always first": (
        "order",
        Planted("fixed", own_gains=0.7, file_for_each_span=True, study=RUNNING | BAYES),
    ),
    "A recording for each class, within participants": (
        "recording",
        Planted("fixed", own_gains=0.3, file_for_each_span=True, study={"methods": ["within_participant"]}),
    ),
}
"""Studies without a workload effect, each with the check that must raise a concern."""
SOUND = {
    "Sound, in random order": Planted("random", **ALPHA),
    "Sound, with dropouts and lost packets in both classes": Planted(
        "random", dropouts=(LOW, HIGH), gaps=(LOW, HIGH), seconds=240, **ALPHA
    ),
    "The same, with 4 people and half as long": Planted("random", 4, dropouts=(LOW, HIGH), gaps=(LOW, HIGH), **ALPHA),
    "Sound, counterbalanced, with 7 people": Planted("counterbalanced", people=7, **ALPHA),
    "Sound, alternating eight times": Planted("alternating", **ALPHA),
    "Sound, with classes of 2 to 1": Planted("random", share_of_low=2 / 3, seconds=180, study=UNCALIBRATED, **ALPHA),
    "Sound, with `personalised`": Planted("random", study=PERSONALISED, **ALPHA),
}
"""Interleaved studies with more alpha in the class `high`. The signal drifts in all of them."""
