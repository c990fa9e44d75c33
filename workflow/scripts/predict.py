"""Give each window of a test participant its probabilities.

The work is done by `eeg_workload.training.predict:predict_cell`.
"""

from eeg_workload.execution.client import run_job

run_job()
