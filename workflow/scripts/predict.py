"""Give each window of one test participant its probabilities."""

from eeg_workload.jobs.current import current_job
from eeg_workload.training.predict import predict_participant
from eeg_workload.training.predict_settings import PredictSettings

with current_job(PredictSettings) as job:
    job.note(predict_participant(job.settings, job.store, table=job.output, threads=job.threads))
