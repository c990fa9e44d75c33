"""From a study to its jobs: what each one uses, whether it must run, and why."""

from pathlib import Path


def workflow_folder() -> Path:
    """The folder that holds the Snakefile, the profile and the studies: in the wheel, or else the checkout."""
    package = Path(__file__).parents[1]
    return package / "_workflow" if (package / "_workflow").is_dir() else package.parents[1]
