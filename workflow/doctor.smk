# The one job of `eeg-workload doctor`. Its rule is named `fit`, so that a profile gives it a fit's partition and GPU.
import sys

FOLDER = config["folder"]


rule fit:
    input:
        f"{FOLDER}/request.json",
    output:
        f"{FOLDER}/findings.json",
    log:
        f"{FOLDER}/log",
    resources:
        mem_mb=8000,
        runtime=5,
    params:
        python=sys.executable,
    shell:
        "{params.python:q} -P -m eeg_workload.execution.doctor {FOLDER:q} > {log:q} 2>&1"
