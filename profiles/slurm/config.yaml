# Your cluster: uncomment what it needs. `sinfo -o "%P %G %l %m"` lists its partitions, GPU types and limits.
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
    # gres: "'gpu:1'"  # in place of `gpu`, where the cluster asks for --gres
resources:  # the most that one job may ask for
  runtime: 1440  # minutes; a longer fit goes on from its checkpoint in further jobs
  mem_mb: 32000

# The rest suits most clusters.
executor: slurm
jobs: 100  # queued or running at once; keep it within your submit limit
cores: 800  # lets a large fit without a GPU have its threads in a dry run too
keep-going: true
retries: 2  # each with twice the memory and time, and only where that can help
latency-wait: 60
slurm-status-command: squeue  # sacct needs accounting, which not every cluster has
