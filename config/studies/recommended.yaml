# The recipe to start from for a new person: the mean of two strongly regularised linear models, one on
# spectra and one on covariances, each calibrated on that person's unlabelled recordings. It needs no GPU
# and tunes nothing. Point `recordings` and `classes` at your own data, and set the mains frequency.
recordings:
  kind: eegmat
  folder: data/eegmat
  participants: [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17]
classes: [rest, task]
output: results/recommended

preprocessing: {line_frequency: 50}
features:
  spectra: {kind: stft, fmax: 40}
  covariances: {kind: covariance, calibration: unlabelled}
sequence_lengths: [5, 10]

architectures:
  on_spectra: {kind: logistic, features: spectra}
  on_covariances: {kind: logistic, features: covariances}
  recommended: {kind: ensemble, members: [on_spectra, on_covariances], features: spectra}
methods: [group_all]
deploy: {architecture: recommended, sequence_length: 10}
