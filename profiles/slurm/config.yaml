# Your cluster: uncomment what it needs. `sinfo -o "%P %G"` lists its partitions and GPU types.
default-resources:
  # slurm_account: my_account
  # slurm_partition: cpu
  disk_mb: 1000  # unused by Slurm; spares Snakemake from measuring each job's inputs
  mem_mb: 2000  # each rule sets its own
set-resources:
  fit:
    gpu: 1  # 0 on a cluster without GPUs
    # slurm_partition: gpu
    # gpu_model: a100
    # runtime: 720  # minutes, if the partition allows less than a fit asks for

# The rest suits most clusters.
executor: slurm
jobs: 100
keep-going: true
retries: 2  # each with twice the memory and time, resuming from the fit's checkpoint
latency-wait: 60
slurm-status-command: squeue  # sacct hangs where accounting is off
