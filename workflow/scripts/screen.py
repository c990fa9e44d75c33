"""Settle one set of bad channels for a person's session.

The work is done by `eeg_workload.preprocessing.screen:screen_session`.
"""

from eeg_workload.execution.client import run_job

run_job()
