"""Run the ANOVAs, Tukey's test and the tests over participants."""

from eeg_workload.analysis.statistics import write_statistics
from eeg_workload.analysis.statistics_settings import StatisticsSettings
from eeg_workload.jobs.current import current_job

with current_job(StatisticsSettings) as job:
    job.note(write_statistics(job.settings, job.store, folder=job.output))
