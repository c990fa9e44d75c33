"""ANOVA, Tukey's test and the tests over participants.

The work is done by `eeg_workload.analysis.statistics:study_statistics`.
"""

from eeg_workload.execution.client import run_job

run_job()
