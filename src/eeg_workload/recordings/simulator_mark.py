"""The simulator and the reader share only this name, so that neither has to import the other."""

SIMULATOR = "eeg-workload-simulator"
"""This stands in the header of simulated files, so that they stay marked wherever they are copied."""
