"""Write the model that `deploy` names as one file."""

from eeg_workload.deploy.pack import pack_bundle
from eeg_workload.deploy.pack_settings import PackSettings
from eeg_workload.jobs.current import current_job

with current_job(PackSettings) as job:
    job.note(pack_bundle(job.settings, job.store, bundle=job.output))
