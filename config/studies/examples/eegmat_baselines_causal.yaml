# The models of eegmat_baselines.yaml against a running reference.
recordings:
  kind: eegmat
  folder: data/eegmat
  participants: [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17]
classes: [rest, task]
output: results/eegmat_baselines_causal

preprocessing: {line_frequency: 50, causal: true}
features:
  spectra: {kind: stft, fmax: 40, <<: &causal {calibration: running, artifact_threshold: null, artifact_amplitude: 500}}
  covariances: {kind: covariance, <<: *causal}
sequence_lengths: [5, 10]

architectures:
  on_spectra: {kind: logistic, features: spectra}
  on_covariances: {kind: logistic, features: covariances}
  both: {kind: ensemble, members: [on_spectra, on_covariances], features: spectra}
methods: [group_all]
