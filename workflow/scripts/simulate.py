"""Write one simulated person's recordings.

The work is done by `eeg_workload.recordings.simulate:simulate`.
"""

from eeg_workload.execution.client import run_job

run_job()
