"""Write the model that `deploy` names, trained on everyone, as one file.

The work is done by `eeg_workload.deploy.pack:make_bundle`.
"""

from eeg_workload.execution.client import run_job

run_job()
