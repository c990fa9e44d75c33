"""Clean one recording."""

from eeg_workload.jobs.current import current_job
from eeg_workload.preprocessing.clean import clean_and_save
from eeg_workload.preprocessing.clean_settings import CleanSettings

with current_job(CleanSettings) as job:
    job.note(clean_and_save(job.settings, job.store, file=job.files[0], folder=job.output))
