SCORE = plan.rule("score")


rule score:
    """Score each cell, as recorded and under the stress conditions."""
    input:
        unpack(SCORE.inputs),
    output:
        scores=report(OUT / "scores.tsv", caption="../report/scores.rst", category="Scores"),
        metrics=directory(OUT / "metrics"),
        stress=report(OUT / "stress.tsv", caption="../report/stress.rst", category="Scores"),
    log:
        OUT / "logs/score.log",
    conda:
        plan.environment
    resources:
        **SCORE.resources,
    params:
        job=SCORE.job,
    message:
        "{params.job.message}"
    shell:
        script("score.py")


CONTROLS = plan.rule("controls")


rule controls:
    """Find what a linear model makes of time, muscle, eyes, theta and alpha, and a sham."""
    input:
        unpack(CONTROLS.inputs),
    output:
        report(OUT / "controls.tsv", caption="../report/controls.rst", category="Scores"),
    log:
        OUT / "logs/controls.log",
    conda:
        plan.environment
    resources:
        **CONTROLS.resources,
    params:
        job=CONTROLS.job,
    message:
        "{params.job.message}"
    shell:
        script("controls.py")


STATISTICS = plan.rule("statistics")


rule statistics:
    """ANOVA, Tukey's test and the tests over participants."""
    input:
        unpack(STATISTICS.inputs),
    output:
        report(
            directory(OUT / "statistics"),
            caption="../report/statistics.rst",
            category="Statistics",
            patterns=["{table}.tsv"],
        ),
    log:
        OUT / "logs/statistics.log",
    conda:
        plan.environment
    resources:
        **STATISTICS.resources,
    params:
        job=STATISTICS.job,
    message:
        "{params.job.message}"
    shell:
        script("statistics.py")


REPORT = plan.rule("report")


rule report:
    """Write report.html with its figures and tables."""
    input:
        unpack(REPORT.inputs),
    output:
        page=report(OUT / "report.html", caption="../report/report.rst", category="Report"),
        figures=report(
            directory(OUT / "figures"), caption="../report/figures.rst", category="Figures", patterns=["{figure}.svg"]
        ),
        tables=directory(OUT / "tables"),
    log:
        OUT / "logs/report.log",
    conda:
        plan.environment
    resources:
        **REPORT.resources,
    params:
        job=REPORT.job,
    message:
        "{params.job.message}"
    shell:
        script("report.py")


PACK = plan.rule("pack")


rule pack:
    """Write the model that `deploy` names, trained on everyone, as one file."""
    input:
        unpack(PACK.inputs),
    output:
        OUT / "bundle.safetensors",
    log:
        OUT / "logs/pack.log",
    conda:
        plan.environment
    resources:
        **PACK.resources,
    params:
        job=PACK.job,
    message:
        "{params.job.message}"
    shell:
        script("pack.py")
