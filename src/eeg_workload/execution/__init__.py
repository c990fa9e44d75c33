"""From tasks to Snakemake's jobs, on one machine or on Slurm."""

from pathlib import Path


def workflow_folder() -> Path:
    """Holds the Snakefile, the profile and the studies: in the wheel, or else the checkout."""
    package = Path(__file__).parents[1]
    return package / "_workflow" if (package / "_workflow").is_dir() else package.parents[1]
