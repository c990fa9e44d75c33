# conda env create -f envs/environment.yaml && conda activate eeg-workload && pip install --no-deps .
name: eeg-workload
channels: [conda-forge, nodefaults]
dependencies:
  - python=3.11
  - graphviz  # draws `snakemake --dag`
  - pip
  - pip:
      - edfio==0.4.18
      - Jinja2==3.1.6
      - matplotlib==3.11.2
      - mne==1.13.2
      - numpy==2.4.6
      - openpyxl==3.1.5
      - pandas==3.1.2
      - patsy==1.0.3
      - pingouin==0.7.0
      - pooch==1.9.0
      - psutil==7.2.2
      - pydantic==2.14.4
      - pymatreader==1.3.2
      - pyprep==0.9.0
      - pyriemann==0.12
      - pyxdf==1.17.5
      - PyYAML==6.0.5
      - safetensors==0.8.0
      - scikit-learn==1.9.1
      - scipy==1.17.1
      - skops==0.16.0
      - snakemake==9.27.1
      - snakemake-executor-plugin-slurm==2.8.0
      - snakemake-executor-plugin-slurm-jobstep==0.6.1
      - snakemake-interface-executor-plugins==9.4.0
      - statsmodels==0.15.0
      - torch==2.13.0
      - tqdm==4.70.2
      - typing_extensions==4.16.0
      - xarray==2026.9.0
      - zarr==3.1.6
