FIT = plan.rule("fit")


rule fit:
    """Train one network. Only this rule uses a GPU."""
    input:
        unpack(FIT.inputs),
    output:
        OUT / "fits/{features}/{length}/{architecture}/{fit}.safetensors",
    log:
        OUT / "logs/fit/{features}/{length}/{architecture}/{fit}.log",
    wildcard_constraints:
        architecture=plan.architectures(networks=True),
    group:
        FIT.group
    conda:
        plan.environment
    threads: FIT.threads
    resources:
        **FIT.resources,
    params:
        job=FIT.job,
    message:
        "{params.job.message}"
    shell:
        script("fit.py")


ESTIMATE = plan.rule("estimate")


rule estimate:
    """Fit one of scikit-learn's models."""
    input:
        unpack(ESTIMATE.inputs),
    output:
        OUT / "fits/{features}/{length}/{architecture}/{fit}.safetensors",
    log:
        OUT / "logs/estimate/{features}/{length}/{architecture}/{fit}.log",
    wildcard_constraints:
        architecture=plan.architectures(networks=False),
    group:
        ESTIMATE.group
    conda:
        plan.environment
    resources:
        **ESTIMATE.resources,
    params:
        job=ESTIMATE.job,
    message:
        "{params.job.message}"
    shell:
        script("estimate.py")


PREDICT = plan.rule("predict")


rule predict:
    """Give each window of a test participant its probabilities."""
    input:
        unpack(PREDICT.inputs),
    output:
        OUT / "predictions/{features}/{length}/{architecture}/{method}/{participant}.tsv",
    log:
        OUT / "logs/predict/{features}/{length}/{architecture}/{method}/{participant}.log",
    group:
        PREDICT.group
    conda:
        plan.environment
    resources:
        **PREDICT.resources,
    params:
        job=PREDICT.job,
    message:
        "{params.job.message}"
    shell:
        script("predict.py")
