# ../hefron2018.yaml in small, on simulated data. It shows that the parts work together, and nothing about EEG.
output: results/hefron2018_reduced
recordings: {kind: simulated, participants: 3, sessions: 2, blocks: 2, seconds: 8, effect: 1}
classes: [low, high]
features: {spectra: {kind: stft, fmax: 14}}
sequence_lengths: [2, 4]
architectures: {lstm2: {units: [8, 4]}, ann: {hidden: 8}}
methods: [group_cv, group_holdout, ensemble_participants, ensemble_folds]
training: {epochs: 2, learning_rate: 0.01}
