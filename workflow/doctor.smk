# The Slurm job of `eeg-workload doctor`: a group of two jobs. Their rule is named `fit`, so that a profile gives it a
# fit's partition and GPU.
import sys

from eeg_workload.execution.doctor_rules import DoctorRules

FOLDER = config["folder"]
doctor = DoctorRules(workflow, FOLDER)


resource_scopes:
    lane="local",


rule all:
    input:
        expand("{folder}/{part}.found", folder=FOLDER, part=["node", "networks"]),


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
