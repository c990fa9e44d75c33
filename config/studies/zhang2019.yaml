# Zhang and Shen 2019, Sensors 19:808: plain against feature-enhanced spectral maps.
# Simulated recordings stand in; reduced/ has a version that runs in a minute. For the paper's own data,
# the public features of EEGLearn, use
#   recordings: {kind: eeglearn, folder: data/eeglearn}
#   features:
#     plain: {kind: imported, maps: {size: 224, enhanced: false}}
#     enhanced: {kind: imported, maps: {size: 224}}
#   sequence_lengths: [7]
recordings: {kind: simulated, participants: 13, blocks: 1, seconds: 180, sfreq: 500, montage: biosemi64}
classes: [load1, load2, load3, load4]
output: results/zhang2019

features:
  plain: {kind: spectral_maps, window: 3.5, step: 3.5, maps: {size: 224, enhanced: false}}
  enhanced: {kind: spectral_maps, window: 3.5, step: 3.5, maps: {size: 224, slope: 0.15}}
sequence_lengths: [1]

# The paper started from pretrained weights: give each its file, as in `vgg16: {weights: vgg16_bn.pth}`.
architectures: [alexnet, vgg16, vgg19, resnet50, resnet101, resnet152, densenet121, densenet169, densenet201]
methods:
  pooled: {test_share: 0.2, inner_folds: 4}
  group_holdout: {}
training: {optimizer: sgd, learning_rate: 1.0e-3, batch_size: 32, epochs: 50}
statistics: {metric: accuracy}
