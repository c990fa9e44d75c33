report: "workflow/report/workflow.rst"


include: "workflow/rules/common.smk"
include: "workflow/rules/recordings.smk"
include: "workflow/rules/features.smk"
include: "workflow/rules/training.smk"
include: "workflow/rules/summary.smk"


rule all:
    """Everything up to the report."""
    default_target: True
    input:
        study.results(),


rule preprocess:
    """The cleaned recordings."""
    input:
        study.results("clean"),


rule features:
    """The feature cubes."""
    input:
        study.results("cube"),


rule scores:
    """The fits, the predictions and scores.tsv."""
    input:
        study.results("score"),


rule bundle:
    """The model to deploy."""
    input:
        study.results("pack"),
