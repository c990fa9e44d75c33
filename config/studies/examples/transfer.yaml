# Does a model of one task know another? Relaxing against each of SAM 40's three tasks, on new people.
recordings: {kind: sam40, folder: data/sam40, tasks: [stroop, mirror, arithmetic]}
classes: [relax, task]
output: results/transfer

preprocessing: {line_frequency: 50, bad_channels: sparse}
features:
  spectra: {kind: stft, fmax: 40}
sequence_lengths: [5]
architectures: [ridge]
methods: [cross_task]
