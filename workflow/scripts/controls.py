"""Find what a simple model makes of time, bad frames, muscle, eyes, theta and alpha, and a sham."""

from eeg_workload.analysis.controls import score_controls
from eeg_workload.analysis.controls_settings import ControlsSettings
from eeg_workload.jobs.current import current_job

with current_job(ControlsSettings) as job:
    table, by_method, time_errors = job.outputs
    job.note(score_controls(job.settings, job.store, table=table, by_method=by_method, time_errors=time_errors))
