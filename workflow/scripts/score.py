"""Score each cell, as recorded and under the stress conditions."""

from eeg_workload.analysis.score_settings import ScoreSettings
from eeg_workload.analysis.scores import score_study
from eeg_workload.jobs.current import current_job

with current_job(ScoreSettings) as job:
    scores, metrics, stress = job.outputs
    score_study(job.settings, job.store, scores=scores, metrics=metrics, stress=stress)
