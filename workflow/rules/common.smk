from eeg_workload.execution.rules import OUTPUTS, StudyRules

# No `configfile:` here: a study given with --configfile replaces the default one instead of merging.
study = StudyRules.of(workflow, config)
OUT = study.output


envvars:
    OUTPUTS,


resource_scopes:
    lane="local",


wildcard_constraints:
    **study.wildcard_constraints,


def script(name):
    """The command that runs a file in workflow/scripts/. Snakemake's `script:` would rerun a job for the file's time."""
    client, scripts = "{params.job.python:q} -P -S {params.job.client:q}", "{params.job.scripts:q}"
    arguments = "{params.job.file:q} --log {log:q} --threads {threads}"
    return f"{client} {scripts}/{name} {arguments}"
