CUBE = study.stage("cube")


rule cube:
    """Turn one person's recordings into a Zarr cube of normalised frames."""
    input:
        unpack(CUBE.inputs("clean", "cube")),
    output:
        directory(OUT / "features/{features}/{participant}.zarr"),
    log:
        CUBE.log,
    group:
        CUBE.group
    conda:
        study.environment
    resources:
        **CUBE.resources,
    params:
        job=CUBE.job,
    message:
        "{params.job.message}"
    shell:
        script("cube.py")
