# ../hefron2017.yaml in small, on simulated data. It shows that the parts work together, and nothing about EEG.
output: results/hefron2017_reduced
recordings: {kind: simulated, participants: 2, sessions: 5, blocks: 1, seconds: 20, effect: 1}
classes: [low, high]
features:
  mean: {kind: morlet, moments: [mean]}
  var: {kind: morlet, moments: [variance]}
  mean_var: {kind: morlet, moments: [mean, variance]}
sequence_lengths: [3]
architectures:
  svm_rbf: {summary: last, grid: {C: [0.1, 10]}}
  frame_ann: {grid: {hidden: [4, 8]}}
  lstm2: {units: [8, 4], output_dropout: 0.2}
methods: [cross_session]
training: {epochs: 2, learning_rate: 0.01}
statistics:
  analyses: {moments: {factors: [architecture, includes_mean, includes_variance], interactions: false}}
