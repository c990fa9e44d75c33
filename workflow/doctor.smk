# The Slurm job of `eeg-workload doctor`: a group of two jobs. Their rule is named `fit`, so that a profile gives it a
# fit's partition and GPU.
import sys

from eeg_workload.execution.doctor_rules import DoctorRules
from eeg_workload.pipeline.requests import BASE_MINUTES

FOLDER = config["folder"]
doctor = DoctorRules(workflow, FOLDER)


resource_scopes:
    lane="local",


rule cube:
    """It stands for all jobs that are no fit. Slurm judges its request, and it is never submitted."""
    input:
        expand("{folder}/{part}.found", folder=FOLDER, part=["node", "networks"]),
    output:
        f"{FOLDER}/tried",
    resources:
        runtime=BASE_MINUTES,
    shell:
        "touch {output:q}"


rule fit:
    input:
        doctor.inputs,
    output:
        f"{FOLDER}/{{part}}.found",
    log:
        f"{FOLDER}/{{part}}.log",
    group:
        doctor.group
    threads: doctor.threads
    resources:
        **doctor.resources,
    params:
        python=sys.executable,
    shell:
        "{params.python:q} -P -m eeg_workload.execution.examine {output:q} > {log:q} 2>&1"
