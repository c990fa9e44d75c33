SCORE = study.stage("score")


rule score:
    """Score each cell, as recorded and under the stress conditions."""
    input:
        unpack(SCORE.inputs("predict", "cube")),
    output:
        scores=report(OUT / "scores.tsv", caption="../report/scores.rst", category="Scores"),
        metrics=directory(OUT / "metrics"),
        stress=report(OUT / "stress.tsv", caption="../report/stress.rst", category="Scores"),
    log:
        SCORE.log,
    conda:
        study.environment
    resources:
        **SCORE.resources,
    params:
        job=SCORE.job,
    message:
        "{params.job.message}"
    shell:
        script("score.py")


CONTROLS = study.stage("controls")


rule controls:
    """Find what a simple model makes of time, bad frames, muscle, eyes, theta and alpha, and a sham."""
    input:
        unpack(CONTROLS.inputs("cube")),
    output:
        table=report(OUT / "controls.tsv", caption="../report/controls.rst", category="Scores"),
        by_method=OUT / "controls_by_method.tsv",
        time_errors=OUT / "time_errors.tsv",
    log:
        CONTROLS.log,
    conda:
        study.environment
    resources:
        **CONTROLS.resources,
    params:
        job=CONTROLS.job,
    message:
        "{params.job.message}"
    shell:
        script("controls.py")


STATISTICS = study.stage("statistics")


rule statistics:
    """ANOVA, Tukey's test and the tests over participants."""
    input:
        unpack(STATISTICS.inputs("score")),
    output:
        report(
            directory(OUT / "statistics"),
            caption="../report/statistics.rst",
            category="Statistics",
            patterns=["{table}.tsv"],
        ),
    log:
        STATISTICS.log,
    conda:
        study.environment
    resources:
        **STATISTICS.resources,
    params:
        job=STATISTICS.job,
    message:
        "{params.job.message}"
    shell:
        script("statistics.py")


REPORT = study.stage("report")


rule report:
    """Write report.html with its figures and tables, and verdict.tsv."""
    input:
        unpack(REPORT.inputs("score", "statistics", "controls", "predict")),
    output:
        page=report(OUT / "report.html", caption="../report/report.rst", category="Report"),
        figures=report(
            directory(OUT / "figures"), caption="../report/figures.rst", category="Figures", patterns=["{figure}.svg"]
        ),
        tables=directory(OUT / "tables"),
        verdict=report(OUT / "verdict.tsv", caption="../report/verdict.rst", category="Report"),
    log:
        REPORT.log,
    conda:
        study.environment
    resources:
        **REPORT.resources,
    params:
        job=REPORT.job,
    message:
        "{params.job.message}"
    shell:
        script("report.py")


PACK = study.stage("pack")


rule pack:
    """Write the model that `deploy` names, trained on everyone, as one file."""
    input:
        unpack(PACK.inputs("predict", "cube", "fit", "estimate", "controls")),
    output:
        OUT / "bundle.safetensors",
    log:
        PACK.log,
    conda:
        study.environment
    resources:
        **PACK.resources,
    params:
        job=PACK.job,
    message:
        "{params.job.message}"
    shell:
        script("pack.py")
