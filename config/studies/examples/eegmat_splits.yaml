# How much a random split of overlapping windows inflates a score within a participant.
recordings:
  kind: eegmat
  folder: data/eegmat
  participants: [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17]
classes: [rest, task]
output: results/eegmat_splits

preprocessing: {line_frequency: 50}
features:
  bands: {kind: band_power, step: 1, normalization: log}
sequence_lengths: [5]
architectures:
  lda: {summary: flatten, components: 30}
methods:
  blocked: {kind: within_participant, test_share: 0.5, inner_folds: 2}
  random: {kind: within_participant, test_share: 0.5, inner_folds: 2, split: random}
