# Zhang, Li and Wang 2017, Frontiers in Neuroscience 11:310: ensembles of CNNs within a participant.
# The paper's recordings are not public, so simulated ones of the same shape stand in. For your own,
# set `recordings: recordings.tsv`. reduced/ has a version that runs in a minute.
# For its second case, list seven classes. `eeg-workload label` makes labels from a performance index.
recordings: {kind: simulated, participants: 6, sessions: 2, blocks: 2, seconds: 370, sfreq: 500}
classes: [unloaded, low, normal, high]
output: results/zhang2017

preprocessing: {lowpass: 40}
features:
  bands: {kind: band_power, trim: 5, normalization: log}
sequence_lengths: [10]

architectures:
  cnn1_nesterov: {kind: cnn1, resample: 0.8, optimizer: nesterov}
  cnn1_adagrad: {kind: cnn1, resample: 0.8, optimizer: adagrad}
  cnn1_adadelta: {kind: cnn1, resample: 0.8, optimizer: adadelta, learning_rate: 1}
  cnn1_adam: {kind: cnn1, resample: 0.8, optimizer: adam}
  cnn2_nesterov: {kind: cnn2, resample: 0.8, optimizer: nesterov}
  cnn2_adagrad: {kind: cnn2, resample: 0.8, optimizer: adagrad}
  cnn2_adadelta: {kind: cnn2, resample: 0.8, optimizer: adadelta, learning_rate: 1}
  cnn2_adam: {kind: cnn2, resample: 0.8, optimizer: adam}
  cnn3_nesterov: {kind: cnn3, resample: 0.8, optimizer: nesterov}
  cnn3_adagrad: {kind: cnn3, resample: 0.8, optimizer: adagrad}
  cnn3_adadelta: {kind: cnn3, resample: 0.8, optimizer: adadelta, learning_rate: 1}
  cnn3_adam: {kind: cnn3, resample: 0.8, optimizer: adam}
  cnn4_nesterov: {kind: cnn4, resample: 0.8, optimizer: nesterov}
  cnn4_adagrad: {kind: cnn4, resample: 0.8, optimizer: adagrad}
  cnn4_adadelta: {kind: cnn4, resample: 0.8, optimizer: adadelta, learning_rate: 1}
  cnn4_adam: {kind: cnn4, resample: 0.8, optimizer: adam}
  cnn5_nesterov: {kind: cnn5, resample: 0.8, optimizer: nesterov}
  cnn5_adagrad: {kind: cnn5, resample: 0.8, optimizer: adagrad}
  cnn5_adadelta: {kind: cnn5, resample: 0.8, optimizer: adadelta, learning_rate: 1}
  cnn5_adam: {kind: cnn5, resample: 0.8, optimizer: adam}
  stacking:
    kind: ensemble
    combine: stacking
    members: &cnns [
      cnn1_nesterov, cnn1_adagrad, cnn1_adadelta, cnn1_adam,
      cnn2_nesterov, cnn2_adagrad, cnn2_adadelta, cnn2_adam,
      cnn3_nesterov, cnn3_adagrad, cnn3_adadelta, cnn3_adam,
      cnn4_nesterov, cnn4_adagrad, cnn4_adadelta, cnn4_adam,
      cnn5_nesterov, cnn5_adagrad, cnn5_adadelta, cnn5_adam]
  vote_best_of_each: {kind: ensemble, members: *cnns, combine: vote, select: best_of_each}
  vote_best_and_worst: {kind: ensemble, members: *cnns, combine: vote, select: best_and_worst}
  vote_top: {kind: ensemble, members: *cnns, combine: vote, select: top}
  vote_all: {kind: ensemble, members: *cnns, combine: vote, select: all}
  rank_best_of_each: {kind: ensemble, members: *cnns, combine: rank, select: best_of_each}
  rank_best_and_worst: {kind: ensemble, members: *cnns, combine: rank, select: best_and_worst}
  rank_top: {kind: ensemble, members: *cnns, combine: rank, select: top}
  rank_all: {kind: ensemble, members: *cnns, combine: rank, select: all}
  lda: {summary: flatten, components: 30}
  naive_bayes: {summary: flatten, components: 30}
  stepwise: {summary: flatten, components: 30}
methods:
  # The paper split windows at random, which leaks: `split: random` does that, and flags the results.
  within_participant: {test_share: 0.5, inner_folds: 5}
training: {learning_rate: 1.0e-4, epochs: 100}
statistics: {metric: accuracy}
