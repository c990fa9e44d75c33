"""Remove line noise, interpolate bad channels, re-reference and filter.

The work is done by `eeg_workload.preprocessing.clean:clean_recording`.
"""

from eeg_workload.execution.client import run_job

run_job()
