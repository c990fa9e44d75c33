CUBE = plan.rule("cube")


rule cube:
    """Turn one person's recordings into a Zarr cube of normalised frames."""
    input:
        unpack(CUBE.inputs),
    output:
        directory(OUT / "features/{features}/{participant}.zarr"),
    log:
        OUT / "logs/cube/{features}/{participant}.log",
    group:
        CUBE.group
    conda:
        plan.environment
    resources:
        **CUBE.resources,
    params:
        job=CUBE.job,
    message:
        "{params.job.message}"
    shell:
        script("cube.py")
