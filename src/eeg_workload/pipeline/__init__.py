"""From a study to tasks, and from the unfinished tasks to Snakemake jobs."""
