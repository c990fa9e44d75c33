FIT = study.stage("fits/{features}/{length}/{architecture}/{fit}")


rule fit:
    """Train one network, or several small ones. Only this rule uses a GPU."""
    input:
        unpack(FIT.inputs),
    output:
        ticket=FIT.ticket,
    log:
        FIT.log,
    conda:
        "../../envs/environment.yaml"
    resources:
        mem_mb=FIT.mem_mb,
        runtime=FIT.runtime,
    params:
        what=FIT.message,
    message:
        "{params.what}"
    shell:
        COMMAND


ESTIMATE = study.stage("estimates/{features}/{length}/{architecture}/{fit}")


rule estimate:
    """Fit scikit-learn's models."""
    input:
        unpack(ESTIMATE.inputs),
    output:
        ticket=ESTIMATE.ticket,
    log:
        ESTIMATE.log,
    conda:
        "../../envs/environment.yaml"
    resources:
        mem_mb=ESTIMATE.mem_mb,
        runtime=ESTIMATE.runtime,
    params:
        what=ESTIMATE.message,
    message:
        "{params.what}"
    shell:
        COMMAND


PREDICT = study.stage("predictions/{features}/{length}/{architecture}/{method}/{participant}")


rule predict:
    """Give each window of a test participant its probabilities."""
    input:
        unpack(PREDICT.inputs),
    output:
        ticket=PREDICT.ticket,
    log:
        PREDICT.log,
    conda:
        "../../envs/environment.yaml"
    resources:
        mem_mb=PREDICT.mem_mb,
        runtime=PREDICT.runtime,
    params:
        what=PREDICT.message,
    message:
        "{params.what}"
    shell:
        COMMAND
