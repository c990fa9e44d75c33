# ../zhang2017.yaml in small, on simulated data. It shows that the parts work together, and nothing about EEG.
output: results/zhang2017_reduced
recordings: {kind: simulated, participants: 2, sessions: 2, blocks: 1, seconds: 60, effect: 2}
classes: [unloaded, very_low, low, medium, high, very_high, overloaded]
preprocessing: {lowpass: 40}
features: {bands: {kind: band_power, trim: 1, normalization: log}}
sequence_lengths: [2]
architectures:
  cnn1_adam: {kind: cnn1, dense: 16, resample: 0.8}
  cnn1_nesterov: {kind: cnn1, dense: 16, resample: 0.8, optimizer: nesterov}
  cnn2_adagrad: {kind: cnn2, dense: 16, resample: 0.8, optimizer: adagrad}
  vote: {kind: ensemble, members: &cnns [cnn1_adam, cnn1_nesterov, cnn2_adagrad], combine: vote}
  rank: {kind: ensemble, members: *cnns, combine: rank, select: best_of_each}
  stacking: {kind: ensemble, members: *cnns, combine: stacking}
  stepwise: {summary: flatten, components: 30}
methods:
  within_participant: {test_share: 0.5, inner_folds: 2}
  random_windows: {kind: within_participant, test_share: 0.5, inner_folds: 2, split: random}
training: {epochs: 3, learning_rate: 0.01, batch_size: 32}
