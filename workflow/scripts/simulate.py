"""Write one simulated person's recordings."""

from eeg_workload.jobs.current import current_job
from eeg_workload.recordings.simulate import simulate_person
from eeg_workload.recordings.simulate_settings import SimulateSettings

with current_job(SimulateSettings) as job:
    job.note(simulate_person(job.settings, folder=job.output))
