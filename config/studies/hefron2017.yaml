# Hefron et al. 2017, Pattern Recognition Letters 94:96: does a model hold on a later day?
# The paper's recordings are not public, so simulated ones of the same shape stand in. For your own,
# set `recordings: recordings.tsv`. reduced/ has a version that runs in a minute.
recordings: {kind: simulated, participants: 6, sessions: 5, blocks: 3, seconds: 300, sfreq: 256, line_frequency: 60}
classes: [low, high]
output: results/hefron2017

preprocessing: {line_frequency: 60}
features:  # all cut from one cube
  mean: {kind: morlet, moments: [mean]}
  var: {kind: morlet, moments: [variance]}
  skew: {kind: morlet, moments: [skewness]}
  kurt: {kind: morlet, moments: [kurtosis]}
  mean_var: {kind: morlet, moments: [mean, variance]}
  mean_skew: {kind: morlet, moments: [mean, skewness]}
  mean_kurt: {kind: morlet, moments: [mean, kurtosis]}
  var_skew: {kind: morlet, moments: [variance, skewness]}
  var_kurt: {kind: morlet, moments: [variance, kurtosis]}
  skew_kurt: {kind: morlet, moments: [skewness, kurtosis]}
  mean_var_skew: {kind: morlet, moments: [mean, variance, skewness]}
  mean_var_kurt: {kind: morlet, moments: [mean, variance, kurtosis]}
  mean_skew_kurt: {kind: morlet, moments: [mean, skewness, kurtosis]}
  var_skew_kurt: {kind: morlet, moments: [variance, skewness, kurtosis]}
  mean_var_skew_kurt: {kind: morlet, moments: [mean, variance, skewness, kurtosis]}
sequence_lengths: [30]

architectures:  # the first three see only a window's last frame
  svm_linear: {summary: last, grid: {C: &costs [1.0e-4, 1.0e-3, 0.01, 0.1, 1, 10, 100]}}
  svm_rbf: {summary: last, grid: {C: *costs, gamma: [1.0e-3, 0.01, 0.1, 1, 10, 100]}}
  frame_ann:
    grid: {hidden: [50, 100, 150, 200, 250, 300, 350, 400, 450, 500, 550, 600, 650, 700, 750, 800]}
  rnn: {output_dropout: 0.2}
  lstm1: {output_dropout: 0.2}
  lstm2: {output_dropout: 0.2}
methods: [cross_session]
training: {batch_size: 600, epochs: 50}

statistics:
  metric: accuracy
  analyses:
    moments:
      factors: [architecture, includes_mean, includes_variance, includes_skewness, includes_kurtosis]
      interactions: false
