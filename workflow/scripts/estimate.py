"""Fit one of scikit-learn's models, on the CPU."""

from eeg_workload.jobs.current import current_job
from eeg_workload.training.fit import train_fit
from eeg_workload.training.fit_settings import FitSettings

with current_job(FitSettings) as job:
    info = train_fit(job.settings, job.store, weights=job.output, checkpoint=job.checkpoint, threads=job.threads)
    job.note(info, timings=["seconds"])
