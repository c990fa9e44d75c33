# The live rows of docs/results.md: the live recipe, and what the labels of its calibration run add.
recordings: {kind: sam40, folder: data/sam40}
classes: [relax, task]
output: results/comparison_live

preprocessing: {line_frequency: 50, causal: true}
features:
  covariances:
    kind: covariance
    bands: {theta: [4, 8], alpha: [8, 13]}
    <<: &frozen {calibration: first_block, artifact_threshold: null, artifact_amplitude: 500}
  spectra: {kind: stft, fmax: 40, <<: *frozen}
sequence_lengths: [5]

architectures:
  on_covariances: {kind: ridge, features: covariances}
  on_spectra: {kind: ridge, features: spectra}
  both: {kind: ensemble, members: [on_covariances, on_spectra], features: spectra}
methods:
  group_all: {}
  personalised: {}
  personalised_briefly: {kind: personalised, seconds: 10}
  own_block_alone: {kind: personalised, weight: 1}
