# The recipe to start from when a new person's recordings are analysed afterwards, and hold every class.
# It needs no GPU and tunes nothing. Point `recordings` and `classes` at your own data, and set the mains frequency.
recordings:
  kind: eegmat
  folder: data/eegmat
  participants: [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17]
classes: [rest, task]
output: results/recommended

preprocessing: {line_frequency: 50, bad_channels: sparse}
features:  # both are measured against the person's own recordings, without their labels
  covariances: {kind: covariance, calibration: unlabelled}
  spectra: {kind: stft, fmax: 40}
sequence_lengths: [5]

architectures:  # either alone is poor for some people; their mean is steadier
  on_covariances: {kind: ridge, features: covariances}
  on_spectra: {kind: ridge, features: spectra}
  both: {kind: ensemble, members: [on_covariances, on_spectra], features: spectra}
methods:
  group_all: {threshold: otsu}  # so that it holds when a person's class shares are not those of the others
deploy: {architecture: both, sequence_length: 5}
