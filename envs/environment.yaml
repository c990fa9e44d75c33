# conda env create -f envs/environment.yaml && conda activate eeg-workload && pip install --no-deps .
name: eeg-workload
channels: [conda-forge, nodefaults]
dependencies:
  - python=3.11
  - graphviz  # draws `snakemake --dag`
  - pip
  - pip:
