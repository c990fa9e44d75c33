from pathlib import Path

from snakemake.utils import min_version

from eeg_workload.pipeline.rules import COMMAND, PLAN, open_run
from eeg_workload.pipeline.schedule import WHOLE_STUDY

min_version("9.27")

# No `configfile:` here: a study given with --configfile replaces the default one instead of merging.
study = open_run(workflow, default_study=Path(workflow.basedir, "config", "config.yaml"))


envvars:
    PLAN,


wildcard_constraints:
    run=r"json|run\d+",
