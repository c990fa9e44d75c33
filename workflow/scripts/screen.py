"""Settle one set of bad channels for a person's session."""

from eeg_workload.jobs.current import current_job
from eeg_workload.preprocessing.clean_settings import ScreenSettings
from eeg_workload.preprocessing.screen import find_bad_channels

with current_job(ScreenSettings) as job:
    job.note(find_bad_channels(job.settings, files=job.files, output=job.output))
