"""Train one network."""

from eeg_workload.jobs.current import current_job
from eeg_workload.training.fit import train_fit
from eeg_workload.training.fit_settings import FitSettings

with current_job(FitSettings) as job:
    device = job.unkeyed["device"]
    info = train_fit(
        job.settings, job.store, weights=job.output, checkpoint=job.checkpoint, device=device, threads=job.threads
    )
    job.note(info, timings=["seconds"])
