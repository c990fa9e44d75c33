from snakemake.utils import min_version

from eeg_workload.execution.rules import OUTPUTS, Plan
from eeg_workload.pipeline.schedule import WHOLE_STUDY

min_version("9.27")

# No `configfile:` here: a study given with --configfile replaces the default one instead of merging.
plan = Plan(workflow, config)
OUT = plan.output


envvars:
    OUTPUTS,


resource_scopes:
    lane="local",


wildcard_constraints:
    features="[^/]+",
    length=r"\d+",
    architecture="[^/]+",
    method="[^/]+",
    fit="[^/]+",
    participant="[^/]+",
    session="[^/]+",
    recording="[^/]+",


def script(name):
    """The command for a file in workflow/scripts/. Snakemake's `script:` would rerun a job for the file's time."""
    python, scripts = "{params.job.python:q} -P", "{params.job.scripts:q}"
    arguments = "{params.job.order:q} --log {log:q} --threads {threads}"
    return f"{python} {scripts}/{name} {arguments}"
