CUBE = study.stage("features/{features}/{participant}")


rule cube:
    """Turn one person's recordings into a Zarr cube of normalised frames."""
    input:
        unpack(CUBE.inputs),
    output:
        ticket=CUBE.ticket,
    log:
        CUBE.log,
    conda:
        "../../envs/environment.yaml"
    resources:
        mem_mb=CUBE.mem_mb,
        runtime=CUBE.runtime,
    params:
        what=CUBE.message,
    message:
        "{params.what}"
    shell:
        COMMAND
