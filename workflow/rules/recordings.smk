SIMULATE = study.stage("simulated/{participant}")


rule simulate:
    """Write one simulated person's recordings."""
    input:
        unpack(SIMULATE.inputs),
    output:
        ticket=SIMULATE.ticket,
    log:
        SIMULATE.log,
    conda:
        "../../envs/environment.yaml"
    resources:
        mem_mb=SIMULATE.mem_mb,
        runtime=SIMULATE.runtime,
    params:
        what=SIMULATE.message,
    message:
        "{params.what}"
    shell:
        COMMAND


CLEAN = study.stage("clean/{participant}/{recording}")


rule clean:
    """Remove line noise, interpolate bad channels, re-reference and filter."""
    input:
        unpack(CLEAN.inputs),
    output:
        ticket=CLEAN.ticket,
    log:
        CLEAN.log,
    conda:
        "../../envs/environment.yaml"
    resources:
        mem_mb=CLEAN.mem_mb,
        runtime=CLEAN.runtime,
    params:
        what=CLEAN.message,
    message:
        "{params.what}"
    shell:
        COMMAND
