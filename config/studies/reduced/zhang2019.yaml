# ../zhang2019.yaml in small, on simulated data. It shows that the parts work together, and nothing about EEG.
output: results/zhang2019_reduced
recordings: {kind: simulated, participants: 3, blocks: 1, seconds: 30, effect: 2}
classes: [load1, load2, load3, load4]
features:
  plain: {kind: spectral_maps, maps: {size: 32, enhanced: false}}
  enhanced: {kind: spectral_maps, maps: {size: 32}}
sequence_lengths: [1]
architectures: {vgg16: {width: 0.04}}
methods: {pooled: {test_share: 0.2, inner_folds: 2}, group_holdout: {}}
training: {optimizer: sgd, learning_rate: 0.01, batch_size: 32, epochs: 2}
