"""Score each cell, as recorded and under the stress conditions.

The work is done by `eeg_workload.analysis.scores:score_cells`.
"""

from eeg_workload.execution.client import run_job

run_job()
