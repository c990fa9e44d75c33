# Your cluster: uncomment what it needs. `sinfo -o "%P %G"` lists its partitions and GPU types.
default-resources:
  tmpdir: system_tmpdir
  # slurm_account: my_account
  # slurm_partition: cpu
set-resources:
  fit:
    gpu: 1  # 0 on a cluster without GPUs
    # slurm_partition: gpu
    # gpu_model: a100

# The rest suits most clusters.
executor: slurm
jobs: 100
keep-going: true
retries: 2  # each with twice the memory and time, resuming from the fit's checkpoint
latency-wait: 60
slurm-status-command: squeue  # sacct hangs where accounting is off
