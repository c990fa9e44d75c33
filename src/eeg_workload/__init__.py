"""Find out which model predicts a new person's cognitive workload from EEG."""
