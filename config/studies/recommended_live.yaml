# The recipe for a live monitor. A person begins with a calibration run that holds every class: their first block.
# Its reference is then frozen, so nothing that they do afterwards, in whatever order, changes an estimate.
# Point `recordings` and `classes` at your own data, and set the mains frequency.
recordings: {kind: sam40, folder: data/sam40}
classes: [relax, task]
output: results/recommended_live

preprocessing: {line_frequency: 50, causal: true}
features:
  covariances:
    kind: covariance
    bands: {theta: [4, 8], alpha: [8, 13]}
    calibration: first_block
    artifact_threshold: null  # that test looks ahead
    artifact_amplitude: 500
  spectra: {kind: stft, fmax: 40, calibration: first_block, artifact_threshold: null, artifact_amplitude: 500}
sequence_lengths: [5]

architectures:  # either alone is poor for some people; their mean is steadier
  on_covariances: {kind: ridge, features: covariances}
  on_spectra: {kind: ridge, features: spectra}
  both: {kind: ensemble, members: [on_covariances, on_spectra], features: spectra}
methods: [group_all]  # `personalised` in its place also learns from the calibration run's labels
deploy: {architecture: both, sequence_length: 5}
