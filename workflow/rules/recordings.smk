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
