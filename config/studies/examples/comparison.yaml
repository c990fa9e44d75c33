# The offline rows of docs/results.md: the recommended recipe, its parts, and what it is compared with.
recordings: {kind: sam40, folder: data/sam40}
classes: [relax, task]
output: results/comparison

preprocessing: {line_frequency: 50, bad_channels: sparse}
features:
  covariances: {kind: covariance, calibration: unlabelled}
  spectra: {kind: stft, fmax: 40}
  plain_covariances: {kind: covariance}
  log_spectra: {kind: stft, fmax: 40, normalization: log}
sequence_lengths: [5]

architectures:
  on_covariances: {kind: ridge, features: covariances}
  on_spectra: {kind: ridge, features: spectra}
  both: {kind: ensemble, members: [on_covariances, on_spectra], features: spectra}
  uncalibrated: {kind: ridge, features: [plain_covariances, log_spectra]}
  lstm2: {features: spectra, epochs: 3}
methods:  # they share their fits
  fixed: {kind: group_all}
  otsu: {kind: group_all, threshold: otsu}
controls: true
