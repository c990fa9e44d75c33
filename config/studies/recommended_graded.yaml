# The recipe for three or more levels of one load, when a new person's recordings are analysed afterwards.
# It needs no GPU. Point `recordings` and `classes` at your own data, and set the mains frequency.
recordings: {kind: simulated, participants: 8, blocks: 2, seconds: 20}
classes: [low, medium, high]
graded: true  # the models are ordinal, and give the index `load`
output: results/recommended_graded

preprocessing: {line_frequency: 50, bad_channels: sparse}
features:  # both are measured against the person's own recordings, without their labels
  covariances: {kind: covariance, calibration: unlabelled}
  spectra: {kind: stft, fmax: 40}
sequence_lengths: [3]  # 4 s, so that short trials fit; longer windows score higher where the spans allow them

architectures:  # few features want a low penalty; a member that does not work on other people drops out
  on_covariances: {kind: ridge, features: covariances, grid: {penalty: [0.1, 3]}}
  on_spectra: {kind: ridge, features: spectra, grid: {penalty: [0.1, 3]}}
  both: {kind: ensemble, members: [on_covariances, on_spectra], combine: weighted, features: spectra}
methods:
  group_cv: {inner_folds: 3}  # add `threshold: otsu` if people spend very unequal times at the levels
deploy: {architecture: both}
