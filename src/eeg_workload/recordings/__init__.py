"""Where EEG comes from: files, public data sets and the simulator."""
