"""Train one network. Only this rule uses a GPU.

The work is done by `eeg_workload.training.fit:run_fit`.
"""

from eeg_workload.execution.client import run_job

run_job()
