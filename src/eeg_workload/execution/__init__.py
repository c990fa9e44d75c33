"""Handing a study's jobs to Snakemake, on one machine or on Slurm."""

from eeg_workload.pipeline import workflow_folder

__all__ = ["workflow_folder"]
