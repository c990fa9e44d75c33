# All seven architectures on the participants of eegmat.yaml, narrowed so that a laptop can train them.
recordings:
  kind: eegmat
  folder: data/eegmat
  participants: [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17]
classes: [rest, task]
output: results/eegmat_architectures

preprocessing: {line_frequency: 50}
features:
  spectra: {kind: stft, fmax: 40}
sequence_lengths: [5]

architectures:
  mpcrnn: {width: 8, summary: 16, units: 16}
  bdrlstm: {units: 16}
  bdlstm: {units: [16, 16, 16, 16, 16]}
  lstm: {units: [16, 16, 16, 16, 16]}
  cnn: {widths: [8, 16, 32], dense: 32}
  lstm2: {}
  ann: {}
methods: [group_holdout]
training: {epochs: 3}

report: {title: Seven architectures on EEGMAT}
