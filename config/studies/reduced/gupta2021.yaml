# ../gupta2021.yaml in small, on simulated data. It shows that the parts work together, and nothing about EEG.
output: results/gupta2021_reduced
recordings: {kind: simulated, participants: 2, blocks: 1, seconds: 60, mastoids: true, effect: 2}
classes: [low, medium, high]
preprocessing: {reference: [M1, M2], highpass: 0.1, lowpass: 45, eye_channels: [Fp1, Fp2]}
features:
  mutual_information: &frames {channels: [F3, F4, C3, C4, P3, P4, O1, O2]}
  phase_locking: *frames
  transfer_entropy: *frames
sequence_lengths: [1]
architectures: {matrix_cnn_a: {width: 0.25}, matrix_convlstm_a: {width: 0.25}}
methods: {within_participant: {test_share: 0.15, validation_share: 0.15}}
training: {batch_size: 16, epochs: 10, patience: 3, schedule: plateau}
