"""Write report.html with its figures and tables."""

from eeg_workload.jobs.current import current_job
from eeg_workload.report.inputs import ReportSettings
from eeg_workload.report.page import write_report

with current_job(ReportSettings) as job:
    page, figures, tables = job.outputs
    entry = job.unkeyed["recordings_entry"]
    job.note(write_report(job.settings, job.store, page=page, figures=figures, tables=tables, recordings_entry=entry))
