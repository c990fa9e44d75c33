SCORE = study.stage("scores")


rule score:
    """Write scores.tsv, with a row for each cell."""
    input:
        unpack(SCORE.inputs),
    output:
        ticket=SCORE.ticket,
    log:
        SCORE.log,
    conda:
        "../../envs/environment.yaml"
    resources:
        mem_mb=SCORE.mem_mb,
        runtime=SCORE.runtime,
    params:
        what=SCORE.message,
    message:
        "{params.what}"
    shell:
        COMMAND


CONTROLS = study.stage("controls")


rule controls:
    """Write controls.tsv: what a linear model makes of time, muscle, eyes, theta and alpha, and a sham."""
    input:
        unpack(CONTROLS.inputs),
    output:
        ticket=CONTROLS.ticket,
    log:
        CONTROLS.log,
    conda:
        "../../envs/environment.yaml"
    resources:
        mem_mb=CONTROLS.mem_mb,
        runtime=CONTROLS.runtime,
    params:
        what=CONTROLS.message,
    message:
        "{params.what}"
    shell:
        COMMAND


STATISTICS = study.stage("statistics")


rule statistics:
    """ANOVA, Tukey's test and the tests over participants."""
    input:
        unpack(STATISTICS.inputs),
    output:
        ticket=STATISTICS.ticket,
    log:
        STATISTICS.log,
    conda:
        "../../envs/environment.yaml"
    resources:
        mem_mb=STATISTICS.mem_mb,
        runtime=STATISTICS.runtime,
    params:
        what=STATISTICS.message,
    message:
        "{params.what}"
    shell:
        COMMAND


REPORT = study.stage("report")


rule report:
    """Write report.html with its figures and tables."""
    input:
        unpack(REPORT.inputs),
    output:
        ticket=REPORT.ticket,
    log:
        REPORT.log,
    conda:
        "../../envs/environment.yaml"
    resources:
        mem_mb=REPORT.mem_mb,
        runtime=REPORT.runtime,
    params:
        what=REPORT.message,
    message:
        "{params.what}"
    shell:
        COMMAND


PACK = study.stage("bundle")


rule pack:
    """Write the model that `deploy` names, trained on everyone, as one file."""
    input:
        unpack(PACK.inputs),
    output:
        ticket=PACK.ticket,
    log:
        PACK.log,
    conda:
        "../../envs/environment.yaml"
    resources:
        mem_mb=PACK.mem_mb,
        runtime=PACK.runtime,
    params:
        what=PACK.message,
    message:
        "{params.what}"
    shell:
        COMMAND


# Asked for by path, these two would otherwise count as finished whenever the file exists.
for stage, file in (("score", "scores.tsv"), ("report", "report.html")):

    rule:
        name:
            str(study.root / file)
        input:
            study.targets(stage),
