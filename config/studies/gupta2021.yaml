# Gupta et al. 2021, Sensors 21:6710: connectivity matrices within a participant.
# The paper's recordings are not public, so simulated ones of the same shape stand in. For your own,
# set `recordings: recordings.tsv`. reduced/ has a version that runs in a minute.
recordings: {kind: simulated, participants: 19, blocks: 1, seconds: 283, sfreq: 512, mastoids: true}
classes: [low, medium, high]
output: results/gupta2021

preprocessing: {resample: 256, reference: [M1, M2], highpass: 0.1, lowpass: 45, eye_channels: [Fp1, Fp2]}
features:
  # With a row in the sheet for each trial, put `per_span: true` in place of `window` and `step`.
  mutual_information: &frames
    window: 2.5
    step: 2.5
    channels: [Fp1, Fp2, F7, F3, F4, F8, T7, C3, C4, T8, P7, P3, P4, P8, O1, O2]
  phase_locking: *frames
  transfer_entropy: *frames
sequence_lengths: [1]

architectures: [matrix_cnn_a, matrix_cnn_b, matrix_cnn_c, matrix_lstm_a, matrix_lstm_b, matrix_lstm_c,
                matrix_convlstm_a, matrix_convlstm_b, matrix_convlstm_c]
methods:
  within_participant: {test_share: 0.15, validation_share: 0.15}
training: {batch_size: 64, epochs: 1000, patience: 50, schedule: plateau}
statistics: {metric: accuracy}
