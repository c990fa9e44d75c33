SIMULATE = plan.rule("simulate")


rule simulate:
    """Write one simulated person's recordings."""
    input:
        unpack(SIMULATE.inputs),
    output:
        directory(OUT / "simulated/{participant}"),
    log:
        OUT / "logs/simulate/{participant}.log",
    group:
        SIMULATE.group
    conda:
        plan.environment
    resources:
        **SIMULATE.resources,
    params:
        job=SIMULATE.job,
    message:
        "{params.job.message}"
    shell:
        script("simulate.py")


SCREEN = plan.rule("screen")


rule screen:
    """Settle one set of bad channels for a person's session."""
    input:
        unpack(SCREEN.inputs),
    output:
        OUT / "clean/{participant}/{session}.channels.json",
    log:
        OUT / "logs/screen/{participant}/{session}.log",
    group:
        SCREEN.group
    conda:
        plan.environment
    resources:
        **SCREEN.resources,
    params:
        job=SCREEN.job,
    message:
        "{params.job.message}"
    shell:
        script("screen.py")


CLEAN = plan.rule("clean")


rule clean:
    """Remove line noise, interpolate bad channels, re-reference and filter."""
    input:
        unpack(CLEAN.inputs),
    output:
        directory(OUT / "clean/{participant}/{recording}.clean"),
    log:
        OUT / "logs/clean/{participant}/{recording}.log",
    group:
        CLEAN.group
    conda:
        plan.environment
    resources:
        **CLEAN.resources,
    params:
        job=CLEAN.job,
    message:
        "{params.job.message}"
    shell:
        script("clean.py")
