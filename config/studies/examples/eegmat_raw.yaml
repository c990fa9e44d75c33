# Braindecode's networks on the signal itself, for the participants of eegmat.yaml. Needs the extra `braindecode`.
recordings:
  kind: eegmat
  folder: data/eegmat
  participants: [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17]
classes: [rest, task]
output: results/eegmat_raw

preprocessing: {line_frequency: 50, lowpass: 40, resample: 100}
features:
  signal: {kind: raw}
sequence_lengths: [5]

architectures:
  shallow: {kind: braindecode, model: ShallowFBCSPNet}
  eegnet: {kind: braindecode, model: EEGNet}
methods: [group_all]
training: {epochs: 6, resample: 0.2, batch_size: 32}  # a fifth of the windows, which overlap by four fifths
