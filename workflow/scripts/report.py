"""Write report.html with its figures and tables.

The work is done by `eeg_workload.report.page:make_report`.
"""

from eeg_workload.execution.client import run_job

run_job()
