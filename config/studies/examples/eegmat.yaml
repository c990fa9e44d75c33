# Rest against mental arithmetic in 18 participants of EEGMAT (Zyma et al. 2019), sized for a laptop.
# Files that `folder` lacks are downloaded from PhysioNet, about 5 MB for each participant.
recordings:
  kind: eegmat
  folder: data/eegmat
  participants: [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17]  # there are 36
classes: [rest, task]
output: results/eegmat

preprocessing: {line_frequency: 50}
features:
  spectra: {kind: stft, fmax: 40}  # some of the files were low-passed at 45 Hz
sequence_lengths: [5, 10]

architectures: [lstm2, ann]
methods:
  group_cv: {inner_folds: 3}
  group_holdout: {}
  ensemble_participants: {epochs: 20}
  ensemble_folds: {epochs: 20}
training: {epochs: 5}

report: {title: Rest and mental arithmetic in EEGMAT}
