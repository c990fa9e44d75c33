# The default study: a small simulated cohort. It shows the workflow, and says nothing about real EEG.
# Every key is explained in docs/settings.md.
recordings: {kind: simulated, participants: 4, blocks: 2, seconds: 30}
classes: [low, high]
output: results/demo

preprocessing: {line_frequency: 50}
features:
  spectra: {kind: stft, fmax: 26}
sequence_lengths: [3, 6]

architectures:
  ann: {}
  lstm2: {}
  mpcrnn: {width: 8, summary: 16, units: 8, layers: 3}  # narrowed from 6.2 M parameters
methods:
  group_cv: {}
  group_holdout: {}
  ensemble_participants: {epochs: 8}
  ensemble_folds: {epochs: 8}
training: {epochs: 4, batch_size: 32, learning_rate: 3.0e-3}

report: {title: Demo study}
