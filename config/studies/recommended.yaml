# The recipe to start from for a new person: band covariances, re-centred on that person's unlabelled
# recordings, and a strongly regularised logistic regression. It needs no GPU and tunes nothing.
# Point `recordings` and `classes` at your own data, and set the mains frequency.
recordings:
  kind: eegmat
  folder: data/eegmat
  participants: [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17]
classes: [rest, task]
output: results/recommended

preprocessing: {line_frequency: 50}
features:
  covariances: {kind: covariance, calibration: unlabelled}
sequence_lengths: [5, 10]
architectures: [logistic]
methods: [group_all]
deploy: {sequence_length: 10}
