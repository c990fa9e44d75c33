"""Turn one person's recordings into a Zarr cube of normalised frames.

The work is done by `eeg_workload.features.extract:make_cube`.
"""

from eeg_workload.execution.client import run_job

run_job()
