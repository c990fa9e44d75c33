# A live monitor without a calibration run: each frame is measured against the past. It works only if a session
# begins with rest, as its stress.tsv shows. Prefer ../recommended_live.yaml.
recordings:
  kind: eegmat
  folder: data/eegmat
  participants: [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17]
classes: [rest, task]
output: results/recommended_causal

preprocessing: {line_frequency: 50, causal: true}
features:
  spectra: {kind: stft, fmax: 40, calibration: running, artifact_threshold: null, artifact_amplitude: 500}
sequence_lengths: [5, 10]
architectures: [logistic]
methods: [group_all]
deploy: {sequence_length: 10}
