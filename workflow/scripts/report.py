"""Write report.html with its figures and tables, and verdict.tsv."""

from eeg_workload.jobs.current import current_job
from eeg_workload.report.inputs import ReportSettings
from eeg_workload.report.page import write_report

with current_job(ReportSettings) as job:
    page, figures, tables, verdict = job.outputs
    outputs = {"page": page, "figures": figures, "tables": tables, "verdict_table": verdict}
    job.note(write_report(job.settings, job.store, **job.unkeyed, **outputs))
