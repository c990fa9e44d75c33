"""Fit one of scikit-learn's models.

The work is done by `eeg_workload.training.fit:run_fit`.
"""

from eeg_workload.execution.client import run_job

run_job()
