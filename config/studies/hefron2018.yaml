# Hefron et al. 2018, Sensors 18:1339, at full size: 8 participants, 4 blocks, 128 BioSemi channels.
# It takes days on GPUs. The paper's recordings are not public, so simulated ones of the same shape
# stand in and let you see the DAG. For your own, replace the next entry with
#   recordings: recordings.tsv
# and give each trial `duration` 303 in the sheet.
recordings: {kind: simulated, participants: 8, sessions: 2, blocks: 2, seconds: 303, sfreq: 512,
             montage: biosemi128, line_frequency: 60, format: bdf}
classes: [low, high]
output: results/hefron2018

preprocessing:
  montage: biosemi128
  channels: biosemi64
  resample: 512
  line_frequency: 60
  bad_channels: prep
features:
  spectra: {kind: stft, fmin: 3, fmax: 55, normalization: ecdf, normalization_unit: block}
sequence_lengths: [5, 10, 20, 30]

architectures: [mpcrnn, bdrlstm, bdlstm, lstm, lstm2, cnn, ann]
methods: [group_cv, group_holdout, ensemble_participants, ensemble_folds]
# The paper used 1e-6 to 1e-4 and does not say which for which network.
training: {learning_rate: 1.0e-4, batch_size: 128}

statistics:
  metric: accuracy
  # The paper left out cnn and one more point as outliers of its own data. Decide that anew for yours.
  analyses:
    mean:  # its Tables 3 and 4
      exclude: &outliers
        - {architecture: cnn}
        - {architecture: lstm, sequence_length: 10, method: group_holdout}
    variance: {response: variance, exclude: *outliers}  # Table 5
    mean_two_methods:  # Tables 6 and 9
      interactions: false
      exclude: &two_methods
        - {architecture: cnn}
        - {method: [group_holdout, ensemble_folds]}
    variance_two_methods:  # Tables 7 and 8
      response: variance
      interactions: ["sequence_length:method"]
      exclude: *two_methods
