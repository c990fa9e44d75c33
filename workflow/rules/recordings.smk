SIMULATE = study.stage("simulate")


rule simulate:
    """Write one simulated person's recordings."""
    input:
        unpack(SIMULATE.inputs()),
    output:
        directory(OUT / "simulated/{participant}"),
    log:
        SIMULATE.log,
    group:
        SIMULATE.group
    conda:
        study.environment
    resources:
        **SIMULATE.resources,
    params:
        job=SIMULATE.job,
    message:
        "{params.job.message}"
    shell:
        script("simulate.py")


SCREEN = study.stage("screen")


rule screen:
    """Settle one set of bad channels for a person's session."""
    input:
        unpack(SCREEN.inputs("simulate")),
    output:
        OUT / "clean/{participant}/{session}.channels.json",
    log:
        SCREEN.log,
    group:
        SCREEN.group
    conda:
        study.environment
    resources:
        **SCREEN.resources,
    params:
        job=SCREEN.job,
    message:
        "{params.job.message}"
    shell:
        script("screen.py")


CLEAN = study.stage("clean")


rule clean:
    """Remove line noise, interpolate bad channels, re-reference and filter."""
    input:
        unpack(CLEAN.inputs("simulate", "screen")),
    output:
        directory(OUT / "clean/{participant}/{recording}.clean"),
    log:
        CLEAN.log,
    group:
        CLEAN.group
    conda:
        study.environment
    resources:
        **CLEAN.resources,
    params:
        job=CLEAN.job,
    message:
        "{params.job.message}"
    shell:
        script("clean.py")
