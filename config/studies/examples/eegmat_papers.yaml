# Each paper's features with one of its models, across the participants of eegmat.yaml, and the baselines.
# The networks are narrowed for a laptop. Nothing is tuned.
recordings:
  kind: eegmat
  folder: data/eegmat
  participants: [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17]
classes: [rest, task]
output: results/eegmat_papers

preprocessing: {line_frequency: 50, resample: 125}
features:  # a frame a second, so that a window of 5 frames is 6 s of signal; Morlet's is 14 s
  morlet: {fmax: 40, bands: {delta: [1, 4], theta: [4, 8], alpha: [8, 14], beta: [15, 30], gamma: [30, 40]}}
  band_power: {step: 1, normalization: log}
  mutual_information: {step: 1}
  phase_locking: {step: 1}
  transfer_entropy: {step: 1}
  maps: {kind: spectral_maps, step: 1}
  log_spectra: {kind: stft, fmax: 40, normalization: log}
  covariance: {}
sequence_lengths: [5]

architectures:
  svm_linear: {features: morlet, summary: last, C: 1.0e-3}
  cnn1: {features: band_power, dense: 32}
  matrix_cnn_a: {features: [mutual_information, phase_locking, transfer_entropy], width: 0.1}
  resnet50: {features: maps, width: 0.04}
  logistic: {features: [log_spectra, covariance]}
  chance: {features: log_spectra}
methods: [group_all]
training: {epochs: 2, resample: 0.5, batch_size: 64}
