"""Turn one person's cleaned recordings into a cube of frames, or cut that from a larger cube."""

from eeg_workload.features.cube_settings import CubeSettings, CutSettings
from eeg_workload.features.extract import compute_cube, cut_from_cube
from eeg_workload.jobs.current import current_job

with current_job(CubeSettings, CutSettings) as job:
    if isinstance(job.settings, CutSettings):
        job.note(cut_from_cube(job.settings, job.store, output=job.output))
    else:
        job.note(compute_cube(job.settings, job.store, arrays=job.files, output=job.output))
