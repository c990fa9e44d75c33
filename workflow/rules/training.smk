FIT = study.stage("fit")


rule fit:
    """Train one network. Only this rule uses a GPU."""
    input:
        unpack(FIT.inputs("cube", "fit")),
    output:
        OUT / "fits/{features}/{length}/{architecture}/{fit}.safetensors",
    log:
        FIT.log,
    wildcard_constraints:
        architecture=study.architectures(networks=True),
    group:
        FIT.group
    conda:
        study.environment
    threads: FIT.threads
    resources:
        **FIT.resources,
    params:
        job=FIT.job,
    message:
        "{params.job.message}"
    shell:
        script("fit.py")


ESTIMATE = study.stage("estimate")


rule estimate:
    """Fit one of scikit-learn's models."""
    input:
        unpack(ESTIMATE.inputs("cube", "estimate")),
    output:
        OUT / "fits/{features}/{length}/{architecture}/{fit}.safetensors",
    log:
        ESTIMATE.log,
    wildcard_constraints:
        architecture=study.architectures(networks=False),
    group:
        ESTIMATE.group
    conda:
        study.environment
    resources:
        **ESTIMATE.resources,
    params:
        job=ESTIMATE.job,
    message:
        "{params.job.message}"
    shell:
        script("estimate.py")


PREDICT = study.stage("predict")


rule predict:
    """Give each window of a test participant its probabilities."""
    input:
        unpack(PREDICT.inputs("cube", "fit", "estimate")),
    output:
        OUT / "predictions/{features}/{length}/{architecture}/{method}/{participant}.tsv",
    log:
        PREDICT.log,
    group:
        PREDICT.group
    conda:
        study.environment
    resources:
        **PREDICT.resources,
    params:
        job=PREDICT.job,
    message:
        "{params.job.message}"
    shell:
        script("predict.py")
