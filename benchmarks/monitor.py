"""An hour of 64 channels at 512 Hz through an lstm2 bundle on 30 frames, on one thread."""

import numpy as np
from common import do, memory_mb, note, timed, write_study

from eeg_workload.deploy.bundle import Bundle
from eeg_workload.deploy.monitor import Monitor

study = write_study(
    "live",
    recordings={
        "kind": "simulated",
        "participants": 2,
        "blocks": 1,
        "seconds": 32,
        "sfreq": 512,
        "montage": "biosemi64",
    },
    preprocessing={"causal": True, "line_frequency": 50},
    features={
        "spectra": {"kind": "stft", "calibration": "running", "artifact_threshold": None, "artifact_amplitude": 500}
    },
    sequence_lengths=[30],
    methods=["group_all"],
    training={"epochs": 1},
    deploy={},
)
do(study, "pack")
bundle = Bundle("live/bundle.safetensors")
monitor, random, times, memory, estimates = Monitor(bundle, 512, bundle.channels), np.random.default_rng(0), [], {}, 0
for second in range(1, 3601):
    chunk = random.normal(0, 2e-5, (64, 512))
    seconds, new_estimates = timed(lambda c=chunk: monitor.push(c), 1)
    times.append(seconds)
    estimates += len(new_estimates)
    memory[second] = memory_mb("VmRSS") if second % 600 == 0 else None
assert estimates == 3570
note(
    "monitor",
    mean_share_of_a_second=float(np.mean(times[600:])),
    percentile_99=float(np.percentile(times[600:], 99)),
    memory_mb_every_10_minutes=[round(value) for value in memory.values() if value],
)
