"""Find what a linear model makes of time, muscle, eyes, theta and alpha, and a sham.

The work is done by `eeg_workload.analysis.controls:run_controls`.
"""

from eeg_workload.execution.client import run_job

run_job()
